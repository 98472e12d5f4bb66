package demo

import (
	"fmt"
	"math/rand/v2"
	"time"

	"sluice/internal/sample/simulate"
)

const staff = 25

// roles is repeated over the staff.
var roles = []simulate.Persona{
	simulate.Developer, simulate.Designer, simulate.Sales, simulate.Developer, simulate.Support,
	simulate.Analyst, simulate.Developer, simulate.Marketer, simulate.Sales, simulate.Developer,
}

// company is the sample organization's people and their working days, in UTC.
type company struct {
	seed    uint64
	created time.Time // AI use grows over the months before this, and a little after
	devices []string  // the computers' ids
}

// shift is a morning, an afternoon or a weekend hour at the computer: one session.
type shift struct {
	device simulate.Config
	end    time.Time
}

// events returns, as NDJSON, the events of a date that were not over by from and
// are by until.
func (c company) events(date, from, until time.Time) ([]byte, error) {
	var events []byte
	for person := range staff {
		for _, s := range c.shifts(person, date) {
			sent, err := s.eventsBy(from)
			if err != nil {
				return nil, err
			}
			all, err := s.eventsBy(until)
			if err != nil {
				return nil, err
			}
			events = append(events, all[len(sent):]...)
			if s.end.After(from) && !s.end.After(until) {
				events = s.appendExtra(events, extraEvents[person])
			}
		}
	}
	return events, nil
}

// extraEvents are what a few people do as each shift ends: they use a tool that is
// not approved, or a local model whose tokens have no price.
var extraEvents = map[int]string{
	2:  deepSeek,
	5:  `"type":"ai_request","aiApplication":"Ollama","provider":"ollama","model":"llama3.3","inputTokens":18400,"outputTokens":2100`,
	6:  deepSeek,
	17: deepSeek,
}

const deepSeek = `"duration":540,"application":"chrome.exe","domain":"chat.deepseek.com","windowTitle":"DeepSeek - Google Chrome"`

func (s shift) appendExtra(events []byte, fields string) []byte {
	if fields == "" {
		return events
	}
	return fmt.Appendf(events, `{"id":"sideline","userId":%q,"deviceId":%q,"timestamp":%q,%s}`+"\n",
		s.device.User, s.device.Name, s.end.Add(-10*time.Minute).Format(time.RFC3339), fields)
}

// eventsBy returns the events that are over by a time. A later time only adds to them.
func (s shift) eventsBy(now time.Time) ([]byte, error) {
	device, err := simulate.NewDevice(s.device)
	if err != nil {
		return nil, err
	}
	var totals simulate.Totals
	if now.Before(s.end) {
		return device.AppendUntil(nil, now, &totals), nil
	}
	return device.AppendSessionEnd(device.AppendUntil(nil, s.end, &totals), &totals), nil
}

// shifts returns when a person works on a date. All of it lies within that date.
//
// It draws from two sources. One is the same on every day, and gives the person's habits.
// The other varies them from day to day. Changing the order of the draws changes the
// history that a saved seed stands for.
func (c company) shifts(person int, date time.Time) []shift {
	personal := rand.New(rand.NewPCG(c.seed, uint64(person)))
	daily := rand.New(rand.NewPCG(personal.Uint64(), uint64(date.Unix())))
	device := simulate.Config{
		Seed: c.seed, User: simulate.Person(person), Name: c.devices[person], Persona: roles[person%len(roles)],
		MeanEvent: hours(between(personal, 2, 4) / 60),
	}
	arrival := between(personal, 7, 10)
	usualAfternoon := between(personal, 2.8, 4.2)
	device.AIShare = c.aiShare(personal, device.Persona, date) * between(daily, 0.7, 1.3)
	from := func(hour, length float64) shift {
		device.Start = date.Add(hours(hour))
		return shift{device: device, end: device.Start.Add(hours(length))}
	}

	if weekday := date.Weekday(); weekday == time.Saturday || weekday == time.Sunday {
		// Support covers the weekend; the others seldom look in.
		if device.Persona != simulate.Support && daily.Float64() > 0.1 {
			return nil
		}
		return []shift{from(between(daily, 9, 16), between(daily, 0.5, 3))}
	}
	if daily.Float64() < 0.06 { // a day off
		return nil
	}
	arrival += between(daily, -0.5, 0.5)
	morning := between(daily, 3, 4)
	lunch := between(daily, 0.5, 1.2)
	afternoon := usualAfternoon + between(daily, -0.7, 0.7)
	if date.Weekday() == time.Friday {
		afternoon--
	}
	return []shift{from(arrival, morning), from(arrival+morning+lunch, afternoon)}
}

// aiShare is the part of a usual day that a person spends in AI tools. Most use
// them from the start, some take them up as the weeks pass, and a few never do.
func (c company) aiShare(personal *rand.Rand, persona simulate.Persona, date time.Time) float64 {
	usualShare := between(personal, 0.06, 0.24)
	firstDay := between(personal, -90, 8) // counted from c.created; after it means never
	if persona == simulate.Developer {
		usualShare *= 1.7
	}
	days := date.Sub(c.created).Hours() / 24
	if days < firstDay || firstDay > 0 {
		return 0
	}
	return usualShare * min(max(1+days/90, 0.3), 1.3)
}

// liveAgents returns the second computers of three people. They report at any
// hour, so that there is always something to watch.
func (c company) liveAgents(now time.Time) ([]*simulate.Device, error) {
	agents := make([]*simulate.Device, liveComputers)
	for person := range agents {
		var err error
		agents[person], err = simulate.NewDevice(simulate.Config{
			Seed: c.seed, User: simulate.Person(person), Name: c.devices[staff+person], Persona: roles[person],
			Start: now, Session: time.Hour, AIShare: 0.25,
		})
		if err != nil {
			return nil, err
		}
	}
	return agents, nil
}

func between(r *rand.Rand, low, high float64) float64 { return low + (high-low)*r.Float64() }

func hours(h float64) time.Duration { return time.Duration(h * float64(time.Hour)) }
