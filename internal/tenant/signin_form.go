package tenant

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
)

// A browser may submit one form twice, and to different processes. The first request
// claims the form's id, does the work and stores its reply. The second finds the claim,
// and waits for that reply instead of working again.

// ClaimForm claims a form's id, and reports false if another request holds it. The claim
// lasts until it is released, or for its lifetime.
func (s *Store) ClaimForm(ctx context.Context, id Hash, lifetime time.Duration) (held bool, err error) {
	err = s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`
			INSERT INTO form_claims AS c (id, expires_at) VALUES ($1, now() + $2::interval)
			ON CONFLICT (id) DO UPDATE SET reply = NULL, expires_at = excluded.expires_at WHERE c.expires_at <= now()`, id[:], lifetime,
		).Exec(pg.ChangedOne(&held))
	})
	return held, pg.Failure("claim a form", err)
}

// ReleaseForm gives up a claim.
func (s *Store) ReleaseForm(ctx context.Context, id Hash) error {
	return pg.Failure("release a form", s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`DELETE FROM form_claims WHERE id = $1`, id[:])
	}))
}

// KeepFormReply adds a reply to a claim, and gives the claim a new lifetime.
func (s *Store) KeepFormReply(ctx context.Context, id Hash, reply []byte, lifetime time.Duration) error {
	return pg.Failure("keep a form's reply", s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`UPDATE form_claims SET reply = $2, expires_at = now() + $3::interval WHERE id = $1`, id[:], reply, lifetime)
	}))
}

// FormReply reports whether id is claimed, and returns its reply, which is nil
// while the holder works.
func (s *Store) FormReply(ctx context.Context, id Hash) (reply []byte, claimed bool, err error) {
	var replies [][]byte
	err = s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`SELECT reply FROM form_claims WHERE id = $1 AND expires_at > now()`, id[:]).Query(pg.Collect(&replies, pgx.RowTo[[]byte]))
	})
	if err != nil || len(replies) == 0 {
		return nil, false, pg.Failure("look up a form's reply", err)
	}
	return replies[0], true, nil
}
