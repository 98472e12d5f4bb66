package timeline

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

// spanQueue hands out one watcher's spans, cell by cell.
type spanQueue struct {
	// ahead are the spans that no cell has reached yet, in order of their starts.
	ahead []Span
	// open are those that the last cell reached, and that may last into the next.
	open []Span
}

func newSpanQueue(spans []Span) *spanQueue {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.Start, b.Start) })
	return &spanQueue{ahead: spans}
}

// near returns copies of the spans around a cell, cut to its margins. The result is
// then the same whether or not their source had cut them already. Cells must come in order.
func (q *spanQueue) near(start int64) []Span {
	from, to := start-Margin, start+cellLength+Margin
	for len(q.ahead) > 0 && q.ahead[0].Start <= to {
		q.open = append(q.open, q.ahead[0])
		q.ahead = q.ahead[1:]
	}
	q.open = slices.DeleteFunc(q.open, func(s Span) bool { return s.End < from })
	spans := make([]Span, len(q.open))
	for i, s := range q.open {
		spans[i] = Span{Start: max(s.Start, from), End: min(s.End, to), Label: s.Label}
	}
	return spans
}

// after returns the next cell in which the queue may have anything.
func (q *spanQueue) after(start int64) int64 {
	switch {
	case len(q.open) > 0:
		return start + cellLength
	case len(q.ahead) > 0:
		return CellStart(q.ahead[0].Start)
	}
	return math.MaxInt64
}

// flatten returns spans in order and without overlaps. A gap of up to fill goes to the span
// before it, and an overlap to the span that began last. It changes its argument.
//
// It walks the spans in order of their starts, and pushes each on a stack. The time until
// the next start goes to the top of the stack. When that span ends it is popped, which
// uncovers the one that it had interrupted.
func flatten(spans []Span, fill int64) (flat []Span) {
	slices.SortFunc(spans, func(a, b Span) int {
		if a.Start != b.Start {
			return cmp.Compare(a.Start, b.Start)
		}
		return a.compare(b.Label)
	})
	fillGaps(spans, fill)
	var stack []Span
	for i, s := range spans {
		stack = append(stack, s)
		at := s.Start
		next := int64(math.MaxInt64)
		if i+1 < len(spans) {
			next = spans[i+1].Start
		}
		for at < next && len(stack) > 0 {
			top := stack[len(stack)-1]
			if top.End <= at {
				stack = stack[:len(stack)-1]
				continue
			}
			end := min(top.End, next)
			if n := len(flat) - 1; n >= 0 && flat[n].End == at && *flat[n].Label == *top.Label {
				flat[n].End = end
			} else {
				flat = append(flat, Span{Start: at, End: end, Label: top.Label})
			}
			at = end
		}
	}
	return flat
}

// fillGaps closes each gap of up to fill, by prolonging the span that reaches furthest
// before it. The spans must be in order of their starts.
func fillGaps(spans []Span, fill int64) {
	furthest := 0
	for i := 1; i < len(spans); i++ {
		if gap := spans[i].Start - spans[furthest].End; gap > 0 && gap <= fill {
			spans[furthest].End += gap
		}
		if spans[i].End >= spans[furthest].End {
			furthest = i
		}
	}
}

// alignAbsences begins each absence where the presence before it ends. A watcher
// works out the last input afresh at every poll, so it reports one absence many
// times, with starts that differ a little.
func alignAbsences(spans []Span) []Span {
	var ends []int64
	for _, s := range spans {
		if !s.away {
			ends = append(ends, s.End)
		}
	}
	slices.Sort(ends)
	for i, s := range spans {
		n, _ := slices.BinarySearch(ends, min(s.Start+inputJitter, s.End))
		if s.away && n > 0 && ends[n-1] >= s.Start-inputJitter {
			spans[i].Start = ends[n-1]
		}
	}
	return spans
}

// find returns the span of a flat list that holds an instant.
func find(flat []Span, at int64) (Span, bool) {
	i := sort.Search(len(flat), func(i int) bool { return flat[i].End > at })
	if i == len(flat) || flat[i].Start > at {
		return Span{}, false
	}
	return flat[i], true
}
