package web

import (
	"context"

	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

// cursor is the part of a list that the URL asks for.
func (r *settingsRequest) cursor() paging.Page { return paging.Page{Cursor: r.parameter("cursor")} }

// pagedTable begins the table of one page of a list, with the links to other pages.
func (r *settingsRequest) pagedTable(next *string, empty string, columns ...string) *table {
	t := &table{Columns: columns, Empty: empty}
	if next != nil {
		t.Next = r.withParameter("cursor", *next)
	}
	if r.parameter("cursor") != "" {
		t.First = r.withParameter("cursor", "")
	}
	return t
}

// filter is a form that narrows a list. Its values live in the URL.
func (r *settingsRequest) filter(fields ...field) []field {
	for i := range fields {
		fields[i].ID = "filter-" + fields[i].Name
		fields[i].Value = r.parameter(fields[i].Name)
	}
	return fields
}

// showBadFilter shows a list's filter with what is wrong with it, in place of the list.
func (r *settingsRequest) showBadFilter(s section, err error) (*view, error) {
	e := callersFault(err)
	if e == nil {
		return nil, err
	}
	r.req.SetStatusCode(e.Status)
	s.Problem = e.Detail
	return &view{Sections: []section{s}}, nil
}

// maxListItems bounds the memory of a list that a settings page reads whole.
const maxListItems = 10_000

// lister reads one page of a list, as the methods of admin.Service do.
type lister[T any] func(context.Context, *tenant.Scope, paging.Page) (*paging.List[T], error)

// allItems reads a list to its end, or to maxListItems.
func allItems[T any](r *settingsRequest, list lister[T]) ([]T, error) {
	items, _, err := readUpTo(r.ctx, r.scope, maxListItems, list)
	return items, err
}

// readUpTo reads page after page until it has most items. It reports whether there are more.
func readUpTo[T any](ctx context.Context, scope *tenant.Scope, most int, list lister[T]) (items []T, more bool, err error) {
	page := paging.Page{Limit: paging.MaxLimit}
	for len(items) < most {
		l, err := list(ctx, scope, page)
		if err != nil {
			return nil, false, err
		}
		items = append(items, l.Items...)
		if l.NextCursor == nil {
			return items, false, nil
		}
		page.Cursor = *l.NextCursor
	}
	return items, true, nil
}
