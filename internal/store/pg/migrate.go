package pg

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"sluice/internal/lib/pace"
	"sluice/schemas"
)

// migrateTimeout includes the wait for another process's migration.
const migrateTimeout = 5 * time.Minute

// Migrate brings the schema up to date and sets up the confined role. Open calls it after
// Connect.
func (db *DB) Migrate(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, migrateTimeout)
	defer cancel()
	if err := db.MigrateTo(ctx, 0); err != nil {
		return err
	}
	if err := db.extendAudit(ctx); err != nil {
		slog.Warn("the audit log keeps a new year in its default partition until the next start", "error", err)
	}
	if err := db.confine(ctx); err != nil {
		return err
	}
	err := db.pool.QueryRow(ctx, `SELECT pg_current_snapshot()::text`).Scan(&db.opened)
	return Failure("read Postgres's snapshot", err)
}

// MigrateTo takes the schema up to a version, or with 0 to the latest, and does nothing
// else.
func (db *DB) MigrateTo(ctx context.Context, version int64) error {
	files, err := fs.Sub(schemas.Postgres, "postgres")
	if err != nil {
		return err
	}
	sqlDB := stdlib.OpenDBFromPool(db.pool)
	defer func() { _ = sqlDB.Close() }() // the pool keeps the connections
	migrations, err := goose.NewProvider(goose.DialectPostgres, sqlDB, files)
	if err != nil {
		return fmt.Errorf("read the Postgres migrations: %w", err)
	}
	found, known, err := migrations.GetVersions(ctx)
	if err != nil {
		return fmt.Errorf("read the Postgres schema's version: %w", explainPooler(err))
	}
	if newest := max(found, version); newest > known {
		return fmt.Errorf("the Postgres schema is version %d, but this sluice knows only up to %d; run a newer sluice", newest, known)
	}
	wanted := cmp.Or(version, known)
	if found >= wanted {
		return nil
	}
	holder, err := pgx.ConnectConfig(ctx, db.pool.Config().ConnConfig)
	if err != nil {
		return fmt.Errorf("connect to Postgres to lock its schema: %s", lastLine(err))
	}
	defer holder.Close(context.WithoutCancel(ctx)) // which frees the lock
	if err := lockSchema(ctx, holder); err != nil {
		return fmt.Errorf("lock the Postgres schema: %w", explainPooler(err))
	}
	if _, err := migrations.UpTo(ctx, wanted); err != nil {
		return fmt.Errorf("migrate Postgres: %w", explainPooler(err))
	}
	return nil
}

// lockSchema waits for other processes' migrations, and leaves conn in a transaction that
// holds the lock.
//
// Both choices here are for PgBouncer's transaction mode. The lock belongs to a
// transaction, because PgBouncer hands a session to other clients. It polls instead of
// blocking, because a blocked client would keep a connection that the migrating process
// may need.
func lockSchema(ctx context.Context, conn *pgx.Conn) error {
	const trySQL = `
		SELECT pg_try_advisory_xact_lock(x'536c7563'::integer, $1)
		FROM set_config('idle_in_transaction_session_timeout', '0', true)`
	return pace.Until(ctx, 100*time.Millisecond, func() (locked bool, err error) {
		tx, err := conn.Begin(ctx)
		if err != nil {
			return false, err
		}
		err = tx.QueryRow(ctx, trySQL, migrateLock).Scan(&locked)
		if err != nil || locked {
			return locked, err
		}
		return false, tx.Rollback(ctx)
	})
}

// explainPooler says what to do about the errors of a pooler that hands one
// client's prepared statements to another.
func explainPooler(err error) error {
	const unknownStatement, duplicateStatement = "26000", "42P05"
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || e.Code != unknownStatement && e.Code != duplicateStatement {
		return err
	}
	return errors.New("prepared statements do not last, as happens behind PgBouncer in transaction mode; " +
		"set its max_prepared_statements, or add default_query_exec_mode=cache_describe to the Postgres URL")
}
