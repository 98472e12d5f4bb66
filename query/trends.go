package query

import (
	"cmp"
	"context"
	"strings"
	"time"

	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// Trends has an item for every week or month that its period touches, oldest first.
type Trends struct {
	Period
	// Interval is week or month.
	Interval string     `json:"interval"`
	Items    []Interval `json:"items"`
	// NextCursor is always nil: the items are never paged.
	NextCursor *string `json:"nextCursor"`
	Totals     Figures `json:"totals"`
	// Previous is the period before, if the filter compares.
	Previous *Trends `json:"previous,omitempty"`
}

// Interval is the figures of a week or a month. It counts each user once.
type Interval struct {
	// Date is its Monday, or the first of its month.
	Date Date `json:"date"`
	// From and To are those of its days that lie in the period.
	From Date `json:"from"`
	To   Date `json:"to"`
	Figures
}

// Trends sums the figures by "week", which is the default, or by "month".
func (s *Service) Trends(ctx context.Context, scope *tenant.Scope, f Filter, interval string) (*Trends, error) {
	v, err := s.view(ctx, scope, f, anonymous)
	if err != nil {
		return nil, err
	}
	unit := cmp.Or(strings.ToLower(interval), "week")
	if unit != "week" && unit != "month" {
		return nil, refusal.InvalidParameter("interval %.64q is not week or month", interval)
	}
	t, previous, err := compared(ctx, v, func(ctx context.Context, v view) (*Trends, error) { return s.trends(ctx, v, unit) })
	if err != nil {
		return nil, err
	}
	t.Previous = previous
	return t, nil
}

func (s *Service) trends(ctx context.Context, v view, unit string) (*Trends, error) {
	days, err := s.series(ctx, v)
	if err != nil {
		return nil, err
	}
	t := &Trends{Period: v.Period, Interval: unit}
	for first := 0; first < len(days); {
		item := Interval{From: v.From.plus(first)}
		var next Date
		item.Date, next = intervalOf(item.From, unit)
		end := min(next.since(v.From), len(days))
		item.To = v.From.plus(end - 1)
		if item.Figures, err = figuresOf(together(days[first:end])); err != nil {
			return nil, err
		}
		t.Items, first = append(t.Items, item), end
	}
	t.Totals, err = figuresOf(together(days))
	return t, err
}

// intervalOf returns the first day of the week or month that holds d, and that of the next.
func intervalOf(d Date, unit string) (first, next Date) {
	if unit == "month" {
		first = d.plus(1 - d.midnight.Day())
		return first, Date{first.midnight.AddDate(0, 1, 0)}
	}
	first = d.plus(-int(d.midnight.Weekday()+7-time.Monday) % 7)
	return first, first.plus(7)
}
