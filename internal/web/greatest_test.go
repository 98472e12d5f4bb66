package web

import (
	"testing"

	"sluice/internal/lib/capped"
	"sluice/query"
)

func TestAChartOfTheGreatestCostReachesIt(t *testing.T) {
	cost := series{
		heights: func(f query.Figures) (back, front uint64) { return 0, uint64(f.Cost) },
		scale:   costScale,
		tip:     func(query.Figures) []tipRow { return nil },
	}
	c := newChart(cost, "day", []query.Interval{{Figures: query.Figures{Cost: capped.Max}}})
	if got, want := c.Lines[gridSteps-1].Label, "$"+compact(capped.Max/dollar); got != want {
		t.Errorf("the top line is labelled %s, want %s", got, want)
	}
}

func TestTheGreatestFiguresAreShownWithoutWrapping(t *testing.T) {
	if got := tokens(query.Figures{InputTokens: capped.Max, OutputTokens: 2}); got != capped.Max {
		t.Errorf("got %d tokens, want the greatest", got)
	}
	if got, want := change[uint64](capped.Max, 1), "↑ 10000000T%"; got != want {
		t.Errorf("got the change %q, want %q", got, want)
	}
}
