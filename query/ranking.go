package query

import (
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/rollup"
)

// Ranking picks a page of a list that is sorted by a figure, greatest first.
type Ranking struct {
	// OrderBy is a figure's name in JSON. Each list has its own default.
	OrderBy string
	paging.Page
}

// order is a Ranking that has been checked.
type order struct {
	by    int // an index of figures
	after *position
	size  int
}

func (r Ranking) order(fallback string) (o order, err error) {
	name := cmp.Or(r.OrderBy, fallback)
	o.size, o.by = r.Size(), slices.IndexFunc(figures, func(f figure) bool { return strings.EqualFold(f.name, name) })
	if o.by < 0 {
		var names []string
		for _, f := range figures {
			names = append(names, f.name)
		}
		return o, refusal.InvalidParameter("orderBy %.64q is not a figure; use one of %s", name, strings.Join(names, ", "))
	}
	if r.Cursor != "" {
		o.after, err = parseCursor(r.Cursor, figures[o.by])
	}
	return o, err
}

// position is an item's place in a list. A cursor holds one rather than an offset,
// so that an item which climbs the list does not make another one repeat.
type position struct {
	value uint64
	name  string
}

func (p position) compare(q position) int {
	if p.value != q.value {
		return cmp.Compare(q.value, p.value)
	}
	return strings.Compare(p.name, q.name)
}

func (p position) cursor(by figure) string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%s %d %s", by.name, p.value, p.name))
}

func parseCursor(cursor string, by figure) (*position, error) {
	text, err := base64.RawURLEncoding.DecodeString(cursor)
	if fields := strings.SplitN(string(text), " ", 3); err == nil && len(fields) == 3 && fields[0] == by.name {
		if value, err := strconv.ParseUint(fields[1], 10, 64); err == nil {
			return &position{value, fields[2]}, nil
		}
	}
	return nil, refusal.InvalidParameter("cursor %.64q is not a nextCursor of this list in the order of %s", cursor, by.name)
}

// page ranks the entries. find gives a name's entry for the period before, or is nil.
func (o order) page(entries []*rollup.Entry, find func(name string) *rollup.Entry) (*paging.List[NamedFigures], error) {
	type ranked struct {
		position
		entry *rollup.Entry
	}
	rest := make([]ranked, 0, len(entries))
	for _, e := range entries {
		value, err := valueOf(e, o.by)
		if err != nil {
			return nil, err
		}
		if p := (position{value, e.Name}); o.after == nil || o.after.compare(p) < 0 {
			rest = append(rest, ranked{p, e})
		}
	}
	slices.SortFunc(rest, func(a, b ranked) int { return a.compare(b.position) })
	list := &paging.List[NamedFigures]{Items: make([]NamedFigures, min(len(rest), o.size))}
	if len(rest) > o.size {
		list.NextCursor = new(rest[o.size-1].cursor(figures[o.by]))
	}
	for i := range list.Items {
		var err error
		if list.Items[i], err = namedFigures(rest[i].entry, find); err != nil {
			return nil, err
		}
	}
	return list, nil
}

func namedFigures(e *rollup.Entry, find func(name string) *rollup.Entry) (n NamedFigures, err error) {
	n.Name = e.Name
	if n.Figures, err = figuresOf(e); err != nil || find == nil {
		return n, err
	}
	previous, err := figuresOf(find(e.Name))
	n.Previous = &previous
	return n, err
}

// breakdown answers a sum. If its view compares, find gives a name's entry for
// the period before.
func (s *Service) breakdown(ctx context.Context, q sum) (entries []*rollup.Entry, find func(string) *rollup.Entry, err error) {
	current, previous, err := compared(ctx, q.view, func(ctx context.Context, v view) (*rollup.Table, error) {
		q := q
		q.view = v
		return s.table(ctx, q)
	})
	if err != nil {
		return nil, nil, err
	}
	if previous != nil {
		find = previous.Find
	}
	return current.Entries, find, nil
}

// rank lists the names that have any figure in the period. Ties go by name.
func (s *Service) rank(ctx context.Context, q sum, r Ranking, fallback string) (*paging.List[NamedFigures], error) {
	o, err := r.order(fallback)
	if err != nil {
		return nil, err
	}
	entries, find, err := s.breakdown(ctx, q)
	if err != nil {
		return nil, err
	}
	return o.page(entries, find)
}

// NamedFigures are the figures of one tool, application, domain or model.
type NamedFigures struct {
	Name string `json:"name"`
	Figures
	// Previous is for the period before, if the filter compares.
	Previous *Figures `json:"previous,omitempty"`
}
