package tenant

import (
	"encoding/base64"
	"strings"

	"sluice/internal/lib/paging"
	"sluice/internal/store/pg"
)

// nameCursor is a place in a list that is ordered by lower-case name, then id.
type nameCursor struct{ id, name string }

func (p nameCursor) String() string {
	return base64.RawURLEncoding.EncodeToString([]byte(p.id + " " + p.name))
}

// parseNameCursor returns the place after which a page begins.
func parseNameCursor(page paging.Page) (nameCursor, error) {
	if page.Cursor == "" {
		return nameCursor{id: pg.NilUUID}, nil
	}
	text, err := base64.RawURLEncoding.DecodeString(page.Cursor)
	id, name, _ := strings.Cut(string(text), " ")
	if err != nil || !pg.IsUUID(id) || !pg.IsText(name) {
		return nameCursor{}, paging.BadCursor(page)
	}
	return nameCursor{id: id, name: name}, nil
}
