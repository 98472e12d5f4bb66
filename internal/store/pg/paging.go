package pg

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"sluice/internal/lib/paging"
)

// ListByAge reads one page of a list that is ordered by creation time and id. age returns
// those two of a row. sql gets those of the previous page's last row as $1 and $2, its
// limit as $3, and args from $4 on.
func ListByAge[T any](
	ctx context.Context, db *DB, r Reach, page paging.Page,
	age func(T) (time.Time, string), sql string, args ...any,
) (*paging.List[T], error) {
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
		return first, "", paging.BadCursor(page)
	}
	return time.UnixMicro(int64(micros)), id, nil
}
