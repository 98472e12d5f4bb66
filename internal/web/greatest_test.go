package web

import (
	"testing"

	"sluice/internal/capped"
	"sluice/query"
)

func TestTheGreatestFiguresAreShownWithoutWrapping(t *testing.T) {
	if got := tokens(query.Figures{InputTokens: capped.Max, OutputTokens: 2}); got != capped.Max {
		t.Errorf("got %d tokens, want the greatest", got)
	}
	if got, want := change[uint64](capped.Max, 1), "↑ 10000000T%"; got != want {
		t.Errorf("got the change %q, want %q", got, want)
	}
}
