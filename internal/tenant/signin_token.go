package tenant

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/store/pg"
)

// SigningKey is a key that signs tokens.
type SigningKey struct {
	ID string
	// Private is in PKCS #8 form.
	Private []byte
}

// SigningKeys returns the installation's keys, newest first. If there is none it
// stores one from generate; processes that do so at once all get the same one.
func (s *Store) SigningKeys(ctx context.Context, generate func() ([]byte, error)) ([]SigningKey, error) {
	var keys []SigningKey
	read := func(b *pgx.Batch) {
		b.Queue(`SELECT id, private_key FROM signing_keys ORDER BY created_at DESC`).
			Query(pg.Collect(&keys, pgx.RowToStructByPos[SigningKey]))
	}
	if err := s.DB.Send(ctx, pg.AllOrgs, read); err != nil {
		return nil, fmt.Errorf("read signing keys: %w", err)
	}
	if len(keys) > 0 {
		return keys, nil
	}
	private, err := generate()
	if err != nil {
		return nil, fmt.Errorf("generate a signing key: %w", err)
	}
	err = s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(pg.LockSQL, pg.SigningKeyLock)
		b.Queue(`INSERT INTO signing_keys (private_key) SELECT $1 WHERE NOT EXISTS (SELECT FROM signing_keys)`, private)
		read(b)
	})
	if err != nil {
		return nil, fmt.Errorf("store a signing key: %w", err)
	}
	return keys, nil
}

// TokenState is what a process must know to judge a token without asking Postgres.
type TokenState struct {
	// Keys are all that verify, newest first.
	Keys []SigningKey
	// Ended are the ids of sign-ins that were cut short since the last call.
	Ended []string
	// Position is for the next call.
	Position string
}

// outlivedSQL holds for a signing key k that was replaced more than $1 ago.
const outlivedSQL = `EXISTS (SELECT FROM signing_keys WHERE created_at > k.created_at AND created_at < now() - $1::interval)`

// TokenState reads the signing keys, and the sign-ins that ended since position, which is
// empty at first. It leaves out what is older than any token can be, and lists at most
// limit sign-ins.
func (s *Store) TokenState(ctx context.Context, position string, tokenAge time.Duration, limit int) (state TokenState, err error) {
	err = s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		// The snapshot comes first, so a row may be read twice but is never missed.
		b.Queue(`SELECT pg_current_snapshot()::text`).QueryRow(pg.Scan(&state.Position))
		b.Queue(`
			SELECT id FROM ended_sign_ins
			WHERE xid >= pg_snapshot_xmin($1::text::pg_snapshot) AND NOT pg_visible_in_snapshot(xid, $1::text::pg_snapshot)
			  AND at > now() - $2::interval
			LIMIT $3`, cmp.Or(position, "1:1:"), tokenAge, limit).Query(pg.Collect(&state.Ended, pgx.RowTo[string]))
		b.Queue(`SELECT id, private_key FROM signing_keys k WHERE NOT `+outlivedSQL+` ORDER BY created_at DESC`, tokenAge).
			Query(pg.Collect(&state.Keys, pgx.RowToStructByPos[SigningKey]))
	})
	return state, pg.Failure("read signing keys and ended sign-ins", err)
}

// PruneSignIns deletes what no token younger than tokenAge needs, and empty throttles.
func (s *Store) PruneSignIns(ctx context.Context, tokenAge time.Duration) error {
	return pg.Failure("delete old signing keys and throttles", s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(pg.LockSQL, pg.SigningKeyLock)
		b.Queue(`DELETE FROM signing_keys k WHERE `+outlivedSQL, tokenAge)
		b.Queue(`DELETE FROM ended_sign_ins WHERE at < now() - $1::interval`, tokenAge)
		b.Queue(`
			DELETE FROM throttles
			WHERE key = ANY(ARRAY(SELECT key FROM throttles WHERE empty_at < now() LIMIT 50000 FOR UPDATE SKIP LOCKED))`)
	}))
}

// RotateSigningKey makes private the key that signs, and returns its id. With
// dropOld the others stop verifying, and the sign-ins that have switched end,
// since switching is how a forged token would have got a refresh token.
//
// It is audited in each organization that has a SuperAdmin, or else under
// organization 0, which is nobody's.
func (s *Store) RotateSigningKey(ctx context.Context, private []byte, dropOld bool) (id string, err error) {
	err = s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		var b pgx.Batch
		b.Queue(pg.LockSQL, pg.SigningKeyLock)
		if dropOld {
			b.Queue(`DELETE FROM signing_keys`)
			b.Queue(`DELETE FROM sign_ins WHERE switched`)
		}
		b.Queue(`INSERT INTO signing_keys (private_key, created_at) VALUES ($1, clock_timestamp()) RETURNING id`, private).
			QueryRow(pg.Scan(&id))
		if err := tx.SendBatch(ctx, &b).Close(); err != nil {
			return err
		}
		return audit.RecordForInstallation(ctx, tx, audit.Action{
			Name: "signing_key.rotate", EntityType: "signing_key", EntityID: id,
			Details: map[string]string{"dropOld": strconv.FormatBool(dropOld)},
		})
	})
	return id, pg.Failure("rotate the signing key", err)
}
