// Package paging cuts long lists into pages, each of which says where the next begins.
package paging

import "sluice/internal/lib/refusal"

const (
	// defaultLimit is about what a person reads at once.
	defaultLimit = 50
	// MaxLimit bounds the memory and the time of one reply.
	MaxLimit = 1000
)

// List is one page of items. NextCursor is nil on the last.
type List[T any] struct {
	Items      []T     `json:"items"`
	NextCursor *string `json:"nextCursor"`
}

// Page picks a part of a list.
type Page struct {
	// Limit is the most items to return, up to 1,000. The default is 50.
	Limit int
	// Cursor is the NextCursor of the page before.
	Cursor string
}

// Size is how many items the page holds at most.
func (p Page) Size() int {
	if p.Limit < 1 {
		return defaultLimit
	}
	return min(p.Limit, MaxLimit)
}

// NewList makes a page of up to Size+1 items. The extra one shows that another
// page follows, which begins after the cursor of this one's last item.
func NewList[T any](p Page, items []T, cursor func(T) string) *List[T] {
	if n := p.Size(); len(items) > n {
		return &List[T]{items[:n], new(cursor(items[n-1]))}
	}
	return &List[T]{Items: append([]T{}, items...)}
}

// BadCursor refuses a cursor that the list did not give out.
func BadCursor(p Page) error {
	return refusal.InvalidParameter("cursor %.64q is not a nextCursor of this list", p.Cursor)
}
