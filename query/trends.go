package query

import (
	"cmp"
	"context"
	"strings"
	"time"

	"sluice/internal/lib/refusal"
	"sluice/internal/rollup"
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
	current, previous, err := compared(ctx, v, func(ctx context.Context, v view) (*Trends, error) {
		days, err := s.sumByDay(ctx, v)
		if err != nil {
			return nil, err
		}
		return trendsOf(v.Period, days, unit)
	})
	if err != nil {
		return nil, err
	}
	current.Previous = previous
	return current, nil
}

// trendsOf groups the sums of a period's days into weeks or months.
func trendsOf(p Period, days []*rollup.Entry, unit string) (*Trends, error) {
	totals, err := totalOf(days)
	if err != nil {
		return nil, err
	}
	t := &Trends{Period: p, Interval: unit, Totals: totals}
	start := 0 // the index in days at which the next item begins
	for start < len(days) {
		first, next := intervalOf(p.From.plus(start), unit)
		end := min(next.since(p.From), len(days))
		figures, err := totalOf(days[start:end])
		if err != nil {
			return nil, err
		}
		t.Items = append(t.Items, Interval{Date: first, From: p.From.plus(start), To: p.From.plus(end - 1), Figures: figures})
		start = end
	}
	return t, nil
}

// intervalOf returns the first day of the week or month that holds d, and that of the next.
func intervalOf(d Date, unit string) (first, next Date) {
	if unit == "month" {
		first = d.plus(1 - d.midnight.Day())
		return first, Date{first.midnight.AddDate(0, 1, 0)}
	}
	sinceMonday := int(d.midnight.Weekday()-time.Monday+7) % 7
	first = d.plus(-sinceMonday)
	return first, first.plus(7)
}
