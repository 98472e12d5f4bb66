package reconcile

import (
	"math/rand/v2"
	"slices"
	"testing"

	"sluice/internal/event"
)

func report(rank event.Rank, at int64, change func(*call)) call {
	c := call{Report: event.Report{Tool: "t", At: at, Rank: rank, Call: event.Call{ID: [2]uint64{uint64(rank), uint64(at)}, Input: 9, Answer: 3}}, user: 1}
	if change != nil {
		change(&c)
	}
	return c
}

func counted(reports []call) (ids [][2]uint64) {
	var calls []*call
	for _, c := range reports {
		calls = append(calls, &c)
	}
	for _, c := range pairCalls(calls) {
		if !c.repeats {
			ids = append(ids, c.ID)
		}
	}
	return ids
}

func TestWhichReportsAreOneCall(t *testing.T) {
	const own, span, convention = event.RankOwn, event.RankSpan, event.RankConvention
	response := func(id uint64) func(*call) { return func(c *call) { c.Response = id } }
	log := report(own, 0, nil)
	for name, c := range map[string]struct {
		want    int
		reports []call
	}{
		"three signals and a copy":  {1, []call{log, log, report(span, 5, nil), report(convention, 2, nil)}},
		"equal calls in one signal": {2, []call{log, report(own, 1, nil)}},
		"two spans and one log":     {2, []call{log, report(span, 1, nil), report(span, 2, nil)}},
		"far apart":                 {2, []call{log, report(span, 61_000, nil)}},
		"far apart with one id":     {1, []call{report(own, 0, response(7)), report(span, 200_000, response(7))}},
		"two ids":                   {2, []call{report(own, 0, response(7)), report(span, 0, response(8))}},
		"two outputs":               {2, []call{log, report(span, 0, func(c *call) { c.Answer++ })}},
		"two users":                 {2, []call{log, report(span, 0, func(c *call) { c.user++ })}},
		"a span that names nobody":  {1, []call{log, report(span, 0, func(c *call) { c.user, c.Anonymous = 2, true })}},
		"two sessions":              {2, []call{report(own, 0, func(c *call) { c.Session = "a" }), report(span, 0, func(c *call) { c.Session = "b" })}},
		"a span around a span":      {1, []call{log, report(span, 1, func(c *call) { c.Span, c.Parent = 5, 6 }), report(span, 2, func(c *call) { c.Span = 6 })}},
	} {
		if got := counted(c.reports); len(got) != c.want {
			t.Errorf("%s: got %d calls, want %d", name, len(got), c.want)
		}
	}
}

func TestCrowdOfEqualCallsPairsAlikeInAnyOrder(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		var reports []call
		calls := 1 + random.IntN(200)
		for i := range calls {
			at := random.Int64N(100_000)
			who := random.Uint32N(3)
			for rank := event.RankOwn; rank <= event.RankConvention; rank++ {
				c := report(rank, at+random.Int64N(40), func(c *call) { c.ID[1], c.user = uint64(i), who })
				reports = append(reports, slices.Repeat([]call{c}, 1+random.IntN(2))...)
			}
		}
		want := counted(reports)
		random.Shuffle(len(reports), func(i, j int) { reports[i], reports[j] = reports[j], reports[i] })
		if got := counted(reports); len(want) != calls || !slices.Equal(got, want) {
			t.Fatalf("seed %d: got %d calls, and %d in another order; want the same %d", seed, len(want), len(got), calls)
		}
	}
}
