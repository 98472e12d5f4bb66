package web

import (
	"context"

	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

// cursor is the part of a list that the URL asks for.
func (r *settingsRequest) cursor() paging.Page { return paging.Page{Cursor: r.parameter("cursor")} }

// table begins the table of a paged list.
func (r *settingsRequest) table(next *string, empty string, columns ...string) *table {
	g := &table{Columns: columns, Empty: empty}
	if next != nil {
		g.Next = r.withParameter("cursor", *next)
	}
	if r.parameter("cursor") != "" {
		g.First = r.withParameter("cursor", "")
	}
	return g
}

// filter is a form that narrows a list. Its values live in the URL.
func (r *settingsRequest) filter(fields ...field) []field {
	for i := range fields {
		fields[i].ID, fields[i].Value = "filter-"+fields[i].Name, r.parameter(fields[i].Name)
	}
	return fields
}

// showBadFilter shows a list's filter with what is wrong with it, in place of the list.
func (r *settingsRequest) showBadFilter(t section, err error) error {
	e := callersFault(err)
	if e == nil {
		return err
	}
	r.req.SetStatusCode(e.Status)
	t.Problem = e.Detail
	return r.show(view{Sections: []section{t}})
}

// allItems reads a list to its end, or to 10,000 items.
func allItems[T any](r *settingsRequest, list func(context.Context, *tenant.Scope, paging.Page) (*paging.List[T], error)) (items []T, err error) {
	p := paging.Page{Limit: 1000}
	for range 10 {
		l, err := list(r.ctx, r.scope, p)
		if err != nil {
			return nil, err
		}
		if items = append(items, l.Items...); l.NextCursor == nil {
			break
		}
		p.Cursor = *l.NextCursor
	}
	return items, nil
}
