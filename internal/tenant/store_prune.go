package tenant

import (
	"context"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
)

// Prune deletes old rows of the change feed, and expired form claims, usage reports,
// sign-ins and refresh tokens. It leaves a row in the feed that names the last change
// deleted, so that a process that was cut off learns that it missed some. The limits keep
// each call short; the next call takes the rest.
func (s *Store) Prune(ctx context.Context) error {
	return s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(pg.LockSQL, pg.PruneLock)
		b.Queue(`
			WITH gone AS (
				DELETE FROM changes
				WHERE at < now() - interval '1 hour' AND xid < pg_snapshot_xmin(pg_current_snapshot())
				RETURNING xid
			)
			INSERT INTO changes (kind, key) SELECT 'pruned', xid::text FROM gone ORDER BY gone.xid DESC LIMIT 1`)
		b.Queue(`DELETE FROM form_claims WHERE expires_at < now()`)
		b.Queue(`DELETE FROM collectors WHERE at < now() - interval '7 days'`)
		b.Queue(`DELETE FROM sign_ins WHERE id = ANY(ARRAY(SELECT id FROM sign_ins WHERE expires_at < now() LIMIT 2000))`)
		b.Queue(`
			DELETE FROM refresh_tokens
			WHERE hash = ANY(ARRAY(SELECT hash FROM refresh_tokens WHERE used_at < now() - $1::interval LIMIT 20000))`, signInLifetime)
	})
}
