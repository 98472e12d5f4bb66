package query

// A ranking is a sum by tool, user or another dimension, sorted by one figure. All of it
// is summed and sorted in this process, and then one page is cut out.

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
	"sluice/internal/summary"
)

// Ranking picks a page of a list that is sorted by a figure, greatest first.
type Ranking struct {
	// OrderBy is a figure's name in JSON. Each list has its own default.
	OrderBy string
	paging.Page
}

// NamedFigures are the figures of one tool, application, domain or model.
type NamedFigures struct {
	Name string `json:"name"`
	Figures
	// Previous is for the period before, if the filter compares.
	Previous *Figures `json:"previous,omitempty"`
}

// rank lists the names that have any figure in the period. Ties go by name.
func (s *Service) rank(ctx context.Context, q sumQuery, r Ranking, defaultOrder summary.Figure) (*paging.List[NamedFigures], error) {
	o, err := r.order(defaultOrder)
	if err != nil {
		return nil, err
	}
	current, previous, err := compared(ctx, q.view, func(ctx context.Context, v view) (*rollup.Table, error) {
		ofPeriod := q
		ofPeriod.view = v
		sums, err := s.sum(ctx, ofPeriod)
		if err != nil {
			return nil, err
		}
		return sums.at(v.rows.Org, wholePeriod), nil
	})
	if err != nil {
		return nil, err
	}
	if previous == nil {
		return o.page(current.Entries, nil)
	}
	return o.page(current.Entries, previous.Find)
}

// order is a Ranking that has been checked.
type order struct {
	by summary.Figure
	// after is where the page before ended, or nil for the first page.
	after *position
	size  int
}

func (r Ranking) order(defaultOrder summary.Figure) (order, error) {
	by, err := figureNamed(cmp.Or(r.OrderBy, defaultOrder.Name()))
	if err != nil {
		return order{}, err
	}
	o := order{by: by, size: r.Size()}
	if r.Cursor == "" {
		return o, nil
	}
	after, ok := parsePosition(r.Cursor, by.Name())
	if !ok {
		return order{}, refusal.InvalidParameter("cursor %.64q is not a nextCursor of this list in the order of %s", r.Cursor, by.Name())
	}
	o.after = &after
	return o, nil
}

func figureNamed(orderBy string) (summary.Figure, error) {
	var names []string
	for f := range summary.DailyCount {
		if strings.EqualFold(f.Name(), orderBy) {
			return f, nil
		}
		names = append(names, f.Name())
	}
	return 0, refusal.InvalidParameter("orderBy %.64q is not a figure; use one of %s", orderBy, strings.Join(names, ", "))
}

// page sorts the entries, and returns those of the page. findPrevious gives a name's
// entry for the period before. It is nil if nothing is compared.
func (o order) page(entries []*rollup.Entry, findPrevious func(name string) *rollup.Entry) (*paging.List[NamedFigures], error) {
	type ranked struct {
		position
		entry *rollup.Entry
	}
	rest := make([]ranked, 0, len(entries))
	for _, e := range entries {
		value, err := e.Value(o.by)
		if err != nil {
			return nil, err
		}
		p := position{value: value, name: e.Name}
		if o.after == nil || o.after.compare(p) < 0 {
			rest = append(rest, ranked{position: p, entry: e})
		}
	}
	slices.SortFunc(rest, func(a, b ranked) int { return a.compare(b.position) })

	list := &paging.List[NamedFigures]{}
	if len(rest) > o.size {
		rest = rest[:o.size]
		list.NextCursor = new(rest[o.size-1].cursor(o.by.Name()))
	}
	list.Items = make([]NamedFigures, len(rest))
	for i, r := range rest {
		current, err := figuresOf(r.entry)
		if err != nil {
			return nil, err
		}
		list.Items[i] = NamedFigures{Name: r.name, Figures: current}
		if findPrevious != nil {
			previous, err := figuresOf(findPrevious(r.name))
			if err != nil {
				return nil, err
			}
			list.Items[i].Previous = &previous
		}
	}
	return list, nil
}

// position is an item's place in a ranking. A cursor holds one rather than an offset,
// so that an item which climbs the list does not make another one repeat.
type position struct {
	value uint64
	name  string
}

// compare is negative if p comes before q.
func (p position) compare(q position) int {
	if p.value != q.value {
		return cmp.Compare(q.value, p.value)
	}
	return strings.Compare(p.name, q.name)
}

// cursor holds the figure's name too, so that it is refused in another order.
func (p position) cursor(figureName string) string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%s %d %s", figureName, p.value, p.name))
}

func parsePosition(cursor, figureName string) (p position, ok bool) {
	text, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil {
		return position{}, false
	}
	fields := strings.SplitN(string(text), " ", 3)
	if len(fields) != 3 || fields[0] != figureName {
		return position{}, false
	}
	value, err := strconv.ParseUint(fields[1], 10, 64)
	return position{value: value, name: fields[2]}, err == nil
}
