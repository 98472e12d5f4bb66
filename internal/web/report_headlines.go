package web

import (
	"context"
	"fmt"
	"slices"

	"sluice/internal/lib/capped"
	"sluice/query"
)

// headline is one large figure. One with a URL can be chosen for the chart.
type headline struct {
	ID, Label, Value, Change, Note string
	URL                            string
	Current                        bool
}

// measure is a figure that has a headline and a chart.
type measure struct {
	name, label string
	headline    func(now, before query.Figures) headline
	series      series
}

// alone is the headline without a change or a chart.
func (m measure) alone(f query.Figures) headline {
	h := m.headline(f, query.Figures{})
	h.ID, h.Label = m.name, m.label
	return h
}

var (
	adoption = measure{
		name:  "adoption",
		label: "Adoption",
		headline: func(now, before query.Figures) headline {
			return headline{
				Value:  share(now.AIUsers, now.ActiveUsers),
				Change: pointsChange(now.AIUsers, now.ActiveUsers, before.AIUsers, before.ActiveUsers),
				Note:   count(now.AIUsers) + " of " + counted(now.ActiveUsers, "person", "people"),
			}
		},
		series: series{
			title:   "People",
			back:    "Active",
			front:   "Using AI",
			scale:   countScale,
			heights: func(f query.Figures) (uint64, uint64) { return f.ActiveUsers, f.AIUsers },
			tip:     timeTip,
		},
	}

	activeTime = measure{
		name:  "active",
		label: "Active time",
		headline: func(now, before query.Figures) headline {
			return headline{
				Value:  duration(now.Active),
				Change: change(now.Active, before.Active),
				Note:   counted(now.TotalSessions, "session", "sessions"),
			}
		},
		series: series{
			title:   "Time",
			back:    "Active",
			front:   "AI",
			scale:   timeScale,
			heights: func(f query.Figures) (uint64, uint64) { return uint64(f.Active), uint64(f.TotalAIUsage) },
			tip:     timeTip,
		},
	}

	aiTime = measure{
		name:  "time",
		label: "AI time",
		headline: func(now, before query.Figures) headline {
			h := headline{Value: duration(now.TotalAIUsage), Change: change(now.TotalAIUsage, before.TotalAIUsage)}
			if now.AIUsers > 1 {
				h.Note = duration(now.TotalAIUsage/query.Millis(now.AIUsers)) + " a user"
			}
			return h
		},
		series: series{
			title:   "AI time",
			scale:   timeScale,
			heights: func(f query.Figures) (uint64, uint64) { return 0, uint64(f.TotalAIUsage) },
			tip:     timeTip,
		},
	}

	aiShare = measure{
		name:  "share",
		label: "AI share",
		headline: func(now, before query.Figures) headline {
			return headline{
				Value:  share(now.TotalAIUsage, now.Active),
				Change: pointsChange(now.TotalAIUsage, now.Active, before.TotalAIUsage, before.Active),
				Note:   "of " + duration(now.Active) + " active",
			}
		},
		series: series{
			title:   "AI share of active time",
			scale:   shareScale,
			heights: func(f query.Figures) (uint64, uint64) { return 0, uint64(100 * percentage(f.TotalAIUsage, f.Active)) },
			tip:     timeTip,
		},
	}

	callSpend = measure{
		name:  "cost",
		label: "Spend on calls",
		headline: func(now, before query.Figures) headline {
			h := headline{Value: dollars(now.Cost), Change: change(now.Cost, before.Cost), Note: counted(now.AIRequests, "call", "calls")}
			switch {
			case now.UnpricedTokens > 0 && now.Cost == 0:
				h = headline{Value: "Unpriced", Note: compact(now.UnpricedTokens) + " tokens"}
			case now.UnpricedTokens > 0:
				h.Note = "+ " + compact(now.UnpricedTokens) + " unpriced tokens"
			}
			return h
		},
		series: series{
			title:   "Spend on calls",
			scale:   costScale,
			heights: func(f query.Figures) (uint64, uint64) { return 0, uint64(f.Cost) },
			tip:     costTip,
		},
	}

	modelCalls = measure{
		name:  "calls",
		label: "Calls",
		headline: func(now, before query.Figures) headline {
			return headline{Value: count(now.AIRequests), Change: change(now.AIRequests, before.AIRequests)}
		},
		series: series{
			title:   "Calls",
			scale:   countScale,
			heights: func(f query.Figures) (uint64, uint64) { return 0, f.AIRequests },
			tip:     costTip,
		},
	}

	modelTokens = measure{
		name:  "tokens",
		label: "Tokens",
		headline: func(now, before query.Figures) headline {
			return headline{
				Value:  compact(tokens(now)),
				Change: change(tokens(now), tokens(before)),
				Note:   fmt.Sprintf("%s in, %s out", compact(now.InputTokens), compact(now.OutputTokens)),
			}
		},
		series: series{
			title:   "Tokens",
			back:    "All",
			front:   "Priced",
			scale:   countScale,
			heights: func(f query.Figures) (uint64, uint64) { return tokens(f), tokens(f) - min(f.UnpricedTokens, tokens(f)) },
			tip:     costTip,
		},
	}
)

func tokens(f query.Figures) uint64 { return capped.Add(f.InputTokens, f.OutputTokens) }

func timeTip(f query.Figures) []tipRow {
	return []tipRow{
		{"AI time", duration(f.TotalAIUsage)}, {"Active time", duration(f.Active)}, {"AI share", share(f.TotalAIUsage, f.Active)},
		{"Using AI", count(f.AIUsers) + " of " + count(f.ActiveUsers)},
	}
}

func costTip(f query.Figures) []tipRow {
	return []tipRow{
		{"Spend", dollars(f.Cost)}, {"Calls", count(f.AIRequests)}, {"Tokens", compact(tokens(f))}, {"Unpriced", compact(f.UnpricedTokens)},
	}
}

// summary is a row of headlines above the chart of one of them.
type summary struct {
	Headlines []headline
	Chart     chart
	// Before is the period that the headlines are compared with, if it has data.
	Before string
}

// charted returns the measure to chart: the one that the URL asks for, or else preferred.
// If preferred has nothing to draw, it is the first of measures that has.
func (r *report) charted(preferred measure, measures []measure) (measure, error) {
	if r.Param("chart") != "" {
		return choose(r, "chart", measures, func(m measure) string { return m.name })
	}
	for _, m := range slices.Concat([]measure{preferred}, measures) {
		if m.series.tallest(r.Totals) > 0 {
			return m, nil
		}
	}
	return preferred, nil
}

// summarize makes a headline of each measure, and the chart of one. preferred is among them.
func (s *Site) summarize(ctx context.Context, r *report, preferred measure, measures ...measure) (sum summary, err error) {
	chosen, err := r.charted(preferred, measures)
	if err != nil {
		return sum, err
	}
	interval, buckets, err := s.buckets(ctx, r)
	if err != nil {
		return sum, err
	}
	for _, m := range measures {
		h := m.headline(r.Totals, r.Previous.Totals)
		h.ID, h.Label = m.name, m.label
		h.URL = r.With("chart", m.name)
		h.Current = m.name == chosen.name
		sum.Headlines = append(sum.Headlines, h)
	}
	sum.Chart = newChart(chosen.series, interval, buckets)
	if r.Previous.Totals != (query.Figures{}) {
		sum.Before = dateSpan(r.Previous.From, r.Previous.To)
	}
	return sum, nil
}

// The longest periods, in days, that are charted by day and by week: a quarter, and about
// a year and a half. Either makes fewer than 100 columns.
const (
	maxDailyChart  = 92
	maxWeeklyChart = 550
)

// buckets divides the period into as many columns as can be told apart.
func (s *Site) buckets(ctx context.Context, r *report) (interval string, buckets []query.Interval, err error) {
	switch days := len(r.Days); {
	case days <= maxDailyChart:
		for _, day := range r.Days {
			buckets = append(buckets, query.Interval{From: day.Date, To: day.Date, Figures: day.Figures})
		}
		return "day", buckets, nil
	case days <= maxWeeklyChart:
		interval = "week"
	default:
		interval = "month"
	}
	trends, err := s.query.Trends(ctx, r.Scope, r.filter, interval)
	if err != nil {
		return "", nil, err
	}
	return interval, trends.Items, nil
}

// seatHeadlines are none unless the report has seats.
func seatHeadlines(seats *query.SeatUse) []headline {
	if seats == nil {
		return nil
	}
	return []headline{
		{
			Label: "Spend on seats",
			ID:    "seats",
			Value: roundDollars(seats.SeatCost),
			Note:  "a month, for " + counted(seats.Seats, "seat", "seats"),
		},
		{Label: "Unused seats", ID: "unused", Value: count(seats.UnusedSeats), Note: roundDollars(seats.UnusedCost) + " a month"},
	}
}
