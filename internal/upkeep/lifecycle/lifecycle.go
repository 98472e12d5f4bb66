// Package lifecycle runs the jobs that erase, expire, move and archive what is stored.
//
// They run beside the aggregator that holds the lease. Each is safe to repeat from
// its beginning, and is tried again until it has completed.
//
// The pipeline does not stop for them. So a job that deletes first waits until the
// processors and the aggregator can write no more of those rows, and it completes only
// once the rows have left the disk.
package lifecycle

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"sluice/internal/job"
	"sluice/internal/lib/pace"
	"sluice/internal/store/pg"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
	"sluice/internal/upkeep/archive"
)

const (
	// keepJobs is how long a finished job can be looked up. Its audit entries remain.
	keepJobs = 30 * 24 * time.Hour
	// retentionEvery is a day, because events expire a whole day at a time.
	retentionEvery = 24 * time.Hour
	// Nothing that is scheduled here is urgent, so Run looks for it seldom. After a
	// failure it looks again sooner, so that a short outage costs no more than itself.
	scheduleEvery = 10 * time.Minute
	scheduleRetry = 10 * time.Second
)

// Config holds what the jobs work on.
type Config struct {
	Store     *tenant.Store
	Warehouse *warehouse.DB
	Tiers     warehouse.Tiers
	// AuditYears is how long the audit log is kept, at least.
	AuditYears int
	// Archive, unless nil, gets the audit log's closed days.
	Archive *archive.Archive
	// JobHeartbeat, unless 0, replaces the default of job.Config.Heartbeat.
	JobHeartbeat time.Duration
}

// DropRollups deletes an organization's rollups, and has no new ones made until release
// is called, as it must be after an error too. The aggregator supplies it.
type DropRollups = func(ctx context.Context, org uint32) (release func(), err error)

// keeper does the work of the jobs.
type keeper struct {
	Config
	dropRollups DropRollups
}

// Run works until ctx ends.
func (c Config) Run(ctx context.Context, dropRollups DropRollups) {
	k := &keeper{Config: c, dropRollups: dropRollups}
	workByKind := map[string]work{
		job.KindErasure:   k.exclusive(k.erase),
		job.KindRetention: k.exclusive(k.expire),
		job.KindTiers:     k.setTiers,
		job.KindArchive:   k.archive,
	}
	var running sync.WaitGroup
	defer running.Wait()
	for kind, work := range workByKind {
		worker := job.NewWorker(job.Config{
			Queue: c.Store.Jobs, Kind: kind, Work: work,
			AtOnce: 1, Keep: keepJobs, Persistent: true, Heartbeat: c.JobHeartbeat,
		})
		running.Go(func() { worker.Run(ctx) })
	}
	for ctx.Err() == nil {
		pause := scheduleEvery
		if err := k.schedule(ctx); err != nil && ctx.Err() == nil {
			slog.Warn("cannot schedule retention and archiving; retrying", "error", err)
			pause = scheduleRetry
		}
		if err := pace.Sleep(ctx, pause); err != nil {
			return
		}
	}
}

// schedule queues the installation's jobs that are due.
func (k *keeper) schedule(ctx context.Context) error {
	hasTiers, err := k.Warehouse.HasTiers(ctx, k.Tiers)
	if err != nil {
		return err
	}
	if !hasTiers {
		if err := k.Store.Jobs.Schedule(ctx, job.KindTiers, 0); err != nil {
			return err
		}
	}
	backlog, err := k.archiveBacklog(ctx)
	if err != nil {
		return err
	}
	if backlog.waiting {
		if err := k.Store.Jobs.Schedule(ctx, job.KindArchive, 0); err != nil {
			return err
		}
	}
	return k.Store.Jobs.Schedule(ctx, job.KindRetention, retentionEvery)
}

// work makes one attempt at a job.
type work = func(context.Context, *job.Attempt) error

// exclusive keeps work apart from a backup, and from other work that deletes.
func (k *keeper) exclusive(w work) work {
	return func(ctx context.Context, a *job.Attempt) error {
		a.Begin("Waiting for a backup or another job", 0)
		return k.Store.DB.WithLease(ctx, pg.UpkeepLease, func(ctx context.Context) error { return w(ctx, a) })
	}
}
