package reconcile

import (
	"context"
	"fmt"
	"slices"

	"github.com/ClickHouse/ch-go"

	"sluice/internal/store/warehouse"
)

const (
	// Two time zones put an instant up to two days apart, so the days near each are marked too.
	readingHistoryQuery = `
FROM (SELECT DISTINCT org, project, user, arrayJoin(range(toUInt32(day - 2), toUInt32(day + 3))) AS near
      FROM daily FINAL
      WHERE org = {org:UInt32} AND source = 'readings' AND is_ai AND ({everyone:Bool} OR user IN {users:Array(UInt32)}))`

	callHistoryQuery = `
FROM (SELECT DISTINCT org, slice, project, fingerprint FROM calls WHERE org = {org:UInt32} AND user IN {formers:Array(UInt32)})`
)

// MarkRelabelled has all of an organization's readings summed again, after a change of
// its time zone, its catalog or its prices.
func MarkRelabelled(ctx context.Context, db *warehouse.DB, org uint32) error {
	days, err := daysWithReadings(ctx, db, org, nil)
	if err != nil {
		return err
	}
	return db.MarkReportsChanged(ctx, warehouse.ReportChanges{Days: days})
}

// MarkMerged has the reports of a former member, and of the member who remains, decided
// again: they may pair with each other, and void each other. Call it once the former's
// events have all been moved.
func MarkMerged(ctx context.Context, db *warehouse.DB, org, former uint32, merges warehouse.Merges) error {
	member := merges.Member(former)
	formers := slices.Concat(merges.Formers(member), []uint32{former})
	var changes warehouse.ReportChanges
	var m warehouse.CallMark
	err := db.Select(ctx, warehouse.Selection{
		Fields: []warehouse.Field{
			warehouse.Number("org", &m.Org),
			warehouse.Number("slice", &m.Slice),
			warehouse.Number("project", &m.Project),
			warehouse.Number("fingerprint", &m.Fingerprint),
		},
		From:       callHistoryQuery,
		Parameters: ch.Parameters(map[string]any{"org": org, "formers": warehouse.List(formers)}),
	}, func() { changes.Calls = append(changes.Calls, m) })
	if err != nil {
		return fmt.Errorf("list the calls of a merged member: %w", err)
	}
	changes.Days, err = daysWithReadings(ctx, db, org, append(formers, member))
	if err != nil {
		return err
	}
	return db.MarkReportsChanged(ctx, changes)
}

// daysWithReadings lists the days on or near which some users' readings count. Without users, it lists everyone's.
func daysWithReadings(ctx context.Context, db *warehouse.DB, org uint32, users []uint32) ([]warehouse.DayMark, error) {
	var days []warehouse.DayMark
	var k warehouse.Key
	err := db.Select(ctx, warehouse.Selection{
		Fields:     k.Fields("near"),
		From:       readingHistoryQuery,
		Parameters: ch.Parameters(map[string]any{"org": org, "everyone": len(users) == 0, "users": warehouse.List(users)}),
	}, func() {
		days = append(days, warehouse.DayMark{Org: k.Org, Day: k.When, Project: k.Project, User: k.User})
	})
	if err != nil {
		return nil, fmt.Errorf("list the days with readings: %w", err)
	}
	return days, nil
}
