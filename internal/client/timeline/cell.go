package timeline

import (
	"maps"
	"slices"
)

// The kinds of piece. The first two are types of event.
const (
	activity = "activity"
	idle     = "idle"
	// pending is time that a report still to come may change.
	pending = "pending"
)

// verdict is what an instant counts as. It has a title even where titles are not
// sent, so that the choice moves no cut point.
type verdict struct{ kind, app, domain, title string }

// piece is the longest stretch of one cell with one verdict.
type piece struct {
	start, end int64
	verdict
}

// cutter makes a Timeline's cells, in order.
type cutter struct {
	*Timeline
	windowQueue, presenceQueue *spanQueue
	browsers                   []string
	tabQueues                  []*spanQueue
}

func newCutter(t *Timeline) *cutter {
	c := &cutter{
		Timeline:      t,
		windowQueue:   newSpanQueue(t.Windows),
		presenceQueue: newSpanQueue(t.Presence),
		browsers:      slices.Sorted(maps.Keys(t.Tabs)),
	}
	for _, name := range c.browsers {
		c.tabQueues = append(c.tabQueues, newSpanQueue(t.Tabs[name]))
	}
	return c
}

// after returns the start of the next cell that can have a piece.
func (c *cutter) after(start int64) int64 {
	if c.Unwatched {
		return c.windowQueue.after(start)
	}
	return c.presenceQueue.after(start)
}

// cell holds flat lists of the spans around one cell.
type cell struct {
	*Timeline
	windows, private, presence []Span
	tabs                       []browserTabs
}

type browserTabs struct {
	browser string
	spans   []Span
}

// cellAt gathers the spans of the cell that begins at start.
func (c *cutter) cellAt(start int64) cell {
	one := cell{
		Timeline: c.Timeline,
		windows:  flatten(c.windowQueue.near(start), PollGap),
		presence: flatten(alignAbsences(c.presenceQueue.near(start)), PollGap),
	}
	for _, w := range one.windows {
		if w.private {
			one.private = append(one.private, w)
		}
	}
	for i, queue := range c.tabQueues {
		tabs := browserTabs{browser: browserOf(c.browsers[i]), spans: flatten(queue.near(start), TabGap)}
		one.tabs = append(one.tabs, tabs)
	}
	return one
}

// pieces cuts the cell that begins at start. The verdict can change only at an edge of a
// span, so it judges the time from each edge to the next, and joins neighbours that agree.
func (c *cutter) pieces(start int64) []piece {
	one := c.cellAt(start)
	var pieces []piece
	edges := one.edges(start, start+cellLength)
	for i, end := range edges[1:] {
		v := one.verdict(edges[i])
		if n := len(pieces) - 1; n >= 0 && pieces[n].end == edges[i] && pieces[n].verdict == v {
			pieces[n].end = end
		} else if v.kind != "" {
			pieces = append(pieces, piece{start: edges[i], end: end, verdict: v})
		}
	}
	return pieces
}

// edges lists, in order, the instants at which the verdict can change.
func (c *cell) edges(start, end int64) []int64 {
	edges := []int64{start, end, c.WindowsKnown, c.TabsKnown}
	add := func(spans []Span, lead, trail int64) {
		for _, s := range spans {
			edges = append(edges, s.Start-lead, s.End+trail)
		}
	}
	add(c.windows, 0, 0)
	add(c.presence, 0, 0)
	add(c.private, tabLead, tabTrail)
	for _, tabs := range c.tabs {
		add(tabs.spans, 0, 0)
	}
	edges = slices.DeleteFunc(edges, func(at int64) bool { return at < start || at > end })
	slices.Sort(edges)
	return slices.Compact(edges)
}

// verdict judges one instant. Activity needs both a window with the focus and somebody
// present. Sleep, or a jump of the clock, leaves a gap in one or the other, and so
// counts as nothing.
func (c *cell) verdict(at int64) verdict {
	if !c.Unwatched {
		presence, known := find(c.presence, at)
		if !known {
			return verdict{}
		}
		if presence.away {
			return verdict{kind: idle}
		}
	}
	if at >= c.WindowsKnown {
		return verdict{kind: pending}
	}
	window, focused := find(c.windows, at)
	if !focused {
		return verdict{}
	}
	v := verdict{kind: activity, app: window.app}
	switch browser := browserOf(window.app); {
	case window.private: // only the application leaves
	case browser == "":
		v.title = window.title
	case at >= c.TabsKnown:
		return verdict{kind: pending}
	default:
		v.domain, v.title = c.page(window.Label, browser, at)
	}
	return v
}
