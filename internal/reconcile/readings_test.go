package reconcile

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"sluice/internal/catalog"
	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/lib/calendar"
	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

const (
	today = 20514
	noon  = today*calendar.DaySeconds + 12*3600
)

var ada = warehouse.Key{Org: 1, Project: 2, User: 3}

func newReconciler() *Reconciler {
	prices := []catalog.ModelPrice{{Model: "listed", Input: catalog.Dollar, Cached: catalog.Dollar, Output: catalog.Dollar}}
	names := summary.NewNames()
	return &Reconciler{
		Rules:  map[uint32]*summary.Rules{ada.Org: {Zone: time.UTC, Catalog: catalog.New(nil).WithPrices(prices)}},
		Names:  names,
		Summer: summary.NewSummer(names),
		called: map[toolSession]sliceRange{},
	}
}

func adaSession(session string, slice uint32) toolSession {
	return toolSession{Key: ada.At(slice), tool: "t", session: session}
}

// delta is a reading of input tokens in the slice at noon.
func delta(session string, value uint64) reading {
	return reading{
		toolSession: adaSession(session, noon),
		Reading:     event.Reading{Measure: event.MeasureInput, Value: value},
		rank:        event.RankOwn,
	}
}

// point is a running total, so many slices after noon.
func point(series uint64, start, slice uint32, value uint64) reading {
	m := delta("s", value)
	m.When += slice * wire.SliceSeconds
	m.millis = int64(m.When) * 1000
	m.Series = series
	m.Start = start
	m.Cumulative = true
	return m
}

// asEarlier is a point as readEarlier returns it.
func asEarlier(m reading) reading {
	m.Measure = 0
	return m
}

func values(readings []reading) (all []uint64) {
	for _, m := range readings {
		all = append(all, m.Value)
	}
	return all
}

func TestACumulativeReadingCountsItsIncrease(t *testing.T) {
	for name, c := range map[string]struct {
		readings, earlier []reading
		want              []uint64
	}{
		"a rising series": {
			readings: []reading{point(1, noon, 0, 10), point(1, noon, 1, 25), point(1, noon, 2, 25)},
			want:     []uint64{10, 15, 0},
		},
		"two series": {
			readings: []reading{point(1, noon, 0, 10), point(2, noon, 1, 25)},
			want:     []uint64{10, 25},
		},
		"a series without a start that begins again": {
			readings: []reading{point(1, 0, 0, 10), point(1, 0, 1, 4), point(1, 0, 2, 6)},
			want:     []uint64{10, 4, 2},
		},
		"a series with a start that falls": {
			readings: []reading{point(1, noon, 0, 10), point(1, noon, 1, 4)},
			want:     []uint64{10, 0},
		},
		"a point in both lists": {
			readings: []reading{point(1, noon, 1, 25)},
			earlier:  []reading{asEarlier(point(1, noon, 0, 10)), asEarlier(point(1, noon, 1, 25))},
			want:     []uint64{15},
		},
		"deltas": {
			readings: []reading{delta("s", 10), delta("s", 25)},
			want:     []uint64{10, 25},
		},
	} {
		if got := values(toIncreases(c.readings, c.earlier)); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestIncreasesAddUpToTheLastTotalInAnyOrderAndAnyDivision(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		divide := 1 + random.Uint32N(30)
		want := map[uint64]uint64{}
		var before, after, lastBefore []reading
		for series := range uint64(3) {
			start := noon * random.Uint32N(2)
			for slice := range uint32(40) {
				want[series] += random.Uint64N(1000)
				m := point(series, start, slice, want[series])
				copies := slices.Repeat([]reading{m}, 1+random.IntN(2))
				if slice < divide {
					before = append(before, copies...)
				} else {
					after = append(after, copies...)
				}
				if slice == divide-1 {
					lastBefore = append(lastBefore, asEarlier(m))
				}
			}
		}
		for _, some := range [][]reading{before, after} {
			random.Shuffle(len(some), func(i, j int) { some[i], some[j] = some[j], some[i] })
		}
		got := map[uint64]uint64{}
		for _, m := range slices.Concat(toIncreases(before, nil), toIncreases(after, lastBefore)) {
			got[m.Series] += m.Value
		}
		if !maps.Equal(got, want) {
			t.Fatalf("seed %d: got %v, want %v", seed, got, want)
		}
	}
}

func TestWhichCallsVoidAReading(t *testing.T) {
	anonymous := delta("s", 1)
	anonymous.anonymous = true
	long := delta("", 1)
	long.Start = noon - 5*3600
	for name, c := range map[string]struct {
		reading reading
		call    toolSession
		void    bool
	}{
		"in its session":                     {reading: delta("s", 1), call: adaSession("s", 0), void: true},
		"in another session":                 {reading: delta("s", 1), call: adaSession("other", 0)},
		"of anyone, when it names its user":  {reading: delta("s", 1), call: adaSession("s", 0).of(anyone)},
		"of anyone, when it names nobody":    {reading: anonymous, call: adaSession("s", 0).of(anyone), void: true},
		"an hour before one with no session": {reading: delta("", 1), call: adaSession("", noon-3600), void: true},
		"earlier still":                      {reading: delta("", 1), call: adaSession("", noon-3900)},
		"in the next slice":                  {reading: delta("", 1), call: adaSession("", noon+300), void: true},
		"later still":                        {reading: delta("", 1), call: adaSession("", noon+600)},
		"in the hours that it covers":        {reading: long, call: adaSession("", noon-4*3600), void: true},
	} {
		if got := c.reading.isVoid(map[toolSession]sessionFacts{c.call: {called: true}}); got != c.void {
			t.Errorf("a call %s: got void %t, want %t", name, got, c.void)
		}
	}
}

func TestWhatReadingsAddToTheirDay(t *testing.T) {
	listed := delta("s", 1000)
	listed.model = "listed"
	cost := listed
	cost.Measure = event.MeasureCost
	cost.Value = 77
	worse := delta("", 500)
	worse.rank = event.RankConvention
	for name, c := range map[string]struct {
		readings []reading
		// session is what is known of the session s.
		session               sessionFacts
		input, cost, unpriced uint64
	}{
		"a model without a price":        {readings: []reading{delta("s", 1000)}, session: noFacts, input: 1000, unpriced: 1000},
		"a model with one":               {readings: []reading{listed}, session: noFacts, input: 1000, cost: 1_000_000},
		"a session that states its cost": {readings: []reading{listed, cost}, session: noFacts.with(sessionFacts{priced: true, bestRank: 1}), input: 1000, cost: 77},
		"a session with a call":          {readings: []reading{listed}, session: sessionFacts{called: true, bestRank: 1}},
		"a worse metric alone":           {readings: []reading{worse}, input: 500, unpriced: 500},
		"a worse metric beside a better": {readings: []reading{worse, delta("", 1000)}, input: 1000, unpriced: 1000},
	} {
		day := &summary.Sums{}
		facts := map[toolSession]sessionFacts{adaSession("s", 0): c.session}
		newReconciler().count(map[warehouse.Key]*summary.Sums{ada.At(today): day}, c.readings, facts)
		used := min(c.input, 1)
		want := summary.Figures{
			summary.InputTokens: c.input, summary.Cost: c.cost, summary.UnpricedTokens: c.unpriced,
			summary.IsActive: used, summary.IsAI: used,
		}
		if got := summary.Total(day.Entries); got != want {
			t.Errorf("%s:\ngot  %v\nwant %v", name, got, want)
		}
	}
}

func TestACallMayTakeFromTheDaysOfTheReadingsThatItVoids(t *testing.T) {
	tenDays := sessionFacts{reader: ada.User, readings: sliceRange{first: noon - 5*calendar.DaySeconds, last: noon + 4*calendar.DaySeconds}}
	for session, want := range map[string]int{"s": 10, "": 2} {
		r := newReconciler()
		r.noteCall(&call{Report: event.Report{Tool: "t", Session: session}, stored: ada.At(noon), user: ada.User})
		facts := map[toolSession]sessionFacts{}
		for s := range r.called {
			facts[s] = noFacts
		}
		facts[adaSession(session, 0)] = tenDays
		mayGain, mayLose := r.affectedDays(nil, facts)
		if len(mayGain) != 0 || len(mayLose) != want || !mayLose[ada.At(today)] {
			t.Errorf("session %q: %v may gain and %v may lose; want none, and %d days with today", session, mayGain, mayLose, want)
		}
	}
}

func TestALocalDayIsReadFromEachUTCDayAndFormerMemberThatItTouches(t *testing.T) {
	r := newReconciler()
	r.Rules[ada.Org].Zone = time.FixedZone("east", 9*3600)
	former := ada
	former.User = 4
	r.Merges = warehouse.NewMerges(map[uint32]uint32{former.User: ada.User})
	got := r.storedDays([]warehouse.Key{ada.At(today), former.At(today + 5)})
	want := map[warehouse.Key]bool{ada.At(today - 1): true, ada.At(today): true, former.At(today - 1): true, former.At(today): true}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
