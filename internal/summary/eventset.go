package summary

import (
	"cmp"
	"slices"

	"sluice/internal/event"
)

// EventSet is a user's events in one slice, which is five minutes. Copies of an event
// may be added in any order, and the one with the greatest version counts. The zero
// EventSet is empty and ready.
//
// The aggregator keeps millions of events in memory, so a row is small. It holds the
// event's times, and shares the rest with the other events that have the same Content.
type EventSet struct {
	rows     []row
	contents []Content
	numbers  []Numbers
	// distinct is how many of the rows were there after the last deduplication.
	// Those are in order, and the rows after them are as they were added.
	distinct int
	kept     keptSums
}

type row struct {
	offset  uint32 // milliseconds into the slice
	content uint32 // an index of contents
	id      uint64
	version uint64
}

// duration is in milliseconds.
func (r row) duration() uint64 { return r.version >> 32 }

// Content is what the summaries need of an event besides its times.
type Content struct {
	// Type is 0 for a row that withdraws its event.
	Type                                                       event.Type
	Device, Session, Application, Domain, AIApplication, Model Name
	// numbers is an index of the set's numbers plus 1, or 0. It is an index, not a
	// pointer, so that the garbage collector skips it.
	numbers uint32
}

// Numbers are the amounts that an ai_request or a session_end states.
type Numbers struct {
	// ReportedAI is the AI time of a session, in milliseconds.
	ReportedAI                  uint64
	Input, Cached, Output, Cost uint64
	// Priced says that the event came with its Cost.
	Priced bool
}

const (
	// contentsSearched bounds the search for an equal content. One that is missed is
	// listed twice, which costs only memory.
	contentsSearched = 48
	// leastGrowth is the fewest rows by which a set grows.
	leastGrowth = 32
)

// SetNumbers gives c the numbers of one event. Call it before that event's Add.
func (s *EventSet) SetNumbers(c *Content, n Numbers) {
	s.numbers = append(s.numbers, n)
	c.numbers = uint32(len(s.numbers))
}

func (s *EventSet) numbersOf(c *Content) Numbers {
	if c.numbers == 0 {
		return Numbers{}
	}
	return s.numbers[c.numbers-1]
}

// Add adds a copy of an event. offset is its start, in milliseconds into the slice, and
// id is a hash of its id: copies agree on both. The upper half of version is its duration.
func (s *EventSet) Add(offset uint32, id, version uint64, c Content) {
	i := len(s.contents) - 1
	oldest := max(0, i-contentsSearched)
	for i >= oldest && s.contents[i] != c {
		i--
	}
	if i < 0 || s.contents[i] != c {
		i = len(s.contents)
		s.contents = append(s.contents, c)
	}
	if n := len(s.rows); n == cap(s.rows) { // grow by a quarter, where append would double
		s.rows = append(make([]row, 0, n+max(n/4, leastGrowth)), s.rows...)
	}
	s.rows = append(s.rows, row{offset: offset, content: uint32(i), id: id, version: version})
}

// Weight is about the memory that the set takes, counted in rows of 24 bytes.
func (s *EventSet) Weight() int { return len(s.rows) + len(s.contents)/2 + 8 }

// RowsToSum is the number of rows that Summer.Slice is expected to go through. It is
// 0 for a set that has kept its sums, since only what that has gained is summed.
func (s *EventSet) RowsToSum() int {
	if s.kept.sums != nil {
		return 0
	}
	return len(s.rows)
}

// deduplicate keeps the greatest version of each event, as ClickHouse's FINAL would,
// and puts the rows in order of time. It returns the events that are new since the last
// call. onlyGained is false if a new row has also replaced an earlier copy.
//
// It sorts only the added rows, looks each up among the old ones, and merges the two
// lists. So a large set that gains a few events costs little.
func (s *EventSet) deduplicate() (gained []row, onlyGained bool) {
	old, added := s.rows[:s.distinct], s.rows[s.distinct:]
	slices.SortFunc(added, func(a, b row) int { return cmp.Or(compareEvents(a, b), cmp.Compare(b.version, a.version)) })
	added = slices.CompactFunc(added, func(a, b row) bool { return compareEvents(a, b) == 0 })
	if len(old) == 0 {
		s.rows = added
		s.distinct = len(added)
		return added, true
	}

	gained = make([]row, 0, len(added))
	onlyGained = true
	for _, r := range added {
		i, found := slices.BinarySearchFunc(old, r, compareEvents)
		switch {
		case !found:
			gained = append(gained, r)
		case r.version > old[i].version:
			old[i] = r
			onlyGained = false
		}
	}

	// Merge from the end, so that no old row is overwritten before it has moved.
	s.distinct += len(gained)
	s.rows = s.rows[:s.distinct]
	i, j := len(old)-1, len(gained)-1
	for j >= 0 {
		if i >= 0 && compareEvents(old[i], gained[j]) > 0 {
			s.rows[i+j+1] = old[i]
			i--
		} else {
			s.rows[i+j+1] = gained[j]
			j--
		}
	}
	return gained, onlyGained
}

// compareEvents is 0 for copies of one event.
func compareEvents(a, b row) int {
	if a.offset != b.offset {
		return cmp.Compare(a.offset, b.offset)
	}
	return cmp.Compare(a.id, b.id)
}
