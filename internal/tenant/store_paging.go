package tenant

import (
	"encoding/base64"
	"strings"

	"sluice/internal/lib/paging"
	"sluice/internal/store/pg"
)

// namePlace is a place in a list that is ordered by lower-case name, then id.
type namePlace struct{ id, name string }

func (p namePlace) cursor() string {
	return base64.RawURLEncoding.EncodeToString([]byte(p.id + " " + p.name))
}

// namePlaceOf returns the place after which a page begins.
func namePlaceOf(page paging.Page) (namePlace, error) {
	if page.Cursor == "" {
		return namePlace{id: "00000000-0000-0000-0000-000000000000"}, nil
	}
	text, err := base64.RawURLEncoding.DecodeString(page.Cursor)
	id, name, _ := strings.Cut(string(text), " ")
	if err != nil || !pg.IsUUID(id) || !pg.IsText(name) {
		return namePlace{}, page.BadCursor()
	}
	return namePlace{id, name}, nil
}
