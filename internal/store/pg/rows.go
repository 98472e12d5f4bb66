package pg

import (
	"context"
	"errors"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// NilUUID sorts before every id, and is never the id of anything.
const NilUUID = "00000000-0000-0000-0000-000000000000"

// IsUUID reports whether Postgres would take the text as one.
var IsUUID = regexp.MustCompile(`^[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}$`).MatchString

// IsText reports whether Postgres would take s as text.
func IsText(s string) bool { return utf8.ValidString(s) && !strings.ContainsRune(s, 0) }

// UUIDOrNull makes text that is no UUID match no row, rather than fail the query.
func UUIDOrNull(id string) *string {
	if !IsUUID(id) {
		return nil
	}
	return &id
}

// OneRow reads a row whose columns are T's fields, or fails with missing.
func OneRow[T any](ctx context.Context, tx pgx.Tx, missing error, sql string, args ...any) (T, error) {
	rows, _ := tx.Query(ctx, sql, args...) // rows carries the error
	v, err := pgx.CollectOneRow(rows, pgx.RowToStructByPos[T])
	if errors.Is(err, pgx.ErrNoRows) {
		return v, missing
	}
	return v, err
}

// FetchRow is OneRow in a transaction of its own.
func FetchRow[T any](ctx context.Context, db *DB, r Reach, missing error, sql string, args ...any) (v T, err error) {
	found, err := FetchRows[T](ctx, db, r, sql, args...)
	if err != nil {
		return v, err
	}
	if len(found) == 0 {
		return v, missing
	}
	return found[0], nil
}

// FetchRows reads all the rows of a query, in a transaction of its own.
func FetchRows[T any](ctx context.Context, db *DB, r Reach, sql string, args ...any) (found []T, err error) {
	err = db.Send(ctx, r, func(b *pgx.Batch) {
		b.Queue(sql, args...).Query(Collect(&found, pgx.RowToStructByPos[T]))
	})
	return found, Failure("read from Postgres", err)
}

// Collect returns a callback for a queued query that stores its rows in *into.
func Collect[T any](into *[]T, scan pgx.RowToFunc[T]) func(pgx.Rows) error {
	return func(rows pgx.Rows) (err error) {
		*into, err = pgx.CollectRows(rows, scan)
		return err
	}
}

// Scan returns a callback for a queued query that stores its one row's columns in dest.
func Scan(dest ...any) func(pgx.Row) error {
	return func(row pgx.Row) error { return row.Scan(dest...) }
}

// ChangedOne returns a callback for a queued statement that notes whether it changed exactly one row.
func ChangedOne(changed *bool) func(pgconn.CommandTag) error {
	return func(tag pgconn.CommandTag) error {
		*changed = tag.RowsAffected() == 1
		return nil
	}
}

// EachRow calls each for every row of a query, without keeping them. It is for a
// background job's large result.
func EachRow[T any](ctx context.Context, db *DB, r Reach, each func(T) error, sql string, args ...any) error {
	return Failure("read from Postgres", db.TransactLong(ctx, r, func(ctx context.Context, tx pgx.Tx) error {
		// Postgres counts the transaction as idle once it has sent the last row, though a
		// slow caller may still be reading.
		if _, err := tx.Exec(ctx, `SELECT set_config('idle_in_transaction_session_timeout', '0', true)`); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, sql, args...) // rows carries the error
		defer rows.Close()
		for rows.Next() {
			v, err := pgx.RowToStructByPos[T](rows)
			if err != nil {
				return err
			}
			if err := each(v); err != nil {
				return err
			}
		}
		return rows.Err()
	}))
}
