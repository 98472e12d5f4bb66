// Package ledger is a plain in-memory model of how Sluice counts, for tests to
// compare the pipeline with. It shares no code with the pipeline and is written
// to be read, not to be fast: every figure is worked out afresh from all events.
//
// A Ledger is one project of one organization. It takes valid events only, each
// with an id, and does not settle a tie between copies whose content differs.
package ledger

import (
	"fmt"
	"sort"
	"strings"
	"time"
)

// Ledger holds each event once. It is not safe for concurrent use.
type Ledger struct {
	knownAI func(Event) bool
	events  map[identity]Event
}

type identity struct {
	user, id  string
	timestamp int64
}

// New returns an empty ledger. knownAI stands for the catalog: it says whether
// an activity is the use of an AI tool.
func New(knownAI func(Event) bool) *Ledger {
	return &Ledger{knownAI: knownAI, events: map[identity]Event{}}
}

// Add records events. Of those with the same user, id and timestamp, the longest counts.
func (l *Ledger) Add(events ...Event) {
	for _, e := range events {
		if e.Type == Heartbeat {
			continue
		}
		if e.Type == "" {
			e.Type = Activity
		}
		e.UserID = strings.ToLower(e.UserID)
		key := identity{user: e.UserID, id: e.ID, timestamp: e.Timestamp.UnixMilli()}
		if old, seen := l.events[key]; !seen || e.Duration > old.Duration {
			l.events[key] = e
		}
	}
}

// Query selects what a report covers.
type Query struct {
	From, To string         // dates such as 2026-03-02, both included
	Zone     *time.Location // where the days split
	User     string         // a userId as sent; empty for the whole organization
}

// Report returns the figures of each day of the range, and its totals.
func (l *Ledger) Report(q Query) (Report, error) {
	from, err := time.Parse(time.DateOnly, q.From)
	if err != nil {
		return Report{}, fmt.Errorf("from: %w", err)
	}
	to, err := time.Parse(time.DateOnly, q.To)
	if err != nil {
		return Report{}, fmt.Errorf("to: %w", err)
	}
	if to.Before(from) {
		return Report{}, fmt.Errorf("from %s is after to %s", q.From, q.To)
	}
	var events []Event
	for _, e := range l.events {
		if q.User == "" || e.UserID == strings.ToLower(q.User) {
			events = append(events, e)
		}
	}
	sessions := l.sessions(events)
	between := func(first, last time.Time) Figures {
		days := span{start: startOfDay(first, q.Zone), end: startOfDay(last.AddDate(0, 0, 1), q.Zone)}
		return l.figures(events, sessions, days)
	}
	report := Report{Totals: between(from, to)}
	for date := from; !date.After(to); date = date.AddDate(0, 0, 1) {
		report.Days = append(report.Days, Day{Date: date.Format(time.DateOnly), Figures: between(date, date)})
	}
	return report, nil
}

// figures counts what falls in a day, or in a run of days.
func (l *Ledger) figures(events []Event, sessions map[sessionKey]session, in span) Figures {
	var f Figures
	activeUsers, aiUsers := map[string]bool{}, map[string]bool{}
	for _, e := range events {
		start := e.Timestamp.UnixMilli()
		stamped := in.holds(start)
		part := in.overlap(start, e.Duration)
		if stamped {
			f.Events++
		}
		switch {
		case e.Type == Idle:
			f.Idle += part
		case (e.Type == Activity || e.Type == AIUsage) && (stamped || part > 0):
			f.Active += part
			activeUsers[e.UserID] = true
			if part > 0 && l.isAITime(e) {
				f.TotalAIUsage += part
				aiUsers[e.UserID] = true
			}
		case e.Type == AIRequest && stamped:
			f.AIRequests++
			f.InputTokens += e.InputTokens
			f.CachedInputTokens += e.CachedInputTokens
			f.OutputTokens += e.OutputTokens
			f.Cost += e.Cost
			activeUsers[e.UserID] = true
			aiUsers[e.UserID] = true
		}
	}
	for key, s := range sessions {
		if !s.marked() || !in.holds(s.begin()) {
			continue
		}
		f.TotalSessions++
		f.TotalDuration += s.duration()
		activeUsers[key.user] = true
		// An end marker may report more AI time than the session's events account for.
		if untold := s.reportedAI - s.eventsAI; untold > 0 {
			f.TotalAIUsage += untold
			aiUsers[key.user] = true
		}
	}
	f.ActiveUsers = int64(len(activeUsers))
	f.AIUsers = int64(len(aiUsers))
	return f
}

func (l *Ledger) isAITime(e Event) bool {
	return e.Type == AIUsage || e.Type == Activity && l.knownAI(e)
}

// span is the Unix milliseconds from start up to, but without, end.
type span struct{ start, end int64 }

func (s span) holds(instant int64) bool { return s.start <= instant && instant < s.end }

func (s span) overlap(start int64, length Millis) Millis {
	return Millis(max(0, min(s.end, start+int64(length))-max(s.start, start)))
}

// startOfDay returns the first instant at which a zone's calendar shows a date,
// given as its midnight in UTC. It searches because time.Date gives no promise
// where a change of clocks skips or repeats midnight.
func startOfDay(date time.Time, zone *time.Location) int64 {
	const day = 24 * 60 * 60
	earliest := date.Unix() - day
	want := date.Format(time.DateOnly)
	seconds := sort.Search(2*day, func(i int) bool {
		return time.Unix(earliest+int64(i), 0).In(zone).Format(time.DateOnly) >= want
	})
	return (earliest + int64(seconds)) * 1000
}
