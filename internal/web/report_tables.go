package web

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"sluice/internal/httpd/api"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/query"
)

// listing makes the links that sort and page a report's one long table.
type listing struct {
	report  *report
	orderBy string
	// Start and Next link to other pages of the list, if there are any.
	Start, Next string
}

// ranking reads the order and the page from the URL.
func (r *report) ranking(defaultOrder string) (query.Ranking, error) {
	page, err := api.PageOf(r.req)
	return query.Ranking{OrderBy: cmp.Or(r.Param("orderBy"), defaultOrder), Page: page}, err
}

func (r *report) listing(orderBy string, nextCursor *string) listing {
	l := listing{report: r, orderBy: orderBy}
	if r.Param("cursor") != "" {
		l.Start = r.With()
	}
	if nextCursor != nil {
		l.Next = r.With("cursor", *nextCursor)
	}
	return l
}

// sortHeading heads a column by which a table can be sorted.
type sortHeading struct {
	navLink
	Class, Direction string
}

// By heads a column of numbers, which sorts the greatest first.
func (l listing) By(orderBy, label string, classes ...string) sortHeading {
	h := l.ByText(orderBy, label, append(classes, "number")...)
	h.Direction = "descending"
	return h
}

// ByText heads a column that sorts the least first.
func (l listing) ByText(orderBy, label string, classes ...string) sortHeading {
	link := navLink{Label: label, URL: l.report.With("orderBy", orderBy), Current: strings.EqualFold(orderBy, l.orderBy)}
	return sortHeading{navLink: link, Class: strings.Join(classes, " "), Direction: "ascending"}
}

// ordering is a way to sort a list that is held whole.
type ordering[T any] struct {
	name    string
	compare func(a, b T) int
}

func greatestFirst[T any](name string, value func(T) uint64) ordering[T] {
	return ordering[T]{name: name, compare: func(a, b T) int { return cmp.Compare(value(b), value(a)) }}
}

func alphabetical[T any](name string, value func(T) string) ordering[T] {
	return ordering[T]{name: name, compare: func(a, b T) int { return cmp.Compare(strings.ToLower(value(a)), strings.ToLower(value(b))) }}
}

// sortAndPage returns the part of items that the URL asks for. The first ordering is the
// default. The cursor is the number of items to skip.
func sortAndPage[T any](r *report, items []T, orderings []ordering[T]) ([]T, listing, error) {
	order, err := choose(r, "orderBy", orderings, func(o ordering[T]) string { return o.name })
	if err != nil {
		return nil, listing{}, err
	}
	page, err := api.PageOf(r.req)
	if err != nil {
		return nil, listing{}, err
	}
	skip, err := strconv.Atoi(cmp.Or(page.Cursor, "0"))
	if err != nil || skip < 0 {
		return nil, listing{}, refusal.InvalidParameter("cursor %.64q is not one of this list", page.Cursor)
	}
	sorted := slices.SortedStableFunc(slices.Values(items), order.compare)
	rest := sorted[min(skip, len(sorted)):]
	list := paging.NewList(page, rest, func(T) string { return strconv.Itoa(skip + page.Size()) })
	return list.Items, r.listing(order.name, list.NextCursor), nil
}

// subset is a tab that shows the items which it keeps.
type subset[T any] struct {
	name, label string
	keeps       func(T) bool
}

// chooseSubset returns the items that the parameter show asks for, and a tab for each subset.
func chooseSubset[T any](r *report, items []T, subsets []subset[T]) (shown []T, tabs []navLink, err error) {
	chosen, err := choose(r, "show", subsets, func(s subset[T]) string { return s.name })
	if err != nil {
		return nil, nil, err
	}
	for _, s := range subsets {
		kept := slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !s.keeps(item) })
		tab := navLink{
			Label:   s.label + " (" + count(uint64(len(kept))) + ")",
			URL:     r.With("show", s.name),
			Current: s.name == chosen.name,
		}
		tabs = append(tabs, tab)
		if tab.Current {
			shown = kept
		}
	}
	return shown, tabs, nil
}

// topRows is the length of a topList.
const topRows = 7

// topList is the top of a ranking, with a bar behind each name.
type topList struct {
	ID, Title string
	// Headings are those of the name, the value and one other figure.
	Headings [3]string
	Rows     []topRow
	// More links to the whole list. None stands in for an empty one.
	More, None string
}

type topRow struct {
	Name, URL, Warning string
	// Size decides the length of the bar.
	Size         uint64
	Value, Other string
}

func (l *topList) add(row topRow) {
	if len(l.Rows) < topRows {
		l.Rows = append(l.Rows, row)
	}
}

// Bar is the length of a row's bar. The first row fills the width.
func (l *topList) Bar(row topRow) string {
	return percent(float64(row.Size), float64(l.Rows[0].Size))
}

// top asks for as many rows as a topList holds.
func top(orderBy string) query.Ranking {
	return query.Ranking{OrderBy: orderBy, Page: paging.Page{Limit: topRows}}
}
