package aggregator

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"sluice/internal/rollup"
	"sluice/internal/store/warehouse"
)

const (
	daysPerRound = 500_000
	daysPerBatch = 2_000
	// While passes have work, the roller rests this many times as long as it works.
	busyRest = 9
	// It spends about one part in this many on looking for work.
	pollShare = 100
)

// roller derives rollups and user_days from the days of daily that have stopped
// changing. Reads are right without it, only slower, so it gives way to the passes.
type roller struct {
	db        *warehouse.DB
	lease     *lease
	unsettled *unsettledDays
	// behind says that changes are queuing for the passes.
	behind atomic.Bool
	rested time.Time

	// rolling is held during a batch, and guards held: the organizations to leave alone.
	rolling sync.Mutex
	held    map[uint32]int
	// awaited counts those who wait for rolling.
	awaited atomic.Int32
}

// drop is a DropRollups.
func (r *roller) drop(ctx context.Context, org uint32) (release func(), err error) {
	r.hold(org, 1)
	release = func() {
		r.unsettled.forget(org)
		r.hold(org, -1)
	}
	if err := r.db.UnsettleOrg(ctx, org); err != nil {
		return release, fmt.Errorf("unsettle days: %w", err)
	}
	// Reads that found the days settled are about to ask for their rollups.
	sleep(ctx, time.Second)
	// The version spares a successor's, should this process have been paused.
	_, err = r.db.Purge(ctx, "rollups", fmt.Sprintf("org = %d AND version < %d", org, r.lease.nextVersion()), func(float64) {})
	return release, err
}

func (r *roller) hold(org uint32, by int) {
	r.awaited.Add(1)
	defer r.awaited.Add(-1)
	r.rolling.Lock()
	defer r.rolling.Unlock()
	if r.held[org] += by; r.held[org] == 0 {
		delete(r.held, org)
	}
}

func (r *roller) run(ctx context.Context) {
	for failed := 0; ctx.Err() == nil; {
		rest, err := r.round(ctx)
		if err == nil {
			failed = 0
		} else if ctx.Err() == nil {
			if failures.Inc(); failed%60 == 0 {
				slog.Warn("aggregator cannot roll up days; retrying", "error", err)
			}
			failed, rest = failed+1, time.Second
		}
		sleep(ctx, rest)
	}
}

// round rolls up the days that are quiet, and says how long to wait for more. A
// batch that fails does not hold up the others.
func (r *roller) round(ctx context.Context) (rest time.Duration, err error) {
	began := time.Now()
	days, err := r.db.UnsettledDays(ctx, daysPerRound)
	if err != nil {
		return 0, err
	}
	rest = min(max(time.Second, pollShare*time.Since(began)), 10*time.Second)
	r.unsettled.learn(days)
	for len(days) > 0 && ctx.Err() == nil {
		r.rested = time.Now()
		r.giveWay(ctx)
		n := wholeSpans(days)
		r.rolling.Lock()
		free := slices.DeleteFunc(slices.Clone(days[:n]), func(d warehouse.DayVersion) bool { return r.held[d.Org] > 0 })
		if quiet := r.unsettled.claim(free); len(quiet) > 0 {
			err, rest = errors.Join(err, r.roll(ctx, quiet)), time.Second
		}
		r.rolling.Unlock()
		days = days[n:]
	}
	return rest, err
}

// wholeSpans returns how many of the sorted days to roll up together. It keeps
// the days of a longest span together, so that the span is built only once.
func wholeSpans(days []warehouse.DayVersion) int {
	longest := rollup.Lengths[len(rollup.Lengths)-1]
	for i := daysPerBatch; i < len(days); i++ {
		if days[i].Org != days[i-1].Org || rollup.SpanOf(days[i].Day, longest) != rollup.SpanOf(days[i-1].Day, longest) {
			return i
		}
	}
	return len(days)
}

// giveWay is called between steps.
func (r *roller) giveWay(ctx context.Context) {
	until := time.Now().Add(busyRest * time.Since(r.rested))
	for ctx.Err() == nil && r.awaited.Load() == 0 && (r.behind.Load() || time.Now().Before(until) && r.unsettled.busy()) {
		sleep(ctx, 100*time.Millisecond)
	}
	r.rested = time.Now()
}

// roll builds the days, then the spans that hold them, and settles the days last.
// Until then reads use none of it, so it may be cut short anywhere. A span may
// take in the old rollup of another day: that day is unsettled, so the span is not
// read until that day's turn has built it again.
func (r *roller) roll(ctx context.Context, days []warehouse.DayVersion) error {
	steps, err := r.steps(ctx, days)
	if err != nil {
		return err
	}
	for _, step := range steps {
		if err := r.rollDays(ctx, step); err != nil {
			return err
		}
		r.giveWay(ctx)
	}
	for level := 1; level < len(rollup.Lengths); level++ {
		for _, step := range spanSteps(steps, rollup.Lengths[level]) {
			if err := r.rollSpans(ctx, step, rollup.Lengths[level-1], rollup.Lengths[level]); err != nil {
				return err
			}
			r.giveWay(ctx)
		}
	}
	// A successor may have built the same spans without these days.
	if err := r.lease.Renew(); err != nil {
		return err
	}
	if err := r.db.SettleDays(ctx, days); err != nil {
		return err
	}
	r.unsettled.settled(days)
	return nil
}

// spanSteps lists the spans that hold the days, each in the first step that touches it.
func spanSteps(steps [][]warehouse.OrgDay, length uint8) (spans [][]warehouse.OrgDay) {
	seen := map[warehouse.OrgDay]bool{}
	for _, step := range steps {
		var firsts []warehouse.OrgDay
		for _, d := range step {
			if d.Day = rollup.SpanOf(d.Day, length).First; !seen[d] {
				seen[d], firsts = true, append(firsts, d)
			}
		}
		if len(firsts) > 0 {
			spans = append(spans, firsts)
		}
	}
	return spans
}
