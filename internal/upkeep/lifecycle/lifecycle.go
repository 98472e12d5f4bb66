// Package lifecycle runs the jobs that erase, expire, move and archive what is stored.
//
// They run beside the aggregator that holds the lease. Each is safe to repeat from
// its beginning, and is tried again until it has completed.
package lifecycle

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"sluice/internal/job"
	"sluice/internal/store/pg"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
	"sluice/internal/upkeep/archive"
)

// keepJobs is how long a finished job can be looked up. Its audit entries remain.
const keepJobs = 30 * 24 * time.Hour

// Config holds what a Keeper works on.
type Config struct {
	Store     *tenant.Store
	Warehouse *warehouse.DB
	Tiers     warehouse.Tiers
	// AuditYears is how long the audit log is kept, at least.
	AuditYears int
	// Archive, unless nil, gets the audit log's closed days.
	Archive *archive.Archive
}

// DropRollups is the aggregator's.
type DropRollups = func(ctx context.Context, org uint32) (release func(), err error)

type keeper struct {
	Config
	dropRollups DropRollups
}

// Run works until ctx ends.
func (c Config) Run(ctx context.Context, dropRollups DropRollups) {
	k := &keeper{c, dropRollups}
	var running sync.WaitGroup
	defer running.Wait()
	for kind, work := range map[string]func(context.Context, *job.Attempt) error{
		job.KindErasure:   k.alone(k.erase),
		job.KindRetention: k.alone(k.expire),
		job.KindTiers:     k.setTiers,
		job.KindArchive:   k.archive,
	} {
		worker := job.NewWorker(job.Config{Queue: c.Store.Jobs, Kind: kind, AtOnce: 1, Keep: keepJobs, Persistent: true, Work: work})
		running.Go(func() { worker.Run(ctx) })
	}
	for ctx.Err() == nil {
		rest := 10 * time.Minute
		if err := k.schedule(ctx); err != nil && ctx.Err() == nil {
			slog.Warn("cannot schedule retention and archiving; retrying", "error", err)
			rest = 10 * time.Second
		}
		select {
		case <-ctx.Done():
		case <-time.After(rest):
		}
	}
}

// schedule queues the installation's jobs that are due.
func (k *keeper) schedule(ctx context.Context) error {
	if set, err := k.Warehouse.HasTiers(ctx, k.Tiers); err != nil {
		return err
	} else if !set {
		if err := k.Store.Jobs.Schedule(ctx, job.KindTiers, 0); err != nil {
			return err
		}
	}
	if due, err := k.archiveDue(ctx); err != nil {
		return err
	} else if due {
		if err := k.Store.Jobs.Schedule(ctx, job.KindArchive, 0); err != nil {
			return err
		}
	}
	return k.Store.Jobs.Schedule(ctx, job.KindRetention, 24*time.Hour)
}

// alone keeps work apart from a backup, and from other work that deletes.
func (k *keeper) alone(work func(context.Context, *job.Attempt) error) func(context.Context, *job.Attempt) error {
	return func(ctx context.Context, a *job.Attempt) error {
		a.Begin("Waiting for a backup or another job", 0)
		return k.Store.DB.WithLease(ctx, pg.UpkeepLease, func(ctx context.Context) error { return work(ctx, a) })
	}
}
