package reconcile

import (
	"context"
	"fmt"
	"math"

	"sluice/internal/store/warehouse"
)

const (
	markedReadingsQuery = `
FROM readings
PREWHERE (org, project, user, day, slice) IN (SELECT org, project, user, toDate(slice), slice FROM wanted)
GROUP BY org, slice, project, user, tool, session, anonymous`

	countedDaysQuery = `
FROM daily FINAL
PREWHERE (org, day, project, user) IN wanted AND source = 'readings'
WHERE is_ai`
)

// noteCall notes the sessions whose readings a marked call may void.
func (r *Reconciler) noteCall(c *call) {
	slice := c.stored.When
	for _, user := range [...]uint32{c.user, anyone} {
		for _, session := range [...]string{c.Session, ""} {
			s := toolSession{Key: c.stored.At(0), tool: c.Tool, session: session}.of(user)
			calls, known := r.called[s]
			if !known {
				calls.first = slice
			}
			r.called[s] = sliceRange{first: min(calls.first, slice), last: max(calls.last, slice)}
		}
	}
}

// ChangedDays returns, in order, the users' local days whose readings may count
// differently because of these marks, and of the calls that SettleCalls was given.
//
// A new reading adds only to its own day, which is always returned unless the reading is
// plainly void. From other days a report can only take: a call voids readings, and a
// reading lessens the increase of the next. Such a day is returned only if it counts
// readings at present. For a tool that sends both calls and metrics, that is mostly none.
func (r *Reconciler) ChangedDays(ctx context.Context, readings []warehouse.ReadingMark, days []warehouse.DayMark) ([]warehouse.Key, error) {
	marked, err := r.readMarked(ctx, readings)
	if err != nil {
		return nil, err
	}
	sessions := map[toolSession]bool{}
	for _, m := range marked {
		sessions[m.ownSession()] = true
		sessions[m.voider(0)] = true
	}
	for s := range r.called {
		sessions[s] = true
	}
	facts, err := r.readFacts(ctx, sessions)
	if err != nil {
		return nil, err
	}

	changed, mayLose := r.affectedDays(marked, facts)
	var k warehouse.Key
	counted := warehouse.Selection{Fields: k.Fields("day"), From: countedDaysQuery, Wanted: warehouse.Wanted(warehouse.DayColumn, mayLose)}
	if err := r.Warehouse.Select(ctx, counted, func() { changed[k] = true }); err != nil {
		return nil, fmt.Errorf("list the days that count readings: %w", err)
	}

	for _, m := range days {
		if rules := r.Rules[m.Org]; rules != nil && !rules.IsClosed(m.Day) {
			changed[m.Key()] = true
			changed[r.Merges.MemberKey(m.Key())] = true
		}
	}
	return warehouse.SortedKeys(changed), nil
}

// readMarked returns a reading, without its value, for each session in each marked slice.
func (r *Reconciler) readMarked(ctx context.Context, marks []warehouse.ReadingMark) ([]reading, error) {
	keys := map[warehouse.Key]bool{}
	for _, m := range marks {
		if r.Rules[m.Org] != nil {
			keys[m.Key()] = true
		}
	}
	var marked []reading
	var m reading
	err := r.Warehouse.Select(ctx, warehouse.Selection{
		Fields: m.Fields("slice", warehouse.Text("tool", &m.tool), warehouse.Text("session", &m.session), warehouse.Flag("anonymous", &m.anonymous)),
		From:   markedReadingsQuery,
		Wanted: warehouse.Wanted(warehouse.SliceColumn, keys),
	}, func() {
		m.User = r.Merges.Member(m.User)
		marked = append(marked, m)
	})
	if err != nil {
		return nil, fmt.Errorf("list the sessions of new readings: %w", err)
	}
	return marked, nil
}

// affectedDays returns the days that the marked readings may add to, and the other days
// that they or the noted calls may take from.
func (r *Reconciler) affectedDays(marked []reading, facts map[toolSession]sessionFacts) (mayGain, mayLose map[warehouse.Key]bool) {
	mayGain = map[warehouse.Key]bool{}
	mayLose = map[warehouse.Key]bool{}
	// takeFrom notes the days of all of a session's readings or, without a session, of those within reach.
	takeFrom := func(s toolSession, reach sliceRange) {
		f := facts[s]
		span := f.readings
		if s.session == "" {
			span = sliceRange{first: max(span.first, reach.first), last: min(span.last, reach.last)}
		}
		if span.first > span.last {
			return
		}
		reader := s.of(r.Merges.Member(f.reader))
		lastDay := r.dayOf(s.Org, span.last)
		for day := r.dayOf(s.Org, span.first); day <= lastDay; day++ {
			mayLose[reader.At(day)] = true
		}
	}

	for s, calls := range r.called {
		takeFrom(s, sliceRange{first: calls.first - voidAfter, last: calls.last + voidBefore + longestCover})
	}
	for _, m := range marked {
		if m.session == "" || !facts[m.voider(0)].called {
			mayGain[r.dayKey(&m)] = true
			takeFrom(m.ownSession(), sliceRange{first: m.When, last: math.MaxUint32})
		}
	}
	for k := range mayGain {
		delete(mayLose, k)
	}
	return mayGain, mayLose
}
