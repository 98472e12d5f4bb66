package rollup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"sluice/internal/lib/pace"
	"sluice/internal/store/warehouse"
)

// The roller works in rounds. A round lists the unsettled days, and rolls them up in
// batches. A batch is built in steps (build.go), and settled as a whole.
const (
	// daysPerRound bounds the memory of the list.
	daysPerRound = 500_000
	// daysPerBatch bounds the work that a failure wastes, and that Drop has to wait for.
	daysPerBatch = 2_000

	// While passes have work, the roller rests this many times as long as it works.
	busyRest = 9
	// While it rests, it looks this often whether it may go on.
	restCheck = 100 * time.Millisecond

	// Between idle rounds it waits pollShare times as long as the list took to read, so
	// that looking for work costs about one part in so many, but within these limits.
	pollShare = 100
	minPoll   = time.Second
	maxPoll   = 10 * time.Second

	// dropDelay lets the reads that have just found days settled fetch their rollups.
	dropDelay = time.Second
)

// Lease is the right to write rollups, which one process holds at a time.
type Lease interface {
	// Renew fails unless the lease is still held.
	Renew() error
	// NextVersion is above every version given before, under this lease or an earlier one.
	NextVersion() uint64
}

// RollerConfig names what a Roller works on, and the metrics that it keeps.
type RollerConfig struct {
	Warehouse *warehouse.DB
	Lease     Lease
	// Quiet is how long a day must go unchanged before it is first rolled up. The default is 2 seconds.
	Quiet time.Duration
	// Waiting shows the number of unsettled days, and Failures counts the rounds that fail.
	Waiting  prometheus.Gauge
	Failures prometheus.Counter
}

// Roller derives the tables rollups and user_days from the days of daily that have stopped
// changing. Reads are right without it, only slower, so it gives way to the aggregator's
// passes. It lives as long as its lease, and its methods may be called while it runs.
type Roller struct {
	RollerConfig
	unsettled *unsettledDays
	// behind says that changes are queuing for the passes.
	behind atomic.Bool
	// rested is when the roller last took up work after a rest.
	rested time.Time

	// rolling is locked during a batch, and guards held.
	rolling sync.Mutex
	// held has the organizations to leave alone, with the number of Drops that hold each.
	held map[uint32]int
	// awaited counts those who wait to lock rolling. The roller takes no rest while they do.
	awaited atomic.Int32
}

// NewRoller returns a Roller that is not running yet.
func NewRoller(c RollerConfig) *Roller {
	return &Roller{
		RollerConfig: c,
		unsettled:    &unsettledDays{db: c.Warehouse, gauge: c.Waiting, minQuiet: cmp.Or(c.Quiet, defaultQuiet), days: map[warehouse.OrgDay]dayState{}},
		held:         map[uint32]int{},
	}
}

// WhileUnsettled calls write, which is to change these days in daily. It unsettles them
// first, so that no read trusts a rollup that lacks the change, wherever a crash comes.
func (r *Roller) WhileUnsettled(ctx context.Context, days map[warehouse.OrgDay]bool, write func() error) error {
	return r.unsettled.whileUnsettled(ctx, days, write)
}

// SetPassing says whether a pass with work is under way. Without it, a pass that is
// long in coming to its write would look like none at all.
func (r *Roller) SetPassing(passing bool) { r.unsettled.setPassing(passing) }

// SetBehind says whether the passes are behind. While they are, the roller does not work.
func (r *Roller) SetBehind(behind bool) { r.behind.Store(behind) }

// Drop deletes an organization's rollups, and makes no new ones until release is called,
// as it must be after an error too.
func (r *Roller) Drop(ctx context.Context, org uint32) (release func(), err error) {
	r.hold(org, 1)
	release = func() {
		r.unsettled.forget(org)
		r.hold(org, -1)
	}
	if err := r.Warehouse.UnsettleOrg(ctx, org); err != nil {
		return release, fmt.Errorf("unsettle days: %w", err)
	}
	if err := pace.Sleep(ctx, dropDelay); err != nil {
		return release, err
	}
	// The version spares a successor's rollups, should this process have been paused.
	ours := fmt.Sprintf("org = %d AND version < %d", org, r.Lease.NextVersion())
	_, err = r.Warehouse.Purge(ctx, "rollups", ours, func(float64) {})
	return release, err
}

func (r *Roller) hold(org uint32, by int) {
	r.awaited.Add(1)
	defer r.awaited.Add(-1)
	r.rolling.Lock()
	defer r.rolling.Unlock()
	r.held[org] += by
	if r.held[org] == 0 {
		delete(r.held, org)
	}
}

// Run works until ctx ends. What it leaves unfinished stays unsettled.
func (r *Roller) Run(ctx context.Context) {
	outage := pace.Outage{Task: "roll up days", Warning: "aggregator cannot roll up days; retrying"}
	for ctx.Err() == nil {
		rest, err := r.round(ctx)
		outage.Report(ctx, err)
		if err != nil && ctx.Err() == nil {
			r.Failures.Inc()
		}
		_ = pace.Sleep(ctx, rest) // the loop ends with ctx
	}
}

// round rolls up the days that are quiet, and says how long to wait for more. A
// batch that fails does not hold up the others.
func (r *Roller) round(ctx context.Context) (rest time.Duration, err error) {
	began := time.Now()
	days, err := r.Warehouse.UnsettledDays(ctx, daysPerRound)
	if err != nil {
		return minPoll, err
	}
	rest = min(max(minPoll, pollShare*time.Since(began)), maxPoll)
	r.unsettled.learn(days)
	for len(days) > 0 && ctx.Err() == nil {
		r.rested = time.Now()
		r.giveWay(ctx)
		n := wholeSpans(days)
		r.rolling.Lock()
		free := slices.DeleteFunc(slices.Clone(days[:n]), func(d warehouse.DayVersion) bool { return r.held[d.Org] > 0 })
		quiet := r.unsettled.claim(free)
		if len(quiet) > 0 {
			err = errors.Join(err, r.roll(ctx, quiet))
			rest = minPoll
		}
		r.rolling.Unlock()
		days = days[n:]
	}
	return rest, err
}

// wholeSpans returns how many of the sorted days to roll up together. It keeps
// the days of a longest span together, so that the span is built only once.
func wholeSpans(days []warehouse.DayVersion) int {
	longest := Lengths[len(Lengths)-1]
	for i := daysPerBatch; i < len(days); i++ {
		if days[i].Org != days[i-1].Org || SpanOf(days[i].Day, longest) != SpanOf(days[i-1].Day, longest) {
			return i
		}
	}
	return len(days)
}

// giveWay rests between two steps, for as long as the passes need the machine.
func (r *Roller) giveWay(ctx context.Context) {
	until := time.Now().Add(busyRest * time.Since(r.rested))
	mustRest := func() bool { return r.behind.Load() || (time.Now().Before(until) && r.unsettled.busy()) }
	for ctx.Err() == nil && r.awaited.Load() == 0 && mustRest() {
		_ = pace.Sleep(ctx, restCheck) // the loop ends with ctx
	}
	r.rested = time.Now()
}

// roll builds the days, then the spans that hold them, and settles the days last.
// Until then reads use none of it, so it may be cut short anywhere. A span may
// take in the old rollup of another day: that day is unsettled, so the span is not
// read until that day's turn has built it again.
func (r *Roller) roll(ctx context.Context, days []warehouse.DayVersion) error {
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
	for level := 1; level < len(Lengths); level++ {
		for _, step := range spanSteps(steps, Lengths[level]) {
			if err := r.rollSpans(ctx, step, Lengths[level-1], Lengths[level]); err != nil {
				return err
			}
			r.giveWay(ctx)
		}
	}
	// A successor may have built the same spans without these days.
	if err := r.Lease.Renew(); err != nil {
		return err
	}
	if err := r.Warehouse.SettleDays(ctx, days); err != nil {
		return err
	}
	r.unsettled.settled(days)
	return nil
}

// spanSteps lists the spans that hold the days, each by its first day, in the first step that touches it.
func spanSteps(steps [][]warehouse.OrgDay, length uint8) (spans [][]warehouse.OrgDay) {
	seen := map[warehouse.OrgDay]bool{}
	for _, step := range steps {
		var firsts []warehouse.OrgDay
		for _, d := range step {
			d.Day = SpanOf(d.Day, length).First
			if !seen[d] {
				seen[d] = true
				firsts = append(firsts, d)
			}
		}
		if len(firsts) > 0 {
			spans = append(spans, firsts)
		}
	}
	return spans
}
