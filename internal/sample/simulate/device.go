// Package simulate makes believable events for sample data and load tests.
//
// A Device is one person at one computer. Its events follow one another without
// gap or overlap and depend only on its Config, however they are batched.
// Appending them allocates nothing once the buffer is large enough.
package simulate

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/zeebo/xxh3"
)

// Config describes a Device.
type Config struct {
	// Seed, User and Name decide the habits: the favourite windows and AI tools.
	// Together with Start they decide the events and their ids.
	Seed uint64
	// User and Name are the userId and deviceId, in printable ASCII with no
	// quote or backslash.
	User, Name string
	Persona    Persona
	// Start is the time of the first event.
	Start time.Time
	// MeanEvent is the mean time from one event to the next, from 10 ms to an
	// hour. The default is 3 seconds, or ten events in 30 seconds.
	MeanEvent time.Duration
	// Session is the mean length of a session, at least MeanEvent. By default a
	// session lasts until AppendSessionEnd.
	Session time.Duration
	// AIShare is the part of the time spent in AI tools, from 0 (the default) to 0.9.
	AIShare float64
}

// Totals are what a dashboard that covers all the appended events must show.
type Totals struct {
	Events, Sessions                                          int64
	SessionMillis, ActiveMillis, IdleMillis, AIMillis         int64
	Requests                                                  int64
	InputTokens, CachedInputTokens, OutputTokens, CostNanoUSD int64
}

// Add adds the totals that another goroutine has kept.
func (t *Totals) Add(other Totals) {
	t.Events += other.Events
	t.Sessions += other.Sessions
	t.SessionMillis += other.SessionMillis
	t.ActiveMillis += other.ActiveMillis
	t.IdleMillis += other.IdleMillis
	t.AIMillis += other.AIMillis
	t.Requests += other.Requests
	t.InputTokens += other.InputTokens
	t.CachedInputTokens += other.CachedInputTokens
	t.OutputTokens += other.OutputTokens
	t.CostNanoUSD += other.CostNanoUSD
}

const (
	// A chance is a number out of whole, so that 16 random bits decide it.
	whole      = 1 << 16
	idleChance = whole * 6 / 100
	// driftChance is how often a favourite window gives way to a new one.
	driftChance = whole / 200

	never = 1<<63 - 1
)

// Device is a simulated agent. It is not safe for concurrent use.
type Device struct {
	user, name string
	habits     *habits
	random     rand.PCG

	// Times are Unix milliseconds, lengths milliseconds.
	clock                    int64 // where the last event ended
	meanLength, nextLength   int64 // of events that take time
	meanSession              int64
	sessionStart, sessionDue int64
	sessionAI                int64

	aiChance, requestChance uint16
	windows                 [24]uint16 // favourites among habits.work, most used first
	aiTools                 [3]uint8   // favourites among habits.ai
	model                   uint8
	inSession               bool
	sessionID               [8]byte
	date                    dateCache
}

// NewDevice returns a device that has not yet started its first session.
func NewDevice(c Config) (*Device, error) {
	if c.MeanEvent == 0 {
		c.MeanEvent = 3 * time.Second
	}
	if err := c.validate(); err != nil {
		return nil, err
	}
	d := &Device{
		user: c.User, name: c.Name, habits: &allHabits()[c.Persona],
		clock: c.Start.UnixMilli(), meanSession: c.Session.Milliseconds(),
		aiChance: uint16(c.AIShare * whole),
	}
	if d.habits.callsModels {
		d.requestChance = d.aiChance / 2
	}
	// Requests take no time, so the other events make up for them.
	d.meanLength = c.MeanEvent.Milliseconds() * whole / (whole - int64(d.requestChance))

	// The habits must not depend on Start, so they are drawn first, from a seed without it.
	who := xxh3.HashStringSeed(c.User+"\n"+c.Name, c.Seed)
	d.random.Seed(who, c.Seed)
	for i := range d.windows {
		d.windows[i] = uint16(d.below(len(d.habits.work)))
	}
	for i := range d.aiTools {
		d.aiTools[i] = uint8(d.skewed(len(d.habits.ai)))
	}
	d.model = uint8(d.skewed(len(models)))

	var start [8]byte
	binary.LittleEndian.PutUint64(start[:], uint64(d.clock))
	d.random.Seed(who, xxh3.HashSeed(start[:], who))
	d.nextLength = d.drawLength()
	return d, nil
}

func (c Config) validate() error {
	needsEscape := func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }
	switch {
	case c.User == "" || strings.ContainsFunc(c.User, needsEscape):
		return fmt.Errorf("user %q must be printable ASCII with no quote or backslash", c.User)
	case c.Name == "" || strings.ContainsFunc(c.Name, needsEscape):
		return fmt.Errorf("device name %q must be printable ASCII with no quote or backslash", c.Name)
	case c.Persona >= Personas:
		return fmt.Errorf("persona %d is unknown; the last is %d", c.Persona, Personas-1)
	case c.Start.Unix() < 0:
		return fmt.Errorf("start %s is before 1970", c.Start.Format(time.RFC3339))
	case c.MeanEvent < 10*time.Millisecond || c.MeanEvent > time.Hour:
		return fmt.Errorf("mean event length %s is not between 10ms and 1h", c.MeanEvent)
	case c.Session != 0 && c.Session < c.MeanEvent:
		return fmt.Errorf("session length %s is below the mean event length, %s", c.Session, c.MeanEvent)
	case c.AIShare >= 0 && c.AIShare <= 0.9: // this way round, NaN is refused too
		return nil
	default:
		return fmt.Errorf("AI share %g is not between 0 and 0.9", c.AIShare)
	}
}

// Clock returns the time at which the last event ended and the next will begin.
func (d *Device) Clock() time.Time { return time.UnixMilli(d.clock).UTC() }

// SkipTo leaves a gap until t, unless the clock is past it. An open session goes on.
func (d *Device) SkipTo(t time.Time) { d.clock = max(d.clock, t.UnixMilli()) }

// Append appends the next n events to buf as NDJSON, and adds them to totals.
func (d *Device) Append(buf []byte, n int, totals *Totals) []byte {
	for range n {
		buf = d.appendNext(buf, totals)
	}
	return buf
}

// AppendUntil is Append for the events that are over by now, which may be none.
func (d *Device) AppendUntil(buf []byte, now time.Time, totals *Totals) []byte {
	limit := now.UnixMilli()
	for d.clock+d.nextLength <= limit {
		buf = d.appendNext(buf, totals)
	}
	return buf
}

// AppendSessionEnd ends the open session, if any. The next event starts another.
func (d *Device) AppendSessionEnd(buf []byte, totals *Totals) []byte {
	if !d.inSession {
		return buf
	}
	d.inSession = false
	length := d.clock - d.sessionStart
	totals.SessionMillis += length
	buf = d.appendHead(buf, "session_end", totals)
	buf = appendSeconds(append(buf, `,"duration":`...), length)
	buf = appendSeconds(append(buf, `,"aiUsageTime":`...), d.sessionAI)
	return append(buf, "}\n"...)
}

func (d *Device) appendNext(buf []byte, totals *Totals) []byte {
	switch {
	case !d.inSession:
		return d.appendSessionStart(buf, totals)
	case d.clock >= d.sessionDue:
		return d.AppendSessionEnd(buf, totals)
	}
	// One random number makes four choices, since a load test pays for each that it draws.
	dice := d.random.Uint64()
	request := uint16(dice)
	kind := int(uint16(dice >> 16))
	drift := uint16(dice >> 32)
	namesTool := dice>>63 == 0
	if request < d.requestChance {
		return d.appendRequest(buf, totals)
	}

	length := d.nextLength
	eventType := "activity"
	var tail string // the event's last fields, and its end
	switch {
	case kind < idleChance:
		totals.IdleMillis += length
		eventType, tail = "idle", "}\n"
	case kind < idleChance+int(d.aiChance):
		totals.ActiveMillis += length
		totals.AIMillis += length
		d.sessionAI += length
		tool := &d.habits.ai[d.aiTools[d.skewed(len(d.aiTools))]]
		if namesTool {
			eventType, tail = "ai_usage", tool.named[d.skewed(len(tool.named))]
		} else {
			tail = tool.plain[d.skewed(len(tool.plain))]
		}
	default:
		totals.ActiveMillis += length
		if drift < driftChance {
			d.windows[d.below(len(d.windows))] = uint16(d.below(len(d.habits.work)))
		}
		tail = d.habits.work[d.windows[d.skewed(len(d.windows))]]
	}
	buf = d.appendHead(buf, eventType, totals)
	buf = appendSeconds(append(buf, `,"duration":`...), length)
	d.clock += length
	d.nextLength = d.drawLength()
	return append(buf, tail...)
}

func (d *Device) appendSessionStart(buf []byte, totals *Totals) []byte {
	d.inSession = true
	d.sessionStart = d.clock
	d.sessionDue = never
	d.sessionAI = 0
	if d.meanSession > 0 {
		d.sessionDue = d.clock + d.meanSession/2 + int64(d.below(int(d.meanSession)))
	}
	binary.LittleEndian.PutUint64(d.sessionID[:], hexDigits(uint32(d.random.Uint64())))
	totals.Sessions++
	return append(d.appendHead(buf, "session_start", totals), "}\n"...)
}

func (d *Device) appendRequest(buf []byte, totals *Totals) []byte {
	m := &models[d.model]
	input := int64(800 + d.skewed(90_000))
	cached := input * int64(95-d.skewed(96)) / 100
	output := int64(20 + d.skewed(3_000))
	cost := (input-cached)*m.input + cached*m.input/10 + output*m.output
	totals.Requests++
	totals.InputTokens += input
	totals.CachedInputTokens += cached
	totals.OutputTokens += output
	totals.CostNanoUSD += cost

	buf = append(d.appendHead(buf, "ai_request", totals), m.fields...)
	buf = appendCount(append(buf, `,"inputTokens":`...), input)
	buf = appendCount(append(buf, `,"cachedInputTokens":`...), cached)
	buf = appendCount(append(buf, `,"outputTokens":`...), output)
	buf = appendDollars(append(buf, `,"costUsd":`...), cost)
	return append(buf, "}\n"...)
}

// appendHead opens an event with the fields that every type has, and counts it.
func (d *Device) appendHead(buf []byte, eventType string, totals *Totals) []byte {
	totals.Events++
	buf = appendUUID(append(buf, `{"id":"`...), d.random.Uint64(), d.random.Uint64())
	buf = append(append(buf, `","type":"`...), eventType...)
	buf = append(append(buf, `","userId":"`...), d.user...)
	buf = append(append(buf, `","deviceId":"`...), d.name...)
	buf = append(append(buf, `","sessionId":"`...), d.sessionID[:]...)
	return d.date.appendTime(append(buf, `","timestamp":"`...), d.clock)
}

// drawLength returns mostly short lengths, and a few up to three times the mean.
func (d *Device) drawLength() int64 { return 1 + int64(d.skewed(int(3*d.meanLength))) }

// below returns a number under n, each as likely as any other.
func (d *Device) below(n int) int {
	picked, _ := bits.Mul64(d.random.Uint64(), uint64(n))
	return int(picked)
}

// skewed returns a number under n, small ones more often; the mean is n/3.
func (d *Device) skewed(n int) int {
	r := d.random.Uint64() >> 32
	picked, _ := bits.Mul64(r*r, uint64(n))
	return int(picked)
}
