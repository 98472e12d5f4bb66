// Package timeline turns what was seen on one machine (windows, browser tabs and
// absence) into sessions, and events that do not overlap.
//
// The input is spans, each a stretch of time in which a watcher saw one thing. A watcher
// is ActivityWatch's name for a program that records windows, tabs or absence. Spans
// overlap and leave gaps, and they become events in three steps:
//
//  1. Time is cut into cells of five minutes. For each cell, every watcher's spans are
//     flattened into a list without overlaps (spans.go).
//  2. Each instant of the cell gets a verdict: activity in some application, idle, not yet
//     known, or nothing. A run of one verdict is a piece (cell.go).
//  3. A Cursor turns the pieces into events, and marks where sessions begin and end
//     (cursor.go).
//
// A cell's events depend only on what was seen in it and two minutes to either side. So
// the same data gives the same ids and cut points, wherever a reading begins and however
// often it stops.
//
// Every instant and length here is in milliseconds, and instants are Unix time.
package timeline

// Changing any of these moves cut points, so that history read again counts twice.
const (
	second = int64(1000)
	minute = 60 * second

	cellLength = 5 * minute
	// Margin is how far beyond a cell its events look.
	Margin = 2 * minute
	// PollGap is the longest gap between two windows that the earlier one fills.
	// Watchers poll, so every change leaves one.
	PollGap = 5 * second
	// TabGap is the same for tabs, which are reported once a minute.
	TabGap = 80 * second
	// inputJitter is how far two readings of the last input may differ.
	inputJitter = 2 * second
	// sessionGap is how long without activity ends a session.
	sessionGap = 30 * minute
)

// Span is a stretch during which a watcher saw one thing. It may be empty, and
// may overlap others.
type Span struct {
	Start, End int64
	*Label
}

// Timeline is what was seen on one machine, in any order.
type Timeline struct {
	Host              string
	Windows, Presence []Span
	// Tabs is by the name of the browser that reported them.
	Tabs map[string][]Span
	// Unwatched says that nothing watches for absence, so all windows count.
	Unwatched bool
	// WindowsKnown and TabsKnown say up to when the windows and the tabs are complete.
	// Reports of later time may still come.
	WindowsKnown, TabsKnown int64
}

// Latest returns the latest end among spans, or 0.
func Latest(spans []Span) (end int64) {
	for _, s := range spans {
		end = max(end, s.End)
	}
	return end
}

// CellStart is the start of the cell that holds an instant.
func CellStart(at int64) int64 { return at - at%cellLength }
