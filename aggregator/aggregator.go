// Package aggregator keeps the daily summaries equal to the deduplicated events.
//
// A slice is five minutes of one user's events, and a mark is a note in the table
// changes that a slice has changed. The aggregator works in passes. Each takes the oldest
// marks, rebuilds all that those slices feed, and clears the marks. Start with rebuild.go,
// which is one pass from top to bottom.
//
// Summaries are recomputed, never incremented, so a pass may be repeated or cut
// short at any point. A pass costs what changed, not what is stored. Any number
// of aggregators may run: one holds the lease and works, and the rest stand by.
package aggregator

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"sluice/internal/lib/pace"
	"sluice/internal/rollup"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

const (
	// After a pass the aggregator rests as long as it worked, within these limits, unless
	// more marks wait. Every pass has a fixed cost, so fewer passes leave more for ingest.
	minRest        = 200 * time.Millisecond
	defaultMaxRest = 700 * time.Millisecond
	// retryDelay is the rest after a pass that failed.
	retryDelay = 500 * time.Millisecond
	// After a pass this long the roller waits, as it does while changes queue.
	slowPass = 2 * time.Second
	// compactInterval is what warehouse.DB.CompactChanges asks for.
	compactInterval = time.Minute
)

var (
	passSeconds = promauto.NewHistogram(prometheus.HistogramOpts{
		Name: "sluice_aggregator_pass_seconds", Help: "Time to rebuild the summaries that had changed."})
	rebuiltSlices = promauto.NewCounter(prometheus.CounterOpts{
		Name: "sluice_aggregator_slices_total", Help: "Five-minute slices of one user that were rebuilt."})
	leading = promauto.NewGauge(prometheus.GaugeOpts{
		Name: "sluice_aggregator_leading", Help: "Whether this process holds the aggregators' lease."})
	failures = promauto.NewCounter(prometheus.CounterOpts{
		Name: "sluice_aggregator_failures_total", Help: "Passes that failed."})
	rollupsWaiting = promauto.NewGauge(prometheus.GaugeOpts{
		Name: "sluice_aggregator_rollups_waiting", Help: "Days of one organization that have changed since they were rolled up."})
)

// Config names what an Aggregator works on.
type Config struct {
	Warehouse *warehouse.DB
	// Store holds the lease and the organizations' settings.
	Store *tenant.Store
	// Name should differ between processes and survive a restart. A restarted
	// process then takes its lease back without waiting for it to expire.
	Name string
	// Beside, if not nil, runs for as long as this aggregator holds the lease, which
	// ends its context. It is for work that deletes summaries.
	Beside func(context.Context, DropRollups)

	// MaxRest is the longest rest between two passes. The default is 700 ms.
	MaxRest time.Duration
	// RollupQuiet is how long a day must go unchanged before it is first rolled up. The
	// default is 2 seconds.
	RollupQuiet time.Duration
}

// DropRollups deletes an organization's rollups, and makes no new ones until release
// is called, as it must be after an error too. Reads are right meanwhile, but slower.
type DropRollups = func(ctx context.Context, org uint32) (release func(), err error)

// Aggregator rebuilds summaries.
type Aggregator struct{ Config }

// New returns an Aggregator that is not running yet.
func New(c Config) *Aggregator {
	c.MaxRest = cmp.Or(c.MaxRest, defaultMaxRest)
	return &Aggregator{c}
}

// Run works until ctx ends. What it leaves unfinished stays marked.
func (a *Aggregator) Run(ctx context.Context) {
	outage := pace.Outage{
		Task:    "take the aggregators' lease",
		Warning: "aggregator cannot take its lease; summaries and jobs wait unless another aggregator has it",
	}
	// Until Postgres has answered once, a lease under our name is that of our previous run.
	reclaim := true
	for ctx.Err() == nil {
		held, err := a.Store.DB.HoldLease(ctx, leaseName, a.Name, leaseTTL, reclaim)
		outage.Report(ctx, err)
		if err == nil {
			reclaim = false
		}
		if err == nil && held != nil {
			a.lead(held.Context(), &lease{Lease: held})
			if ctx.Err() == nil {
				slog.Warn("aggregator has lost its lease, and has stopped its summaries, rollups and jobs", "cause", context.Cause(held.Context()))
			}
			held.Release()
		}
		_ = pace.Sleep(ctx, standByInterval) // the loop ends with ctx
	}
}

// lead runs the passes, the roller and Beside until ctx, which is the lease's, ends.
func (a *Aggregator) lead(ctx context.Context, l *lease) {
	leading.Set(1)
	defer leading.Set(0)
	defer rollupsWaiting.Set(0)

	roller := rollup.NewRoller(rollup.RollerConfig{Warehouse: a.Warehouse, Lease: l, Quiet: a.RollupQuiet, Waiting: rollupsWaiting, Failures: failures})
	var beside sync.WaitGroup
	defer beside.Wait()
	beside.Go(func() { roller.Run(ctx) })
	if a.Beside != nil {
		beside.Go(func() { a.Beside(ctx, roller.Drop) })
	}
	go func() {
		for pace.Sleep(ctx, compactInterval) == nil {
			_ = a.Warehouse.CompactChanges(ctx) // passes report an outage
		}
	}()

	w := &worker{Config: a.Config, lease: l, roller: roller, marksAtOnce: firstMarksPerBatch}
	w.forget()
	w.run(ctx)
}

// worker runs passes, and holds what one pass leaves for the next.
type worker struct {
	Config
	lease  *lease
	roller *rollup.Roller
	recent *recent
	out    *output
	// marksAtOnce is how many marks held about eventsPerBatch events of late.
	marksAtOnce int
	// noHistory is when it last found no history to rebuild.
	noHistory time.Time
}

// forget drops all that the worker keeps in memory, so that it reads the tables again.
func (w *worker) forget() {
	w.recent = newRecent(w.Warehouse)
	w.out = newOutput()
}

// run makes pass after pass, until ctx ends.
func (w *worker) run(ctx context.Context) {
	outage := pace.Outage{Task: "rebuild summaries", Warning: "aggregator cannot rebuild summaries; retrying"}
	for ctx.Err() == nil {
		began := time.Now()
		more, err := w.pass(ctx)
		outage.Report(ctx, err)
		w.roller.SetBehind(more || time.Since(began) > slowPass)

		// After a failure, the memory may hold what was never written.
		w.recent.trim()
		if err != nil || !w.recent.isWorthKeeping() {
			w.forget()
		}

		switch {
		case err != nil && ctx.Err() == nil:
			failures.Inc()
			_ = pace.Sleep(ctx, retryDelay) // the loop ends with ctx
		case !more:
			_ = pace.Sleep(ctx, min(max(time.Since(began), minRest), w.MaxRest))
		}
	}
}
