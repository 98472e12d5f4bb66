package aggregator

import (
	"context"

	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// The sources of a row of daily.
const (
	sourceEvents   = 1
	sourceSessions = 2
	sourceReadings = 3
	sourceEnum     = "Enum8('events' = 1, 'sessions' = 2, 'readings' = 3)"
)

// dailyColumns names the figures that daily holds, in a row and in its parts.
var dailyColumns = [...]string{
	fActive: "active_ms", fEvents: "events", fAI: "ai_ms", fIdle: "idle_ms", fRequests: "requests",
	fInput: "input_tokens", fCached: "cached_tokens", fOutput: "output_tokens", fCost: "cost_nanos",
	fUnpriced: "unpriced_tokens", fSessions: "sessions", fSessionTime: "session_ms",
	fIsActive: "is_active", fIsAI: "is_ai",
}

// output gathers rebuilt rows for the four tables. Each row replaces any that
// has its key and a lower version. It takes none for a closed day.
type output struct {
	version uint64
	orgs    map[uint32]*tenant.Org
	// days are those that the rows of daily belong to.
	days map[warehouse.OrgDay]bool

	slices struct {
		keyBlock
		version, sums *warehouse.Column
	}
	hours struct {
		keyBlock
		hour, version, sums *warehouse.Column
	}
	sessions struct {
		keyBlock
		id, version, marked, ended, device, sums                  *warehouse.Column
		beganAt, endedAt, lastActive, duration, active, ai, extra *warehouse.Column
	}
	daily struct {
		keyBlock
		source, version, device          *warehouse.Column
		tool, application, domain, model *warehouse.Dictionary
		totals, parts                    [len(dailyColumns)]*warehouse.Column
		ends                             warehouse.Ends
	}
}

func newOutput() *output {
	const instant = "DateTime64(3, 'UTC')"
	o := &output{days: map[warehouse.OrgDay]bool{}}

	s := &o.slices
	s.keyBlock = newKeyBlock("slice_sums", sliceColumn)
	s.version, s.sums = s.Column("version", "UInt64"), s.Column("sums", "String")

	h := &o.hours
	h.keyBlock = newKeyBlock("hour_sums", dayColumn)
	h.hour, h.version, h.sums = h.Column("hour", "DateTime('UTC')"), h.Column("version", "UInt64"), h.Column("sums", "String")

	n := &o.sessions
	n.keyBlock = newKeyBlock("sessions", dayColumn)
	n.id, n.version, n.sums = n.Column("session", "String"), n.Column("version", "UInt64"), n.Column("sums", "String")
	n.marked, n.ended, n.device = n.Column("marked", "Bool"), n.Column("ended", "Bool"), n.Column("device", "String")
	n.beganAt, n.endedAt, n.lastActive = n.Column("began_at", instant), n.Column("ended_at", instant), n.Column("last_active_at", instant)
	n.duration, n.active = n.Column("duration_ms", "UInt64"), n.Column("active_ms", "UInt64")
	n.ai, n.extra = n.Column("ai_ms", "UInt64"), n.Column("extra_ai_ms", "UInt64")

	d := &o.daily
	d.keyBlock = newKeyBlock("daily", dayColumn)
	d.source, d.version = d.Column("source", sourceEnum), d.Column("version", "UInt64")
	d.device = d.Array("parts.device", "String", &d.ends)
	d.tool, d.application = d.DictionaryArray("parts.tool", &d.ends), d.DictionaryArray("parts.application", &d.ends)
	d.domain, d.model = d.DictionaryArray("parts.domain", &d.ends), d.DictionaryArray("parts.model", &d.ends)
	for f, column := range dailyColumns {
		typ := "UInt64"
		if figure(f) >= fIsActive {
			typ = "Bool"
		}
		d.totals[f], d.parts[f] = d.Column(column, typ), d.Array("parts."+column, typ, &d.ends)
	}
	return o
}

func (o *output) addSlice(k key, value []byte) {
	if isExpired(o.orgs[k.org], k.when) {
		return
	}
	o.slices.addKey(k)
	o.slices.version.Uint64(o.version)
	o.slices.sums.Bytes(value)
}

func (o *output) addHour(k key, start uint32, value []byte) {
	if isClosed(o.orgs[k.org], k.when) {
		return
	}
	o.hours.addKey(k)
	o.hours.hour.Uint32(start)
	o.hours.version.Uint64(o.version)
	o.hours.sums.Bytes(value)
}

func (o *output) addSession(k sessionKey, s *session, value []byte, names *names) {
	if s.marked && isClosed(o.orgs[k.user.org], s.day) {
		return
	}
	n := &o.sessions
	n.addKey(k.user.at(s.day))
	n.id.Bytes(names.texts[k.id])
	n.version.Uint64(o.version)
	n.sums.Bytes(value)
	n.marked.Bool(s.marked)
	n.ended.Bool(s.ended)
	n.device.Bytes(names.texts[s.device])
	n.beganAt.Uint64(s.beganAt)
	n.endedAt.Uint64(s.endedAt)
	n.lastActive.Uint64(s.lastActive)
	n.duration.Uint64(s.duration)
	n.active.Uint64(s.active)
	n.ai.Uint64(s.ai)
	n.extra.Uint64(s.extra)
}

// addDaily leaves out the entries that are blank or a session's.
func (o *output) addDaily(k key, source uint8, entries []entry, names *names) {
	if isClosed(o.orgs[k.org], k.when) {
		return
	}
	d := &o.daily
	var total figures
	parts := 0
	for i := range entries {
		e := &entries[i]
		if e.session != 0 || e.figures == (figures{}) {
			continue
		}
		d.device.Bytes(names.texts[e.device])
		d.tool.Bytes(names.texts[e.tool])
		d.application.Bytes(names.texts[e.application])
		d.domain.Bytes(names.texts[e.domain])
		d.model.Bytes(names.texts[e.model])
		addFigures(&d.parts, &e.figures)
		if e.device == 0 {
			total.add(&e.figures)
		}
		parts++
	}
	o.days[warehouse.OrgDay{Org: k.org, Day: uint16(k.when)}] = true
	d.addKey(k)
	d.source.Uint8(source)
	d.version.Uint64(o.version)
	d.ends.Row(parts)
	addFigures(&d.totals, &total)
}

func addFigures(columns *[len(dailyColumns)]*warehouse.Column, values *figures) {
	for f, c := range columns {
		if figure(f) >= fIsActive {
			c.Bool(values[f] != 0)
		} else {
			c.Uint64(values[f])
		}
	}
}

// blocks is in the order of writing. A level remembers which rows above it it
// has fed, so it must be on disk before they are.
func (o *output) blocks() []*warehouse.Block {
	return []*warehouse.Block{o.slices.Block, o.hours.Block, o.sessions.Block, o.daily.Block}
}

func (o *output) size() (n int) {
	for _, b := range o.blocks() {
		n += b.Size()
	}
	return n
}

func (o *output) write(ctx context.Context, db *warehouse.DB, unsettled *unsettledDays) error {
	for _, b := range o.blocks() {
		var err error
		if b == o.daily.Block {
			err = unsettled.write(ctx, o.days, b)
		} else {
			err = db.Insert(ctx, b)
		}
		if err != nil {
			return err
		}
		b.Reset()
	}
	clear(o.days)
	return nil
}
