package reconcile

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/ClickHouse/ch-go"

	"sluice/internal/event"
	"sluice/internal/lib/calendar"
	"sluice/internal/store/warehouse"
)

// toIncreases turns each cumulative reading, which is a running total, into what it adds
// to the one before. Its Start becomes that one's slice. Deltas stay as they are.
//
// It sorts each series by time, and subtracts. A series' first reading counts whole. So
// that the first of a day is not taken for that, earlier has points from before the day.
// They have no Measure, and are left out of the result.
func toIncreases(readings, earlier []reading) []reading {
	readings = append(readings, earlier...)
	slices.SortFunc(readings, func(a, b reading) int {
		// A point that is in both lists comes first as the reading, and so keeps its increase.
		return cmp.Or(compareSeries(&a, &b), cmp.Compare(a.millis, b.millis), cmp.Compare(b.Measure, a.Measure), cmp.Compare(a.Value, b.Value))
	})
	var before reading
	for i, m := range readings {
		if m.Cumulative && before.Cumulative && compareSeries(&before, &m) == 0 {
			// A series that states no start shows that it began again only by falling.
			beganAgain := m.Start == 0 && m.Value < before.Value
			if !beganAgain {
				readings[i].Value -= min(m.Value, before.Value)
			}
			readings[i].Start = before.When
		}
		before = m
	}
	return slices.DeleteFunc(readings, func(m reading) bool { return m.Measure == 0 })
}

func compareSeries(a, b *reading) int {
	return cmp.Or(a.At(0).Compare(b.At(0)), cmp.Compare(a.Series, b.Series))
}

const lastReadingsQuery = `
FROM readings
PREWHERE (org, project, user, series) IN wanted
     AND day BETWEEN toDate(toUInt16({firstDay:UInt32})) AND toDate(toUInt16({lastDay:UInt32}))
GROUP BY org, project, user, series, day`

// readEarlier returns each UTC day's last point of the cumulative series among readings
// that began on an earlier day.
func (r *Reconciler) readEarlier(ctx context.Context, readings []reading) ([]reading, error) {
	wanted := warehouse.NewBlock("wanted")
	orgs := wanted.Column("org", "UInt32")
	projects := wanted.Column("project", "UInt32")
	users := wanted.Column("user", "UInt32")
	series := wanted.Column("series", "UInt64")
	var first, last uint32 = math.MaxUint32, 0
	for _, m := range readings {
		if !m.Cumulative || m.Start/calendar.DaySeconds >= m.When/calendar.DaySeconds {
			continue
		}
		first = min(first, m.Start)
		last = max(last, m.When)
		for _, user := range r.Merges.StoredAs(m.User) {
			orgs.Uint32(m.Org)
			projects.Uint32(m.Project)
			users.Uint32(user)
			series.Uint64(m.Series)
		}
	}

	var earlier []reading
	m := reading{Reading: event.Reading{Cumulative: true}}
	err := r.Warehouse.Select(ctx, warehouse.Selection{
		Fields: m.Fields("max(slice)",
			warehouse.Number("series", &m.Series),
			warehouse.Number("max(at_ms)", &m.millis),
			warehouse.Number("argMax(value, (at_ms, value))", &m.Value)),
		From:       lastReadingsQuery,
		Parameters: ch.Parameters(map[string]any{"firstDay": first / calendar.DaySeconds, "lastDay": last / calendar.DaySeconds}),
		Wanted:     wanted,
	}, func() {
		m.User = r.Merges.Member(m.User)
		earlier = append(earlier, m)
	})
	if err != nil {
		return nil, fmt.Errorf("read earlier readings: %w", err)
	}
	return earlier, nil
}
