package tenant

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
)

// uuidOrNull makes text that is no UUID match no row, rather than fail the query.
func uuidOrNull(id string) *string {
	if !isUUID(id) {
		return nil
	}
	return &id
}

// oneRow reads a row whose columns are T's fields, or fails with missing.
func oneRow[T any](ctx context.Context, tx pgx.Tx, missing error, sql string, args ...any) (T, error) {
	rows, _ := tx.Query(ctx, sql, args...) // rows carries the error
	v, err := pgx.CollectOneRow(rows, pgx.RowToStructByPos[T])
	if errors.Is(err, pgx.ErrNoRows) {
		return v, missing
	}
	return v, err
}

// fetchRow is oneRow in a transaction of its own.
func fetchRow[T any](ctx context.Context, s *Store, r reach, missing error, sql string, args ...any) (v T, err error) {
	found, err := fetchRows[T](ctx, s, r, sql, args...)
	if err != nil {
		return v, err
	}
	if len(found) == 0 {
		return v, missing
	}
	return found[0], nil
}

func fetchRows[T any](ctx context.Context, s *Store, r reach, sql string, args ...any) (found []T, err error) {
	err = s.send(ctx, r, func(b *pgx.Batch) { b.Queue(sql, args...).Query(collect(&found, pgx.RowToStructByPos[T])) })
	return found, failure("read from Postgres", err)
}

// listByAge pages through rows in the order of their creation and id, which age
// returns. sql gets those of the row before as $1 and $2, and its limit as $3.
func listByAge[T any](ctx context.Context, s *Store, r reach, page paging.Page, age func(T) (time.Time, string), sql string, args ...any) (*paging.List[T], error) {
	after, id := time.Time{}, "00000000-0000-0000-0000-000000000000"
	if page.Cursor != "" {
		var text string
		text, id, _ = strings.Cut(page.Cursor, ".")
		micros, err := strconv.ParseUint(text, 10, 56)
		if err != nil || !isUUID(id) {
			return nil, foreignCursor(page)
		}
		after = time.UnixMicro(int64(micros))
	}
	items, err := fetchRows[T](ctx, s, r, sql, append([]any{after, id, page.Size() + 1}, args...)...)
	if err != nil {
		return nil, err
	}
	return paging.NewList(page, items, func(item T) string {
		created, id := age(item)
		return fmt.Sprintf("%d.%s", created.UnixMicro(), id)
	}), nil
}

func foreignCursor(page paging.Page) error {
	return refusal.InvalidParameter("cursor %.64q is not a nextCursor of this list", page.Cursor)
}

// breaks reports whether err is a violation of the named constraint or unique index.
func breaks(err error, constraint string) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && e.ConstraintName == constraint
}

// edits gathers the fields that a change alters, for the audit log.
type edits map[string]string

// edit sets *field to *value, unless value is nil.
func edit[T comparable](e edits, name string, field, value *T) {
	if value != nil && *value != *field {
		*field, e[name] = *value, fmt.Sprint(*value)
	}
}

// action is the entry for the edits, or none if they altered nothing.
func (e edits) action(entityType, id string) Action {
	if len(e) == 0 {
		return Action{}
	}
	return Action{Name: entityType + ".update", EntityType: entityType, EntityID: id, Details: e}
}
