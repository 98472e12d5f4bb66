package web

import (
	"context"

	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

// cursor is the part of a list that the URL asks for.
func (v *panelVisit) cursor() paging.Page { return paging.Page{Cursor: v.parameter("cursor")} }

// grid begins the table of a paged list.
func (v *panelVisit) grid(next *string, empty string, columns ...string) *grid {
	g := &grid{Columns: columns, Empty: empty}
	if next != nil {
		g.Next = v.withParameter("cursor", *next)
	}
	if v.parameter("cursor") != "" {
		g.First = v.withParameter("cursor", "")
	}
	return g
}

// filter is a form that narrows a list. Its values live in the URL.
func (v *panelVisit) filter(fields ...entry) []entry {
	for i := range fields {
		fields[i].ID, fields[i].Value = "filter-"+fields[i].Name, v.parameter(fields[i].Name)
	}
	return fields
}

// showBadFilter shows a list's filter with what is wrong with it, in place of the list.
func (v *panelVisit) showBadFilter(t tile, err error) error {
	e := callersFault(err)
	if e == nil {
		return err
	}
	v.req.SetStatusCode(e.Status)
	t.Problem = e.Detail
	return v.show(sheet{Tiles: []tile{t}})
}

// everyItem reads a list to its end, or to 10,000 items.
func everyItem[T any](v *panelVisit, list func(context.Context, *tenant.Scope, paging.Page) (*paging.List[T], error)) (items []T, err error) {
	p := paging.Page{Limit: 1000}
	for range 10 {
		l, err := list(v.ctx, v.scope, p)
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
