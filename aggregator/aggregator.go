// Package aggregator keeps the daily summaries equal to the deduplicated events.
//
// Summaries are recomputed, never incremented, so a pass may be repeated or cut
// short at any point. A pass costs what changed, not what is stored. Any number
// of aggregators may run: one holds the lease and works, and the rest stand by.
package aggregator

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

const (
	pollInterval = 200 * time.Millisecond
	// After a pass the aggregator rests as long as it worked, up to maxRest.
	// Every pass has a fixed cost, so fewer passes leave more for ingest.
	maxRest = 700 * time.Millisecond
	// After a pass this long the roller waits, as it does while changes queue.
	slowPass = 2 * time.Second

	// These bound a pass's memory, and the time of each of its statements.
	marksPerPass     = 100_000
	marksPerRebuild  = 8_000
	eventsPerRebuild = 1_000_000
	usersPerRebuild  = 5_000
	maxOutputBytes   = 24 << 20
	// A long pass writes this often, so that dashboards move meanwhile.
	maxOutputAge = 5 * time.Second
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
}

// DropRollups deletes an organization's rollups, and makes no new ones until release
// is called, as it must be after an error too. Reads are right meanwhile, but slower.
type DropRollups = func(ctx context.Context, org uint32) (release func(), err error)

// Aggregator rebuilds summaries.
type Aggregator struct{ Config }

// New returns an Aggregator that is not running yet.
func New(c Config) *Aggregator { return &Aggregator{c} }

// Run works until ctx ends. What it leaves unfinished stays marked.
func (a *Aggregator) Run(ctx context.Context) {
	for reclaim, failed := true, 0; ctx.Err() == nil; sleep(ctx, time.Second) {
		held, err := a.Store.DB.HoldLease(ctx, leaseName, a.Name, leaseTTL, reclaim)
		if err != nil {
			if failed%60 == 0 && ctx.Err() == nil {
				slog.Warn("aggregator cannot take its lease; summaries and jobs wait unless another aggregator has it", "error", err)
			}
			failed++
			continue
		}
		reclaim, failed = false, 0
		if held == nil {
			continue
		}
		a.lead(held.Context(), &lease{Lease: held})
		if ctx.Err() == nil {
			slog.Warn("aggregator has lost its lease, and has stopped its summaries, rollups and jobs", "cause", context.Cause(held.Context()))
		}
		held.Release()
	}
}

// worker is the state of an aggregator that holds the lease. A failure spoils it.
type worker struct {
	Config
	lease     *lease
	recent    *recentEvents
	out       *output
	unsettled *unsettledDays
	noHistory time.Time // when it last found no history to rebuild
	// marksAtOnce is how many marks held about eventsPerRebuild events of late.
	marksAtOnce int
}

// lead works until ctx, which is the lease's, ends.
func (a *Aggregator) lead(ctx context.Context, l *lease) {
	w := &worker{Config: a.Config, lease: l, recent: newRecentEvents(a.Warehouse), out: newOutput(), unsettled: newUnsettledDays(a.Warehouse)}
	w.marksAtOnce = marksPerRebuild / 8
	roller := &roller{db: a.Warehouse, lease: l, unsettled: w.unsettled, held: map[uint32]int{}}
	var rolling sync.WaitGroup
	rolling.Go(func() { roller.run(ctx) })
	if a.Beside != nil {
		rolling.Go(func() { a.Beside(ctx, roller.drop) })
	}
	leading.Set(1)
	defer leading.Set(0)
	defer rollupsWaiting.Set(0)
	defer rolling.Wait()
	go func() {
		for sleep(ctx, time.Minute); ctx.Err() == nil; sleep(ctx, time.Minute) {
			_ = a.Warehouse.CompactChanges(ctx) // passes report an outage
		}
	}()
	for failed := 0; ctx.Err() == nil; {
		began := time.Now()
		more, err := w.pass(ctx)
		roller.behind.Store(more || time.Since(began) > slowPass)
		if err != nil || !w.recent.trim() {
			w.recent, w.out = newRecentEvents(a.Warehouse), newOutput()
		}
		switch {
		case err == nil:
			failed = 0
			if !more {
				sleep(ctx, max(pollInterval, min(time.Since(began), maxRest)))
			}
		case ctx.Err() == nil:
			if failures.Inc(); failed%60 == 0 {
				slog.Warn("aggregator cannot rebuild summaries; retrying", "error", err)
			}
			failed++
			sleep(ctx, 500*time.Millisecond)
		}
	}
}

// pass rebuilds the oldest changes, and reports whether more wait.
func (w *worker) pass(ctx context.Context) (more bool, err error) {
	began := time.Now()
	changes, err := w.Warehouse.PendingChanges(ctx, marksPerPass)
	if err != nil {
		return false, err
	}
	step, marks, err := w.historyStep(ctx)
	if err != nil || len(changes.Marks)+changes.Reports.Len() == 0 && step == nil {
		return false, err
	}
	defer func() {
		if err != nil && ctx.Err() != nil {
			w.handBack(ctx, changes.Reports)
		}
	}()
	if slices.Contains(changes.Marks, warehouse.Forget) {
		w.recent, w.out = newRecentEvents(w.Warehouse), newOutput()
	}
	if marks = append(marks, changes.Marks...); len(marks)+changes.Reports.Len() > 0 {
		defer w.unsettled.beginPass()()
		if err := w.rebuild(ctx, changes, marks); err != nil {
			return false, err
		}
	}
	// Rows written without the lease may lose to the new holder's, so the
	// changes must then stay for that holder to rebuild.
	if err := w.lease.Renew(); err != nil {
		return false, err
	}
	if err := w.Warehouse.FinishChanges(ctx, changes); err != nil {
		return false, err
	}
	if step != nil && step.Before == 0 {
		if err = w.moveExpired(ctx, step); err == nil {
			err = w.markReportHistory(ctx, step)
		}
	}
	if step != nil && err == nil {
		err = w.Store.AdvanceRebuild(ctx, step)
	}
	passSeconds.Observe(time.Since(began).Seconds())
	return changes.More, err
}

// rebuild writes all that the marks feed. They include those of changes.
func (w *worker) rebuild(ctx context.Context, changes warehouse.Changes, marks []warehouse.Mark) (err error) {
	nums := map[uint32]bool{}
	for _, some := range [][]warehouse.Mark{marks, changes.Reports.Calls, changes.Reports.Readings, changes.Reports.Days} {
		for _, m := range some {
			nums[m.Org] = true
		}
	}
	r := rebuild{
		codec: codec{names: w.recent.names}, recent: w.recent, db: w.Warehouse,
		formers: map[uint32][]uint32{}, tools: map[toolQuestion]name{}, out: w.out, now: time.Now().Unix(),
	}
	// Read after the marks: a new setting is followed by marks that apply it.
	if r.orgs, err = w.Store.OrgsByNum(ctx, slices.Collect(maps.Keys(nums))); err != nil {
		return err
	}
	if r.merged, err = w.Store.Merged(ctx, slices.Collect(maps.Keys(nums))); err != nil {
		return err
	}
	for former, member := range r.merged {
		r.formers[member] = append(r.formers[member], former)
	}
	w.out.version, w.out.orgs = w.lease.nextVersion(), r.orgs
	if changes.Reports.Len() > 0 {
		derived, err := w.rebuildReports(ctx, &r, changes.Reports)
		if err != nil {
			return err
		}
		marks = append(marks, derived...)
	}
	// What is left of an expired slice must not replace its share of an open day.
	marks = slices.DeleteFunc(marks, func(m warehouse.Mark) bool { return r.orgs[m.Org] == nil || isExpired(r.orgs[m.Org], m.Slice) })
	arrivals, err := w.moveMerged(ctx, marks, r.merged)
	if err != nil {
		return err
	}
	marks = append(marks, arrivals...)
	slices.SortFunc(marks, func(a, b warehouse.Mark) int {
		return cmp.Or(compareKeys(userOf(a), userOf(b)), cmp.Compare(a.Slice, b.Slice))
	})
	marks = slices.Compact(marks)
	if err := w.recent.update(ctx, changes); err != nil {
		return err
	}
	for rest, written := marks, time.Now(); len(rest) > 0; {
		n := wholeUsers(rest, w.marksAtOnce)
		if err := r.run(ctx, rest[:n]); err != nil {
			return err
		}
		w.marksAtOnce = min(marksPerRebuild, n*eventsPerRebuild/max(r.events, 1))
		if rest = rest[n:]; w.out.size() > maxOutputBytes || time.Since(written) > maxOutputAge {
			if err := w.out.write(ctx, w.Warehouse, w.unsettled); err != nil {
				return err
			}
			written = time.Now()
		}
	}
	rebuiltSlices.Add(float64(len(marks)))
	return w.out.write(ctx, w.Warehouse, w.unsettled)
}

func userOf(m warehouse.Mark) key { return key{org: m.Org, project: m.Project, user: m.User} }

// wholeUsers returns how many of the sorted marks to rebuild together. It never
// divides a user's, so rebuilds do not depend on each other's output.
func wholeUsers(marks []warehouse.Mark, about int) int {
	users := 1
	for i := 1; i < len(marks); i++ {
		if userOf(marks[i]) != userOf(marks[i-1]) {
			if users++; users > usersPerRebuild || i >= about {
				return i
			}
		}
	}
	return len(marks)
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
