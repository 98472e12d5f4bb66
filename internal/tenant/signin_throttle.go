package tenant

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
)

// The login throttle is made of leaky buckets, which package auth names and sizes. A
// bucket is stored as the time at which it will be empty, so it drains without being
// written. Its backlog is how far off that time is.

// Backlogs says how long each leaky bucket will take to empty. An empty one is left out.
func (s *Store) Backlogs(ctx context.Context, buckets ...Hash) (map[Hash]time.Duration, error) {
	backlogs := map[Hash]time.Duration{}
	err := s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`SELECT key, empty_at - now() FROM throttles WHERE key = ANY($1)`, hashBytes(buckets)).Query(func(rows pgx.Rows) error {
			var key []byte
			var backlog time.Duration
			_, err := pgx.ForEachRow(rows, []any{&key, &backlog}, func() error {
				if backlog > 0 {
					backlogs[Hash(key)] = backlog
				}
				return nil
			})
			return err
		})
	})
	return backlogs, pg.Failure("read the login throttle", err)
}

// Charge is an addition to a bucket. Lasts is how long it takes to drain.
type Charge struct {
	Bucket Hash
	Lasts  time.Duration
}

// WrongPassword is one failed attempt.
type WrongPassword struct {
	// Charges lock their buckets in turn. To avoid a deadlock, every caller must give
	// the kinds of bucket in the same order.
	Charges []Charge
	// AccountID, if not empty, has the attempt audited, in the organization that a
	// login with OrganizationID would have reached, or else in the account's first.
	AccountID, OrganizationID string
}

// CountWrongPassword charges the buckets and audits the attempt. It commits once whether
// or not the account exists, so that its timing says little about that.
func (s *Store) CountWrongPassword(ctx context.Context, w WrongPassword) error {
	return pg.Failure("count a wrong password", s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		var b pgx.Batch
		for _, c := range w.Charges {
			b.Queue(`
				INSERT INTO throttles AS t (key, empty_at) VALUES ($1, now() + $2::interval)
				ON CONFLICT (key) DO UPDATE SET empty_at = greatest(t.empty_at, now()) + $2::interval`, c.Bucket[:], c.Lasts)
		}
		if err := tx.SendBatch(ctx, &b).Close(); err != nil || w.AccountID == "" {
			return err
		}
		target, err := pgx.CollectOneRow(membership(ctx, tx, w.AccountID, w.OrganizationID), scanTokenScope)
		if errors.Is(err, pgx.ErrNoRows) {
			target, err = pgx.CollectOneRow(membership(ctx, tx, w.AccountID, ""), scanTokenScope)
		}
		if errors.Is(err, pgx.ErrNoRows) {
			return nil
		}
		if err != nil {
			return err
		}
		return auditAbout(ctx, tx, target, "auth.login_failed", map[string]string{"method": "password"})
	}))
}

// SetBacklogs makes each bucket hold just its charge.
func (s *Store) SetBacklogs(ctx context.Context, charges ...Charge) error {
	return pg.Failure("reset the login throttle", s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		for _, c := range charges {
			b.Queue(`
				INSERT INTO throttles (key, empty_at) VALUES ($1, now() + $2::interval)
				ON CONFLICT (key) DO UPDATE SET empty_at = excluded.empty_at`, c.Bucket[:], c.Lasts)
		}
	}))
}
