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
	windowLane, presenceLane *lane
	browsers                 []string
	tabLanes                 []*lane
}

func newCutter(t *Timeline) *cutter {
	c := &cutter{Timeline: t, windowLane: newLane(t.Windows), presenceLane: newLane(t.Presence), browsers: slices.Sorted(maps.Keys(t.Tabs))}
	for _, name := range c.browsers {
		c.tabLanes = append(c.tabLanes, newLane(t.Tabs[name]))
	}
	return c
}

// after skips the cells that can have no piece.
func (c *cutter) after(start int64) int64 {
	if c.Unwatched {
		return c.windowLane.after(start)
	}
	return c.presenceLane.after(start)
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

func (c *cutter) pieces(start int64) []piece {
	one := cell{
		Timeline: c.Timeline,
		windows:  flatten(c.windowLane.near(start), PollGap),
		presence: flatten(alignAbsences(c.presenceLane.near(start)), PollGap),
	}
	for _, w := range one.windows {
		if w.private {
			one.private = append(one.private, w)
		}
	}
	for i, l := range c.tabLanes {
		one.tabs = append(one.tabs, browserTabs{browserOf(c.browsers[i]), flatten(l.near(start), TabGap)})
	}

	var pieces []piece
	edges := one.edges(start, start+cellLength)
	for i, end := range edges[1:] {
		v := one.verdict(edges[i])
		if n := len(pieces) - 1; n >= 0 && pieces[n].end == edges[i] && pieces[n].verdict == v {
			pieces[n].end = end
		} else if v.kind != "" {
			pieces = append(pieces, piece{edges[i], end, v})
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

// verdict needs both a window and somebody present for activity. Sleep, or a jump
// of the clock, leaves a gap in one or the other.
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
	case window.private:
	case browser == "":
		v.title = window.title
	case at >= c.TabsKnown:
		return verdict{kind: pending}
	default:
		v.domain, v.title = c.page(window.Label, browser, at)
	}
	return v
}
