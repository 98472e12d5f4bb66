package pg

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
)

// NilUUID sorts before every id, and is nobody'db.
const NilUUID = "00000000-0000-0000-0000-000000000000"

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
	err = db.Send(ctx, r, func(b *pgx.Batch) { b.Queue(sql, args...).Query(Collect(&found, pgx.RowToStructByPos[T])) })
	return found, Failure("read from Postgres", err)
}

// ListByAge pages through rows in the order of their creation and id, which age
// returns. sql gets those of the row before as $1 and $2, and its limit as $3.
func ListByAge[T any](ctx context.Context, db *DB, r Reach, page paging.Page, age func(T) (time.Time, string), sql string, args ...any) (*paging.List[T], error) {
	after, id, err := ParseAgeCursor(page, time.Time{})
	if err != nil {
		return nil, err
	}
	items, err := FetchRows[T](ctx, db, r, sql, append([]any{after, id, page.Size() + 1}, args...)...)
	if err != nil {
		return nil, err
	}
	return paging.NewList(page, items, func(item T) string { return AgeCursor(age(item)) }), nil
}

// AgeCursor is the place of a row in a list that is ordered by creation and id.
func AgeCursor(created time.Time, id string) string {
	return fmt.Sprintf("%d.%s", created.UnixMicro(), id)
}

// ParseAgeCursor reads the AgeCursor of a page. The first page begins at first.
func ParseAgeCursor(page paging.Page, first time.Time) (created time.Time, id string, err error) {
	if page.Cursor == "" {
		return first, NilUUID, nil
	}
	text, id, _ := strings.Cut(page.Cursor, ".")
	micros, err := strconv.ParseUint(text, 10, 56)
	if err != nil || !IsUUID(id) {
		return first, "", page.BadCursor()
	}
	return time.UnixMicro(int64(micros)), id, nil
}

// Breaks reports whether err is a violation of the named constraint or unique index.
func Breaks(err error, constraint string) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && e.ConstraintName == constraint
}

// Collect returns a callback for a queued query that stores its rows in *into.
func Collect[T any](into *[]T, scan pgx.RowToFunc[T]) func(pgx.Rows) error {
	return func(rows pgx.Rows) (err error) {
		*into, err = pgx.CollectRows(rows, scan)
		return err
	}
}

// EachRow is FetchRows for a background job's large result.
func EachRow[T any](ctx context.Context, db *DB, r Reach, each func(T) error, sql string, args ...any) error {
	return Failure("read from Postgres", db.TransactLong(ctx, r, func(ctx context.Context, tx pgx.Tx) error {
		// The last rows may wait in the connection while each is slow.
		if _, err := tx.Exec(ctx, `SELECT set_config('idle_in_transaction_session_timeout', '0', true)`); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, sql, args...) // rows carries the error
		defer rows.Close()
		for rows.Next() {
			v, err := pgx.RowToStructByPos[T](rows)
			if err == nil {
				err = each(v)
			}
			if err != nil {
				return err
			}
		}
		return rows.Err()
	}))
}

// Failure says what was being done, except in a refusal, whose text is the caller'db.
func Failure(doing string, err error) error {
	if _, ok := refusal.As(err); ok || err == nil {
		return err
	}
	return fmt.Errorf("%s: %w", doing, err)
}

// IsUUID reports whether Postgres would take the text as one.
var IsUUID = regexp.MustCompile(`^[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}$`).MatchString

// IsText reports whether Postgres would take s as text.
func IsText(s string) bool { return utf8.ValidString(s) && !strings.ContainsRune(s, 0) }
