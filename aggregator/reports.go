package aggregator

import (
	"context"
	"slices"
	"time"

	"sluice/internal/reconcile"
	"sluice/internal/store/warehouse"
)

const (
	// readingDaysAtOnce bounds the readings that are in memory together.
	readingDaysAtOnce = 200
	// handBackTimeout bounds how long handBack can delay a stop.
	handBackTimeout = 2 * time.Second
)

// reconcileReports applies the changes to OpenTelemetry's reports. Calls become events, and
// it returns the marks of those. Readings become rows of daily with a source of their own.
func (r *rebuild) reconcileReports(ctx context.Context, changes warehouse.ReportChanges) ([]warehouse.Mark, error) {
	if changes.Len() == 0 {
		return nil, nil
	}
	reconciler := reconcile.Reconciler{Warehouse: r.db, Rules: r.rules, Merges: r.merges, Names: r.names, Summer: r.summer}
	marks, err := reconciler.SettleCalls(ctx, changes.Calls)
	if err != nil {
		return nil, err
	}
	for _, m := range marks {
		r.recent.forgetSlice(m)
	}

	days, err := reconciler.ChangedDays(ctx, changes.Readings, changes.Days)
	if err != nil {
		return nil, err
	}
	for some := range slices.Chunk(days, readingDaysAtOnce) {
		sums, err := reconciler.SumReadings(ctx, some)
		if err != nil {
			return nil, err
		}
		for _, k := range some {
			r.out.addDaily(k, sourceReadings, sums[k].Entries, r.names)
		}
		if r.out.size() > maxOutputBytes {
			if err := r.write(ctx); err != nil {
				return nil, err
			}
		}
	}
	return marks, nil
}

// handBack marks reports again after the lease was lost. The next holder may have
// finished them already, and writes no row where it finds nothing to change, so
// none of its rows would beat one that this process wrote late.
func (w *worker) handBack(ctx context.Context, changes warehouse.ReportChanges) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), handBackTimeout)
	defer cancel()
	_ = w.Warehouse.MarkReportsChanged(ctx, changes) // if ClickHouse is down, the late write failed too
}
