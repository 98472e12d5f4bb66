package aggregator

import (
	"context"
	"fmt"
	"math"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/store/warehouse"
)

// A reading without a session is voided by a call that ended in the time that it
// covers, widened by these many seconds. Codex counts a turn once it is over, which
// may be long after its last call.
const (
	voidBefore, voidAfter = 3600, wire.SliceSeconds
	longestCover          = daySeconds
	daySeconds            = 24 * 3600
)

// anyone is the user in tool_sessions that stands for all.
const anyone = 0

// toolSession is the key of a row of tool_sessions. when is 0, or a slice.
type toolSession struct {
	key
	tool, session string
}

func (s toolSession) of(user uint32) toolSession {
	s.user = user
	return s
}

// sessionFacts is a row of tool_sessions. Without readings, last is 0.
type sessionFacts struct {
	called, priced      bool
	reader, first, last uint32
	bestRank            event.Rank
}

const (
	toolSessionsQuery = `
FROM tool_sessions
PREWHERE (org, slice, project, user, tool, session) IN wanted`

	markedReadingsQuery = `
FROM readings
PREWHERE (org, project, user, day, slice) IN (SELECT org, project, user, toDate(slice), slice FROM wanted)
GROUP BY org, slice, project, user, tool, session, anonymous`

	countedDaysQuery = `
FROM daily FINAL
PREWHERE (org, day, project, user) IN wanted AND source = 'readings'
WHERE is_ai`
)

// readFacts fills in the facts of sessions, with those of merged members.
func (r *reports) readFacts(ctx context.Context, facts map[toolSession]sessionFacts) error {
	keys := newKeyBlock("wanted", whenColumn{"slice", "UInt32"})
	tools, sessions := keys.Column("tool", "String"), keys.Column("session", "String")
	for s := range facts {
		facts[s] = sessionFacts{first: math.MaxUint32, bestRank: math.MaxUint8}
		for _, user := range r.storedAs(s.user) {
			keys.addKey(s.of(user).key)
			tools.Bytes([]byte(s.tool))
			sessions.Bytes([]byte(s.session))
		}
	}
	var (
		s   toolSession
		row sessionFacts
	)
	fields := s.fields("slice", text("tool", &s.tool), text("session", &s.session), flag("called", &row.called), flag("priced", &row.priced),
		number("reader", &row.reader), number("first_reading", &row.first), number("last_reading", &row.last), number("best_rank", &row.bestRank))
	err := scan(ctx, r.db, fields, toolSessionsQuery, keys.Block, func() {
		owned := s.of(r.owner(s.user))
		f := facts[owned]
		facts[owned] = sessionFacts{
			f.called || row.called, f.priced || row.priced,
			max(f.reader, row.reader), min(f.first, row.first), max(f.last, row.last), min(f.bestRank, row.bestRank),
		}
	})
	if err != nil {
		return fmt.Errorf("read the sessions of tools: %w", err)
	}
	return nil
}

// noteCall notes the sessions whose readings a call may void.
func (r *reports) noteCall(c *call) {
	for _, user := range [...]uint32{c.user, anyone} {
		for _, session := range [...]string{c.Session, ""} {
			s := toolSession{c.stored.at(0), c.Tool, session}.of(user)
			span, known := r.called[s]
			if !known {
				span[0] = c.stored.when
			}
			r.called[s] = [2]uint32{min(span[0], c.stored.when), max(span[1], c.stored.when)}
		}
	}
}

// changedDays returns the days whose readings may count differently, after the
// noted calls and the readings in some slices.
//
// A report adds only to its own day. From other days it can only take, so of those
// just the ones that count readings now are rebuilt. For a tool that sends both
// calls and metrics, that is mostly none.
func (r *reports) changedDays(ctx context.Context, marks []key) (map[key]bool, error) {
	var (
		marked []reading
		row    reading
		keys   = newKeyBlock("wanted", sliceColumn)
		facts  = map[toolSession]sessionFacts{}
	)
	for _, k := range marks {
		keys.addKey(k)
	}
	fields := row.fields("slice", text("tool", &row.tool), text("session", &row.session), flag("anonymous", &row.anonymous))
	err := scan(ctx, r.db, fields, markedReadingsQuery, keys.Block, func() {
		row.key = r.owned(row.key)
		marked, facts[row.own()], facts[row.voider(0)] = append(marked, row), sessionFacts{}, sessionFacts{}
	})
	if err != nil {
		return nil, fmt.Errorf("list the sessions of new readings: %w", err)
	}
	for s := range r.called {
		facts[s] = sessionFacts{}
	}
	if err := r.readFacts(ctx, facts); err != nil {
		return nil, err
	}

	changed, suspect := map[key]bool{}, map[key]bool{}
	suspectDays := func(s toolSession, from, to uint32) {
		f := facts[s]
		if s.user = r.owner(f.reader); s.session != "" {
			from, to = f.first, f.last
		}
		if from, to = max(from, f.first), min(to, f.last); from <= to {
			for day, last := r.dayOf(s.org, from), r.dayOf(s.org, to); day <= last; day++ {
				suspect[s.at(day)] = true
			}
		}
	}
	for s, span := range r.called {
		suspectDays(s, span[0]-voidAfter, span[1]+voidBefore+longestCover)
	}
	for _, m := range marked {
		if m.session == "" || !facts[m.voider(0)].called {
			changed[m.at(r.dayOf(m.org, m.when))] = true
			suspectDays(m.own(), m.when, math.MaxUint32)
		}
	}
	for k := range changed {
		delete(suspect, k)
	}
	return changed, r.addCounted(ctx, wanted(dayColumn, suspect).Block, changed)
}

// addCounted adds to days those of keys that count readings now.
func (r *reports) addCounted(ctx context.Context, keys *warehouse.Block, days map[key]bool) error {
	var k key
	if err := scan(ctx, r.db, k.fields("day"), countedDaysQuery, keys, func() { days[k] = true }); err != nil {
		return fmt.Errorf("list the days that count readings: %w", err)
	}
	return nil
}
