package timeline

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

// lane hands out one watcher's spans, cell by cell.
type lane struct{ ahead, open []Span }

func newLane(spans []Span) *lane {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.Start, b.Start) })
	return &lane{ahead: spans}
}

// near returns copies of the spans around a cell, cut to its margins. That hides
// whether their source had cut them already. Cells must come in order.
func (l *lane) near(start int64) []Span {
	from, to := start-Margin, start+cellLength+Margin
	for ; len(l.ahead) > 0 && l.ahead[0].Start <= to; l.ahead = l.ahead[1:] {
		l.open = append(l.open, l.ahead[0])
	}
	l.open = slices.DeleteFunc(l.open, func(s Span) bool { return s.End < from })
	spans := make([]Span, len(l.open))
	for i, s := range l.open {
		spans[i] = Span{max(s.Start, from), min(s.End, to), s.Label}
	}
	return spans
}

// after returns the next cell in which the lane may have anything.
func (l *lane) after(start int64) int64 {
	switch {
	case len(l.open) > 0:
		return start + cellLength
	case len(l.ahead) > 0:
		return CellStart(l.ahead[0].Start)
	}
	return math.MaxInt64
}

// flatten returns spans in order and apart. A gap of up to fill goes to the span
// before it, and an overlap to the span that began last. It changes its argument.
func flatten(spans []Span, fill int64) (flat []Span) {
	slices.SortFunc(spans, func(a, b Span) int {
		if a.Start != b.Start {
			return cmp.Compare(a.Start, b.Start)
		}
		return a.compare(b.Label)
	})
	for i, furthest := 1, 0; i < len(spans); i++ {
		if gap := spans[i].Start - spans[furthest].End; gap > 0 && gap <= fill {
			spans[furthest].End += gap
		}
		if spans[i].End >= spans[furthest].End {
			furthest = i
		}
	}
	var stack []Span
	for i, s := range spans {
		stack = append(stack, s)
		at, next := s.Start, int64(math.MaxInt64)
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
				flat = append(flat, Span{at, end, top.Label})
			}
			at = end
		}
	}
	return flat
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
