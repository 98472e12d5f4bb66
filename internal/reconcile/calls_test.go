package reconcile

import (
	"maps"
	"math/rand/v2"
	"testing"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/store/warehouse"
)

// As SettleCalls does, this decides again only near each new report, and changes an
// event only by a newer version. In the end each call must have the event of its best report.
func TestEventsEndTheSameInWhateverOrderReportsArrive(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		reports, want := randomCalls(random)
		random.Shuffle(len(reports), func(i, j int) { reports[i], reports[j] = reports[j], reports[i] })

		events := map[[2]uint64]eventVersions{}
		for i, arrived := range reports {
			distances := distancesFrom([]warehouse.CallMark{{Slice: arrived.stored.When}})
			var near []*call
			for _, c := range reports[:i+1] {
				if _, ok := distances[warehouse.CallMark{Slice: c.stored.When}]; ok {
					near = append(near, &c)
				}
			}
			for _, c := range pairCalls(near) {
				v := events[c.ID]
				switch {
				case distances[warehouse.CallMark{Slice: c.stored.When}] > 1 || v.agree(c):
				case c.repeats:
					v.withdrawn = v.next(c)
				default:
					v.shown = v.next(c)
				}
				events[c.ID] = v
			}
		}

		got := map[[2]uint64]bool{}
		for id, v := range events {
			if v.shown > v.withdrawn {
				got[id] = true
			}
		}
		if !maps.Equal(got, want) {
			t.Fatalf("seed %d: got the events %v, want %v", seed, got, want)
		}
	}
}

// randomCalls returns the reports of calls with equal counts in the course of half an hour,
// and the id of each call's best. A call's reports share a response id, and may end minutes apart.
func randomCalls(random *rand.Rand) (reports []call, best map[[2]uint64]bool) {
	best = map[[2]uint64]bool{}
	for i := range uint64(25) {
		ended := noon*1000 + random.Int64N(1_800_000)
		first := event.RankOwn + event.Rank(random.IntN(3))
		best[[2]uint64{uint64(first), i}] = true
		for rank := first; rank <= event.RankConvention; rank++ {
			c := report(rank, ended+random.Int64N(idWindow), nil)
			c.ID[1] = i
			c.Response = i + 1
			c.stored.When = uint32(c.At/1000) / wire.SliceSeconds * wire.SliceSeconds
			reports = append(reports, c)
		}
	}
	return reports, best
}
