package agent

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"sluice/internal/client/timeline"
)

// tally reads a tracker, and keeps the longest copy of each event.
type tally struct {
	cursor timeline.Cursor
	events map[string]timeline.Event
}

func (y *tally) read(from *tracker) error {
	if y.events == nil {
		y.events = map[string]timeline.Event{}
	}
	return from.read("pc", &y.cursor, timeline.Output{Titles: true, Emit: func(e timeline.Event) error {
		y.events[e.Timestamp+e.ID] = e
		return nil
	}})
}

// seconds sums by "type application title", and fails the test if events overlap.
func (y *tally) seconds(t *testing.T) map[string]float64 {
	sums, reached := map[string]float64{}, time.Time{}
	for _, key := range slices.Sorted(maps.Keys(y.events)) {
		if e := y.events[key]; e.Type == "activity" || e.Type == "idle" {
			at, _ := time.Parse(time.RFC3339, e.Timestamp)
			if at.Before(reached) {
				t.Fatalf("%+v overlaps the event before it", e)
			}
			reached = at.Add(time.Duration(e.Duration*1000+0.5) * time.Millisecond)
			sums[fmt.Sprintf("%s %s %s", e.Type, e.Application, e.WindowTitle)] += e.Duration
		}
	}
	return sums
}

const morning = 1_772_442_000_000

func TestAbsenceSleepAndClockJumpsAreNotActiveTime(t *testing.T) {
	tr, now, input := &tracker{idleAfter: 180_000}, int64(morning), int64(0)
	var y tally
	// Each call takes its first sample without any time passing.
	live := func(seconds int64, typing bool) {
		for i := range seconds + 1 {
			now += min(i, 1) * 1000
			if typing {
				input = now
			}
			tr.record(now, now-input, timeline.NewLabel("code", "a.go", "", false))
			must(t, y.read(tr))
		}
	}
	want := func(active, idle float64) {
		t.Helper()
		if got := y.seconds(t); got["activity code a.go"] != active || got["idle  "] != idle {
			t.Fatalf("got %v, want %v active and %v idle", got, active, idle)
		}
	}
	live(60, true)
	live(100, false)
	want(60, 0)
	live(40, true)
	want(200, 0) // the pause was short
	live(400, false)
	want(200, 400)
	live(11, true)
	want(210, 401)

	now += 3_600_000 // sleep, or a jump ahead
	live(10, true)
	want(220, 401)
	now -= 30_000
	live(40, true)
	want(230, 401)
}

func TestTheTrackerGivesTheSameEventsHoweverOftenItIsRead(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		often, once := &tracker{idleAfter: 60_000}, &tracker{idleAfter: 60_000}
		var inSteps, atOnce tally
		now, input, pausedUntil, window := int64(morning), int64(morning), int64(0), timeline.Label{}
		for range 4000 {
			now += 1000 + random.Int64N(20)
			switch n := random.IntN(1000); {
			case n < 3:
				now += random.Int64N(3_000_000) - 100_000
			case n < 10:
				pausedUntil = now + random.Int64N(200_000)
			case n < 100:
				window = timeline.NewLabel(fmt.Sprint("app", n%3), fmt.Sprint(n%2), "", false)
			}
			if now > pausedUntil {
				input = now - random.Int64N(900)
			}
			idle := max(now-input, 0) + random.Int64N(3)
			often.record(now, idle, window)
			once.record(now, idle, window)
			if random.IntN(30) == 0 {
				must(t, inSteps.read(often))
			}
		}
		must(t, inSteps.read(often))
		must(t, atOnce.read(once))
		if got, want := inSteps.seconds(t), atOnce.seconds(t); !maps.Equal(inSteps.events, atOnce.events) || len(want) < 7 {
			t.Fatalf("seed %d:\ngot  %v\nwant %v", seed, got, want)
		}
		if len(often.windows) > len(once.windows)/2 {
			t.Errorf("seed %d: %d of %d windows are still in memory", seed, len(often.windows), len(once.windows))
		}
	}
}
