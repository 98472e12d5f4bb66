package reconcile

import (
	"context"
	"fmt"
	"math"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/lib/calendar"
	"sluice/internal/store/warehouse"
)

// A tool that sends both calls and metrics tells of the same tokens twice. The calls
// tell more, so they void the readings: a void reading counts for nothing.
//
// A reading with a session is voided by any call in that session. One without is voided
// by any call of its user and tool that ended in the time that it covers, or near it.
// The table tool_sessions answers both questions, without a search through the calls.
const (
	// A call voids a reading from this many seconds before and after the time that it
	// covers. Codex counts a turn once it is over, which may be long after its last call.
	voidBefore = 3600
	voidAfter  = wire.SliceSeconds
	// longestCover is the most seconds that one reading is taken to cover.
	longestCover = calendar.DaySeconds
)

// anyone is the user in tool_sessions that stands for all. Everyone's calls show under
// it, and void the readings that name nobody.
const anyone = 0

// toolSession is the key of a row of tool_sessions. Its When is 0, except in a row that
// has no session and says that a call ended in that slice.
type toolSession struct {
	warehouse.Key
	tool, session string
}

func (s toolSession) of(user uint32) toolSession {
	s.User = user
	return s
}

// sliceRange is the Unix seconds at which a first and a last slice start.
type sliceRange struct{ first, last uint32 }

// sessionFacts is the rest of a row of tool_sessions.
type sessionFacts struct {
	// called says that the session has a call. The other fields are about its readings.
	called bool
	// priced says that one of them is of cost.
	priced bool
	// reader is the user under whom they are stored.
	reader   uint32
	readings sliceRange
	bestRank event.Rank
}

// noFacts is what is known of a session that has no row.
var noFacts = sessionFacts{readings: sliceRange{first: math.MaxUint32}, bestRank: math.MaxUint8}

// with combines two rows, as the table does when it merges them.
func (f sessionFacts) with(other sessionFacts) sessionFacts {
	return sessionFacts{
		called:   f.called || other.called,
		priced:   f.priced || other.priced,
		reader:   max(f.reader, other.reader),
		readings: sliceRange{first: min(f.readings.first, other.readings.first), last: max(f.readings.last, other.readings.last)},
		bestRank: min(f.bestRank, other.bestRank),
	}
}

// voider is the row that would show a call that voids the reading: that of its session,
// for which slice is 0, or that of a slice.
func (m *reading) voider(slice uint32) toolSession {
	s := m.toolSession
	s.When = slice
	if m.anonymous {
		s.User = anyone
	}
	return s
}

// voiders yields every such row.
func (m *reading) voiders(yield func(toolSession) bool) {
	if m.session != "" {
		yield(m.voider(0))
		return
	}
	from := m.When
	if m.Start != 0 {
		from = min(from, max(m.Start-m.Start%wire.SliceSeconds, m.When-longestCover))
	}
	for slice := from - voidBefore; slice <= m.When+voidAfter; slice += wire.SliceSeconds {
		if !yield(m.voider(slice)) {
			return
		}
	}
}

func (m *reading) isVoid(facts map[toolSession]sessionFacts) bool {
	for s := range m.voiders {
		if facts[s].called {
			return true
		}
	}
	return false
}

const toolSessionsQuery = `
FROM tool_sessions
PREWHERE (org, slice, project, user, tool, session) IN wanted`

// readFacts returns the facts of some sessions, which include those of former members.
func (r *Reconciler) readFacts(ctx context.Context, sessions map[toolSession]bool) (map[toolSession]sessionFacts, error) {
	facts := make(map[toolSession]sessionFacts, len(sessions))
	wanted := warehouse.NewKeyBlock("wanted", warehouse.OptionalSliceColumn)
	tools := wanted.Column("tool", "String")
	ids := wanted.Column("session", "String")
	for s := range sessions {
		facts[s] = noFacts
		for _, user := range r.Merges.StoredAs(s.User) {
			wanted.AddKey(s.of(user).Key)
			tools.Bytes([]byte(s.tool))
			ids.Bytes([]byte(s.session))
		}
	}

	var s toolSession
	var row sessionFacts
	fields := s.Fields("slice",
		warehouse.Text("tool", &s.tool),
		warehouse.Text("session", &s.session),
		warehouse.Flag("called", &row.called),
		warehouse.Flag("priced", &row.priced),
		warehouse.Number("reader", &row.reader),
		warehouse.Number("first_reading", &row.readings.first),
		warehouse.Number("last_reading", &row.readings.last),
		warehouse.Number("best_rank", &row.bestRank))
	err := r.Warehouse.Select(ctx, warehouse.Selection{Fields: fields, From: toolSessionsQuery, Wanted: wanted.Block}, func() {
		ofMember := s.of(r.Merges.Member(s.User))
		facts[ofMember] = facts[ofMember].with(row)
	})
	if err != nil {
		return nil, fmt.Errorf("read the sessions of tools: %w", err)
	}
	return facts, nil
}
