package tenant

import (
	"context"

	"github.com/jackc/pgx/v5"

	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// A new server has no SuperAdmin. Until it has one, each process prints a set-up token
// when it starts, and whoever registers with one becomes the first.

var errSetupToken = refusal.OfField(refusal.Forbidden, "invalid_setup_token", "setupToken", "is wrong or has been used; a server without a SuperAdmin prints one when it starts")

const (
	noSuperAdminSQL = `NOT EXISTS (SELECT FROM members WHERE role_id = (SELECT id FROM roles WHERE lower(name) = 'superadmin' AND org IS NULL))`
	setupTokenSQL   = `SELECT EXISTS (SELECT FROM setup_tokens WHERE hash = $1)`
)

// AwaitsSetup reports whether the installation has no SuperAdmin yet.
func (s *Store) AwaitsSetup(ctx context.Context) (awaits bool, err error) {
	err = s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`SELECT ` + noSuperAdminSQL).QueryRow(pg.Scan(&awaits))
	})
	return awaits, pg.Failure("look for a SuperAdmin", err)
}

// AddSetupToken stores a set-up token, unless there is a SuperAdmin. Each process
// prints its own, so the latest few all work until one of them is used.
func (s *Store) AddSetupToken(ctx context.Context, token Hash) (added bool, err error) {
	err = s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(pg.LockSQL, pg.SetupLock)
		b.Queue(`DELETE FROM setup_tokens WHERE hash IN (SELECT hash FROM setup_tokens ORDER BY created_at DESC OFFSET 15)`)
		b.Queue(`INSERT INTO setup_tokens (hash) SELECT $1 WHERE `+noSuperAdminSQL, token[:]).Exec(pg.ChangedOne(&added))
	})
	return added && err == nil, pg.Failure("store a set-up token", err)
}

// CheckSetupToken refuses a token that is wrong or used. It does not use it up.
func (s *Store) CheckSetupToken(ctx context.Context, token Hash) error {
	var good bool
	err := s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(setupTokenSQL, token[:]).QueryRow(pg.Scan(&good))
	})
	if err == nil && !good {
		return errSetupToken
	}
	return pg.Failure("check a set-up token", err)
}

func useSetupToken(ctx context.Context, tx pgx.Tx, token Hash) error {
	var good bool
	var b pgx.Batch
	b.Queue(pg.LockSQL, pg.SetupLock)
	b.Queue(setupTokenSQL+` AND `+noSuperAdminSQL, token[:]).QueryRow(pg.Scan(&good))
	b.Queue(`DELETE FROM setup_tokens`)
	if err := tx.SendBatch(ctx, &b).Close(); err != nil {
		return err
	}
	if !good {
		return errSetupToken
	}
	return nil
}
