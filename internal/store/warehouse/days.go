package warehouse

import (
	"context"
	"fmt"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"
)

// The table day_versions says when a day's rollups may be used. It counts the changes to
// each day of daily, and holds the count that was last rolled up. A day is settled while
// the two agree, and unsettled otherwise.

// OrgDay is a day on an organization's calendar, counted from 1970.
type OrgDay struct {
	Org uint32
	Day uint16
}

// DayVersion is a day, and how often it has been unsettled.
type DayVersion struct {
	OrgDay
	Changes uint64
}

// UnsettleDays makes reads take these days from daily, until the aggregator has
// rolled them up again. The aggregator calls it before it writes there. Any other
// writer must call it after, as it cannot keep a roll-up from starting meanwhile.
func (db *DB) UnsettleDays(ctx context.Context, days []OrgDay) error {
	versions := make([]DayVersion, len(days))
	for i, d := range days {
		versions[i] = DayVersion{OrgDay: d, Changes: 1}
	}
	return db.insertVersions(ctx, "changes", versions)
}

// UnsettleOrg is UnsettleDays for every day that the organization has ever had.
func (db *DB) UnsettleOrg(ctx context.Context, org uint32) error {
	return db.Do(ctx, ch.Query{Body: fmt.Sprintf(`
		INSERT INTO day_versions (org, day, changes)
		SELECT org, day, 1 FROM day_versions WHERE org = %d GROUP BY org, day`, org)})
}

// UnsettleAll is UnsettleDays for every day in daily.
func (db *DB) UnsettleAll(ctx context.Context) error {
	return db.Maintain(ctx, "INSERT INTO day_versions (org, day, changes) SELECT org, day, 1 FROM daily GROUP BY org, day")
}

// SettleDays says that the days are rolled up as of these versions. One that has
// changed since stays unsettled.
func (db *DB) SettleDays(ctx context.Context, days []DayVersion) error {
	return db.insertVersions(ctx, "rolled", days)
}

func (db *DB) insertVersions(ctx context.Context, column string, days []DayVersion) error {
	b := NewBlock("day_versions")
	org := b.Column("org", "UInt32")
	day := b.Column("day", "Date")
	count := b.Column(column, "UInt64")
	for _, d := range days {
		org.Uint32(d.Org)
		day.Uint16(d.Day)
		count.Uint64(d.Changes)
	}
	return db.Insert(ctx, b)
}

// UnsettledDays lists up to limit days that wait for a rollup, by organization
// and then from the newest back.
func (db *DB) UnsettledDays(ctx context.Context, limit int) (days []DayVersion, err error) {
	var (
		org     proto.ColUInt32
		day     proto.ColDate
		changes proto.ColUInt64
	)
	err = db.Do(ctx, ch.Query{
		Body: fmt.Sprintf(`
			SELECT org, day, sum(changes) AS total
			FROM day_versions GROUP BY org, day HAVING total > max(rolled)
			ORDER BY org, day DESC LIMIT %d
			SETTINGS max_threads = 1`, limit),
		Result: Results(&org, &day, &changes),
		OnResult: func(context.Context, proto.Block) error {
			for i := range org {
				days = append(days, DayVersion{OrgDay: OrgDay{Org: org[i], Day: uint16(day[i])}, Changes: changes[i]})
			}
			return nil
		},
	})
	if err != nil {
		return nil, fmt.Errorf("list the days to roll up: %w", err)
	}
	return days, nil
}
