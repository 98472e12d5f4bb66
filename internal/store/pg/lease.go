package pg

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/lib/pace"
)

// UpkeepLease is held by whatever deletes stored data, and by a backup, which must
// not see a deletion half done.
const UpkeepLease = "upkeep"

// Lease is the right to do a named piece of work, which one process holds at a time. It
// renews itself until it is released.
//
// Postgres keeps the holder and the expiry, by its own clock. A holder that cannot reach
// Postgres must stop before anyone else can start, so it also runs a local timer. The
// timer counts from just before each successful request was sent, and so ends the lease's
// Context no later than Postgres lets the lease expire.
type Lease struct {
	// Epoch is higher than that of every holder before.
	Epoch uint32

	db   *DB
	name string
	ttl  time.Duration
	ctx  context.Context
	end  context.CancelCauseFunc
	// lapse ends ctx at the earliest moment at which another process could take over.
	lapse *time.Timer
}

// HoldLease takes the named lease and keeps renewing it. It returns nil if another
// process holds the lease. With reclaim, a holder that has restarted takes its lease back
// without waiting for it to expire.
func (db *DB) HoldLease(ctx context.Context, name, holder string, ttl time.Duration, reclaim bool) (*Lease, error) {
	asked := time.Now()
	epoch, ok, err := db.takeLease(ctx, name, holder, ttl, reclaim)
	if err != nil || !ok {
		return nil, err
	}
	l := &Lease{Epoch: epoch, db: db, name: name, ttl: ttl}
	l.ctx, l.end = context.WithCancelCause(ctx)
	l.lapse = time.AfterFunc(ttl-time.Since(asked), func() {
		l.end(fmt.Errorf("the lease %s could not be renewed in Postgres for %s", name, ttl))
	})
	// At five renewals in each lifetime, a few can fail without losing the lease.
	go pace.Every(l.ctx, ttl/5, "renew the lease "+name, func(context.Context) error { return l.Renew() })
	return l, nil
}

// Context ends once the lease is released, lost, or no longer surely held. Its cause says which.
func (l *Lease) Context() context.Context { return l.ctx }

// Renew succeeds only if nobody else has held the lease since it was taken.
func (l *Lease) Renew() error {
	asked := time.Now()
	ok, err := l.db.renewLease(l.ctx, l.name, l.Epoch, l.ttl)
	if err != nil {
		return err
	}
	if !ok {
		l.end(fmt.Errorf("another process has taken the lease %s", l.name))
		return context.Cause(l.ctx)
	}
	l.lapse.Reset(l.ttl - time.Since(asked))
	return nil
}

// Release lets another process take the lease at once.
func (l *Lease) Release() {
	l.end(nil)
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = l.db.releaseLease(ctx, l.name, l.Epoch) // otherwise it expires
}

// WithLease waits for the named lease, and holds it while work runs. work's
// context ends if it is lost.
func (db *DB) WithLease(ctx context.Context, name string, work func(context.Context) error) error {
	const ttl = 2 * CallTimeout // outlasts one renewal that times out
	var l *Lease
	err := pace.Until(ctx, 250*time.Millisecond, func() (held bool, err error) {
		l, err = db.HoldLease(ctx, name, "", ttl, false)
		return l != nil, err
	})
	if err != nil {
		return err
	}
	defer l.Release()
	err = work(l.ctx)
	if lost := context.Cause(l.ctx); lost != nil {
		return lost
	}
	return err
}

// takeLease takes the named lease if it is free or expired, or if reclaim is set and
// holder was the last to have it. Each take has a higher epoch than the one before, and
// no lower than the Unix time in seconds.
func (db *DB) takeLease(ctx context.Context, name, holder string, ttl time.Duration, reclaim bool) (epoch uint32, ok bool, err error) {
	var taken []uint32
	err = db.Send(ctx, AllOrgs, func(b *pgx.Batch) {
		b.Queue(`
			INSERT INTO leases AS l (name, holder, epoch, expires_at)
			VALUES ($1, $2, floor(extract(epoch FROM now())), now() + $3::interval)
			ON CONFLICT (name) DO UPDATE
			SET holder = excluded.holder, epoch = greatest(l.epoch + 1, excluded.epoch), expires_at = excluded.expires_at
			WHERE l.holder IS NULL OR l.expires_at <= now() OR $4 AND l.holder = excluded.holder
			RETURNING epoch`, name, holder, ttl, reclaim,
		).Query(Collect(&taken, pgx.RowTo[uint32]))
	})
	if err != nil {
		return 0, false, fmt.Errorf("take lease %s: %w", name, err)
	}
	if len(taken) == 0 {
		return 0, false, nil
	}
	return taken[0], true, nil
}

// renewLease extends the lease, even an expired one, unless it has since been
// taken again or released.
func (db *DB) renewLease(ctx context.Context, name string, epoch uint32, ttl time.Duration) (ok bool, err error) {
	err = db.Send(ctx, AllOrgs, func(b *pgx.Batch) {
		b.Queue(`
			UPDATE leases SET expires_at = now() + $3::interval
			WHERE name = $1 AND epoch = $2 AND holder IS NOT NULL`, name, epoch, ttl,
		).Exec(ChangedOne(&ok))
	})
	if err != nil {
		return false, fmt.Errorf("renew lease %s: %w", name, err)
	}
	return ok, nil
}

// releaseLease frees the lease, if epoch is still its current one.
func (db *DB) releaseLease(ctx context.Context, name string, epoch uint32) error {
	err := db.Send(ctx, AllOrgs, func(b *pgx.Batch) {
		b.Queue(`UPDATE leases SET holder = NULL WHERE name = $1 AND epoch = $2`, name, epoch)
	})
	if err != nil {
		return fmt.Errorf("release lease %s: %w", name, err)
	}
	return nil
}
