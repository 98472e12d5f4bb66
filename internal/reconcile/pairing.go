package reconcile

import (
	"cmp"
	"slices"

	"sluice/internal/event"
)

// pairing is one way to tell that two reports are of the same call: they share a
// value, and end at most so many milliseconds apart.
type pairing struct {
	shared func(*call) uint64 // 0 is none
	within int64
	// byID says that the value is an id, which outweighs a difference in the sessions.
	byID bool
	// anyAnswer lets the reports differ in their output.
	anyAnswer bool
}

const (
	// Two reports of a call end at most this many milliseconds apart, if they share an id
	// and if they share only their counts. pairAround needs both to be shorter than a slice.
	idWindow     = 240_000
	countsWindow = 60_000
	// lookAhead bounds the search for a partner among reports with equal counts.
	lookAhead = 1000
)

func responseOf(c *call) uint64 { return c.Response }
func spanOf(c *call) uint64     { return c.Span }
func answerOf(c *call) uint64   { return c.Answer + 1 } // no output is a value too

// pairings go from the surest to the least sure. The windows of time widen step by step,
// so that the nearest reports pair first.
var pairings = []pairing{
	{shared: responseOf, within: idWindow, byID: true},
	{shared: spanOf, within: idWindow, byID: true},
	{shared: answerOf, within: 50},
	{shared: answerOf, within: 1000},
	{shared: answerOf, within: 10_000},
	{shared: answerOf, within: countsWindow},
	{shared: responseOf, within: idWindow, byID: true, anyAnswer: true},
}

// pairCalls returns the distinct reports among calls, and sets repeats on all but
// the best of each call. The order of calls does not matter.
//
// A report's rank says which kind of signal it is, and the lowest tells the most. One
// signal reports a call once, so only reports of different ranks can repeat each other.
// For each rank after the best, it tries the pairings from the surest down, and each
// gives the reports that are still single a partner of a better rank. A report takes
// at most one partner of each rank, so two calls with equal counts stay two.
func pairCalls(calls []*call) []*call {
	identity := func(a, b *call) int {
		return cmp.Or(cmp.Compare(a.At, b.At), slices.Compare(a.ID[:], b.ID[:]), cmp.Compare(a.user, b.user))
	}
	slices.SortFunc(calls, func(a, b *call) int {
		return cmp.Or(identity(a, b), cmp.Compare(a.stored.User, b.stored.User), cmp.Compare(a.device, b.device))
	})
	calls = slices.CompactFunc(calls, func(a, b *call) bool { return identity(a, b) == 0 })
	if len(calls) == 1 {
		return calls
	}
	dropWrappers(calls)
	for rank := event.RankSpan; rank <= event.RankConvention; rank++ {
		for _, p := range pairings {
			p.pair(calls, rank)
		}
	}
	return calls
}

// dropWrappers finds the spans that only repeat the one inside them, as when a
// framework and the model's own client are both instrumented.
func dropWrappers(calls []*call) {
	inner := map[uint64]*call{} // by its parent
	for _, c := range calls {
		if c.Parent != 0 && c.Parent != c.Span {
			inner[c.Parent] = c
		}
	}
	for _, c := range calls {
		if in := inner[c.Span]; in != nil && c.Rank == event.RankSpan {
			c.repeats = sameSenderAndInput(c, in) && c.Answer == in.Answer && max(c.At-in.At, in.At-c.At) <= idWindow
		}
	}
}

// pair gives each report of a rank the earliest better one that fits and is free.
// calls are in order of time, so a report that is too early for one is too early for the rest.
func (p pairing) pair(calls []*call, rank event.Rank) {
	free := map[uint64][]*call{}
	for _, c := range calls {
		if v := p.shared(c); v != 0 && c.Rank < rank && !c.repeats && c.joined != rank {
			free[v] = append(free[v], c)
		}
	}
	for _, c := range calls {
		better := free[p.shared(c)]
		if c.Rank != rank || c.repeats || len(better) == 0 {
			continue
		}
		for len(better) > 0 && better[0].At < c.At-p.within {
			better = better[1:]
		}
		for i := 0; i < min(len(better), lookAhead) && better[i].At <= c.At+p.within; i++ {
			if p.fits(better[i], c) {
				c.repeats = true
				better[i].joined = rank
				// Remove it by moving those before it, which are few.
				copy(better[1:], better[:i])
				better = better[1:]
				break
			}
		}
		free[p.shared(c)] = better
	}
}

func (p pairing) fits(a, b *call) bool {
	return sameSenderAndInput(a, b) &&
		(p.anyAnswer || a.Answer == b.Answer) &&
		agree(a.Response, b.Response) &&
		(p.byID || agree(a.Session, b.Session))
}

// sameSenderAndInput lets a report that names nobody be anyone's: some tools put the user
// on their logs alone.
func sameSenderAndInput(a, b *call) bool {
	return a.Tool == b.Tool && a.Input == b.Input && (a.user == b.user || a.Anonymous || b.Anonymous)
}

// agree is false only if both are known, and differ.
func agree[T comparable](a, b T) bool {
	var unknown T
	return a == b || a == unknown || b == unknown
}
