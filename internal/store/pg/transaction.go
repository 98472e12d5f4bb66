package pg

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"sluice/internal/lib/refusal"
)

// Reach says whose rows a transaction sees. The zero value sees nobody's.
type Reach struct {
	Org uint32
	All bool
}

// AllOrgs reaches across tenants.
var AllOrgs = Reach{All: true}

// OneOrg reaches the rows of the organization with that number.
func OneOrg(num uint32) Reach { return Reach{Org: num} }

// enterSQL begins every transaction. It sets the role and the Reach, and each setting
// ends with the transaction.
//
// Plans are cached, because planning under row-level security costs more than most
// statements do. Sequential scans are off, because a plan cached while a table was tiny
// would later scan it once for each row of a bulk insert.
const enterSQL = `
	SELECT set_config('role', $1, true),
	       set_config('sluice.org', $2::bigint::text, true),
	       set_config('sluice.all_orgs', CASE WHEN $3 THEN 'on' ELSE 'off' END, true),
	       set_config('enable_seqscan', 'off', true),
	       set_config('plan_cache_mode', 'force_generic_plan', true),
	       set_config('jit', 'off', true),
	       set_config('idle_in_transaction_session_timeout', '10s', true)`

// Send runs the statements that queue adds as one transaction, in one round trip.
func (db *DB) Send(ctx context.Context, r Reach, queue func(*pgx.Batch)) error {
	ctx, cancel := context.WithTimeout(ctx, CallTimeout)
	defer cancel()
	var b pgx.Batch
	b.Queue(enterSQL, db.role, r.Org, r.All)
	queue(&b)
	return overLimit(db.pool.SendBatch(ctx, &b).Close())
}

// Transact runs a transaction whose later statements depend on earlier answers.
func (db *DB) Transact(ctx context.Context, r Reach, run func(context.Context, pgx.Tx) error) error {
	return db.transactWithin(ctx, CallTimeout, r, run)
}

// TransactLong is Transact for a background job, with half an hour to finish.
func (db *DB) TransactLong(ctx context.Context, r Reach, run func(context.Context, pgx.Tx) error) error {
	return db.transactWithin(ctx, longTimeout, r, run)
}

func (db *DB) transactWithin(ctx context.Context, timeout time.Duration, r Reach, run func(context.Context, pgx.Tx) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return overLimit(pgx.BeginFunc(ctx, db.pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, enterSQL, db.role, r.Org, r.All); err != nil {
			return err
		}
		return run(ctx, tx)
	}))
}

// AsOwner runs a transaction across tenants, as the URL's own role and for as long as it takes.
func (db *DB) AsOwner(ctx context.Context, options pgx.TxOptions, run func(pgx.Tx) error) error {
	return pgx.BeginTxFunc(ctx, db.pool, options, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SET LOCAL sluice.all_orgs = 'on'; SET LOCAL timezone = 'UTC'; SET LOCAL datestyle = 'ISO'`); err != nil {
			return err
		}
		return run(tx)
	})
}

// LockSQL takes one of the installation's advisory locks, which follow it here, and holds
// it until the transaction ends. Its first key spells "Sluc" in ASCII, and the other
// packages' keys spell words in the same way.
const (
	LockSQL = `SELECT pg_advisory_xact_lock(x'536c7563'::integer, $1)`

	grantLock      = 1
	SigningKeyLock = 2
	SetupLock      = 3
	PruneLock      = 4
	migrateLock    = 5
)

// Failure wraps an error with what was being done. It leaves nil alone, and also a
// refusal, whose text is meant for the caller.
func Failure(doing string, err error) error {
	if _, ok := refusal.As(err); ok || err == nil {
		return err
	}
	return fmt.Errorf("%s: %w", doing, err)
}

// Breaks reports whether err is a violation of the named constraint or unique index.
func Breaks(err error, constraint string) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && e.ConstraintName == constraint
}
