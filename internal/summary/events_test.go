package summary

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
	_ "time/tzdata" // the tests must not depend on the machine's zones

	"sluice/internal/catalog"
	"sluice/internal/event"
	"sluice/internal/event/wire"
)

// lastSlice is 23:55 UTC on lastSliceDay, so that its events run past midnight.
const lastSlice, lastSliceDay = 1_772_495_700, 20514

// fixture sums events under one organization's rules.
type fixture struct {
	*Summer
	rules *Rules
}

func newFixture() fixture {
	tools := catalog.New([]catalog.Tool{{Name: "Claude", Domains: []string{"claude.ai"}}})
	return fixture{Summer: NewSummer(NewNames()), rules: &Rules{Zone: time.UTC, Catalog: tools}}
}

func (f fixture) name(text string) Name { return f.names.Of([]byte(text)) }

// sent is one copy of an event.
type sent struct {
	offset       uint32
	id, duration uint64
	content      Content
	numbers      Numbers
}

func (e sent) addTo(set *EventSet) {
	if e.numbers != (Numbers{}) {
		set.SetNumbers(&e.content, e.numbers)
	}
	set.Add(e.offset, e.id, e.duration<<32, e.content)
}

func (f fixture) sum(slice uint32, events []sent) []Entry {
	var set EventSet
	for _, e := range events {
		e.addTo(&set)
	}
	return f.Slice(f.rules, slice, &set).Entries
}

// event makes an event whose content follows from its id and duration, so that
// copies with one version are alike, and a longer copy differs in everything.
func (f fixture) event(offset uint32, id, duration uint64) sent {
	n := id + duration
	e := sent{offset: offset, id: id, duration: duration, content: Content{
		Type:    event.Type(1 + n%6),
		Device:  f.name(fmt.Sprint("pc", n%5)),
		Session: f.name(fmt.Sprint("s", n%11%3)),
		Domain:  f.name([]string{"", "claude.ai", "example.com"}[n%7%3]),
	}}
	switch e.content.Type {
	case event.AIRequest:
		e.numbers = Numbers{Input: 10 + n%90, Cached: n % 10, Output: n % 50, Cost: n % 1000, Priced: n%4 == 0}
	case event.SessionEnd:
		e.numbers = Numbers{ReportedAI: n}
	}
	return e
}

// randomEvents returns distinct events of one slice.
func (f fixture) randomEvents(random *rand.Rand, longest time.Duration) []sent {
	events := make([]sent, 1+random.IntN(150))
	for i := range events {
		events[i] = f.event(random.Uint32N(300)*1000, uint64(i), random.Uint64N(uint64(longest.Milliseconds())))
	}
	return events
}

// oneOfEach returns a session with every type of event, in lastSlice.
func (f fixture) oneOfEach() []sent {
	events := []sent{
		{content: Content{Type: event.SessionStart}},
		{offset: 1000, duration: 30_000, content: Content{Type: event.Activity, Application: f.name("code")}},
		{offset: 40_000, duration: 5000, content: Content{Type: event.Idle}},
		{
			offset: 50_000, duration: 2000, content: Content{Type: event.AIRequest, AIApplication: f.name("claude"), Model: f.name("opus")},
			numbers: Numbers{Input: 100, Cached: 40, Output: 7, Cost: 900, Priced: true},
		},
		{offset: 60_000, duration: 1000, content: Content{Type: event.AIRequest, Model: f.name("homemade")}, numbers: Numbers{Input: 10, Output: 3}},
		{offset: 70_000, duration: 4000, content: Content{Type: event.AIUsage, AIApplication: f.name("Helper")}},
		{offset: 280_000, duration: 50_000, content: Content{Type: event.Activity, Domain: f.name("claude.ai")}},
		{offset: 299_000, duration: 299_000, content: Content{Type: event.SessionEnd}, numbers: Numbers{ReportedAI: 60_000}},
	}
	for i := range events {
		events[i].content.Device = f.name("pc")
		events[i].content.Session = f.name("s1")
	}
	return events
}

func byLabel(entries []Entry) map[Label]Figures {
	all := map[Label]Figures{}
	for _, e := range entries {
		all[e.Label] = e.Figures
	}
	return all
}

func only(entries []Entry, keep func(Entry) bool) []Entry {
	return slices.DeleteFunc(slices.Clone(entries), func(e Entry) bool { return !keep(e) })
}

func onDay(entries []Entry, day uint32) []Entry {
	return only(entries, func(e Entry) bool { return e.Day == day })
}

// eachSeed runs a property with fixed seeds, so that a failure can be run again by its name.
func eachSeed(t *testing.T, seeds uint64, property func(*testing.T, fixture, *rand.Rand)) {
	for seed := range seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { property(t, newFixture(), rand.New(rand.NewPCG(seed, 0))) })
	}
}

func TestEachTypeOfEventAddsItsOwnFigures(t *testing.T) {
	f := newFixture()
	entries := f.sum(lastSlice, f.oneOfEach())
	for day, want := range map[uint32]Figures{
		lastSliceDay: {
			Events: 8, ActiveTime: 54_000, IdleTime: 5000, AITime: 24_000, IsActive: 1, IsAI: 1,
			Requests: 2, InputTokens: 110, CachedTokens: 40, OutputTokens: 10, Cost: 900, UnpricedTokens: 13,
		},
		lastSliceDay + 1: {ActiveTime: 30_000, AITime: 30_000, IsActive: 1, IsAI: 1},
	} {
		if got := Total(onDay(entries, day)); got != want {
			t.Errorf("day %d:\ngot  %v\nwant %v", day, got, want)
		}
	}
}

func TestOrderAndRepeatsDoNotMatter(t *testing.T) {
	eachSeed(t, 30, func(t *testing.T, f fixture, random *rand.Rand) {
		events := f.randomEvents(random, time.Minute)
		want := byLabel(f.sum(lastSlice, events))
		for _, e := range slices.Clone(events) {
			for range random.IntN(3) { // copies, as long or half as long
				events = append(events, f.event(e.offset, e.id, e.duration>>random.IntN(2)))
			}
		}
		random.Shuffle(len(events), func(i, j int) { events[i], events[j] = events[j], events[i] })
		if got := byLabel(f.sum(lastSlice, events)); !maps.Equal(got, want) {
			t.Errorf("got  %v\nwant %v", got, want)
		}
	})
}

func TestSumsOfAnyDivisionOfTheEventsAddUpToTheSumsOfAll(t *testing.T) {
	eachSeed(t, 30, func(t *testing.T, f fixture, random *rand.Rand) {
		events := f.randomEvents(random, time.Minute)
		codec := Codec{Names: f.names}
		var added Sums
		for some := range slices.Chunk(events, 1+random.IntN(40)) {
			if err := codec.AddTo(&added, codec.Encode(f.sum(lastSlice, some))); err != nil {
				t.Fatal(err)
			}
		}
		got, want := byLabel(added.Entries), byLabel(f.sum(lastSlice, events))
		if len(added.Entries) != len(want) || !maps.Equal(got, want) {
			t.Errorf("got  %v\nwant %v", added.Entries, want)
		}
	})
}

func TestPartsOfADayAddUpByUseAndByDevice(t *testing.T) {
	eachSeed(t, 30, func(t *testing.T, f fixture, random *rand.Rand) {
		events := f.randomEvents(random, time.Minute)
		entries := onDay(f.sum(lastSlice, events), lastSliceDay)
		var byUse, byDevice Figures
		for _, e := range entries {
			switch {
			case !e.IsPart():
			case e.Device == 0:
				byUse.Add(&e.Figures)
			default:
				byDevice.Add(&e.Figures)
			}
		}
		total := Total(entries)
		if byUse != total || byDevice != total || total[Events] != uint64(len(events)) {
			t.Errorf("of %d events:\ntotal     %v\nby use    %v\nby device %v", len(events), total, byUse, byDevice)
		}
	})
}

func TestSplittingAtMidnightLosesNothing(t *testing.T) {
	for name, noon := range map[string]string{
		"UTC":               "2026-03-02T12:00:00Z",
		"Asia/Kathmandu":    "2026-03-02T12:00:00+05:45",
		"Europe/Berlin":     "2026-03-28T12:00:00+01:00", // the next day has 23 hours
		"America/Sao_Paulo": "2018-11-03T12:00:00-03:00", // the clocks skip the next midnight
		"America/Havana":    "2025-11-01T12:00:00-04:00", // the next midnight comes twice
	} {
		zone, err := time.LoadLocation(name)
		if err != nil {
			t.Fatal(err)
		}
		from, err := time.Parse(time.RFC3339, noon)
		if err != nil {
			t.Fatal(err)
		}
		t.Run(name, func(t *testing.T) {
			eachSeed(t, 5, func(t *testing.T, f fixture, random *rand.Rand) {
				f.rules.Zone = zone
				slice := uint32(from.Unix()) + wire.SliceSeconds*random.Uint32N(150)
				events := f.randomEvents(random, 48*time.Hour)
				got := map[uint32]uint64{}
				for _, e := range f.sum(slice, events) {
					if spent := e.Figures[ActiveTime] + e.Figures[IdleTime]; e.Session == 0 && e.Device == 0 && spent > 0 {
						got[e.Day] += spent
					}
				}
				if want := timeByDay(zone, slice, events); !maps.Equal(got, want) {
					t.Errorf("got %v, want %v", got, want)
				}
			})
		})
	}
}

// timeByDay asks the calendar for the date of every five minutes that the events touch.
func timeByDay(zone *time.Location, slice uint32, events []sent) map[uint32]uint64 {
	const step = wire.SliceSeconds * 1000
	days := map[uint32]uint64{}
	for _, e := range events {
		at := int64(slice)*1000 + int64(e.offset)
		end := at + int64(e.duration)
		for e.content.takesTime() && at < end {
			year, month, date := time.UnixMilli(at).In(zone).Date()
			day := time.Date(year, month, date, 0, 0, 0, 0, time.UTC).Unix() / (24 * 3600)
			next := min(end, at-at%step+step)
			days[uint32(day)] += uint64(next - at)
			at = next
		}
	}
	return days
}

func TestWhatFallsOnAClosedDayCountsOnTheFirstOpenOne(t *testing.T) {
	f := newFixture()
	want := Total(f.sum(lastSlice, f.oneOfEach()))
	f.rules.FirstOpenDay = lastSliceDay + 3
	if got := Total(onDay(f.sum(lastSlice, f.oneOfEach()), f.rules.FirstOpenDay)); got != want {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func TestReplacedSumsLeaveABlankForEachDayAndSession(t *testing.T) {
	f := newFixture()
	var emptied Sums
	for _, old := range f.sum(lastSlice, f.oneOfEach()) {
		emptied.KeepBlank(&old)
	}
	want := map[Label]Figures{
		{Day: lastSliceDay}:     {},
		{Day: lastSliceDay + 1}: {},
		{Day: lastSliceDay, Session: f.name("s1"), Device: f.name("pc")}: {HasMarker: 1},
	}
	if got := byLabel(emptied.Entries); !maps.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func TestSummingAsEventsArriveEqualsSummingThemAtOnce(t *testing.T) {
	eachSeed(t, 10, func(t *testing.T, f fixture, random *rand.Rand) {
		var (
			growing   EventSet
			events    []sent
			before    map[Label]Figures
			continued bool
		)
		for step := range 60 {
			for range random.IntN(40) {
				e := f.event(random.Uint32N(300)*1000, random.Uint64N(1000), random.Uint64N(60_000))
				if len(events) > 0 && random.IntN(10) == 0 { // a copy: the same, shorter, or seldom longer
					e = events[random.IntN(len(events))]
					e = f.event(e.offset, e.id, e.duration/(1+random.Uint64N(2))+random.Uint64N(10)/9)
				}
				events = append(events, e)
				e.addTo(&growing)
			}
			switch step {
			case 40:
				f.rules.Zone = time.FixedZone("east", 3600)
			case 50:
				f.rules.Catalog = catalog.New(nil)
			}
			sums := f.Slice(f.rules, lastSlice, &growing)
			got, want := byLabel(sums.Entries), byLabel(f.sum(lastSlice, events))
			if !maps.Equal(got, want) {
				t.Fatalf("step %d:\ngot  %v\nwant %v", step, got, want)
			}
			for l, figures := range got {
				if l.Session != 0 && figures != before[l] && !sums.MayHaveChanged(l.Session) {
					t.Fatalf("step %d: session %s changed, and would not be rebuilt", step, f.names.Text(l.Session))
				}
			}
			before = got
			continued = continued || sums.Continued
		}
		if !continued {
			t.Fatal("the set never continued its sums")
		}
	})
}
