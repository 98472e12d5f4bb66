package aggregator

import (
	"context"
	"fmt"
	"strings"

	"github.com/ClickHouse/ch-go"

	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

// After a merge, all that the former member had goes to the member who remains. Events are
// moved, and then summed like any others. Where the events have expired, the sums are moved.
//
// Each statement writes a row again under the member, and beside it a blank that replaces
// the former's. The two land in one part of the table, so a crash cannot leave only one,
// and a repeat finds nothing to move.

// moveEventsQuery lacks the expression for a row's member. A longer copy that arrives
// later beats the blank, and is moved in its turn.
const moveEventsQuery = `
INSERT INTO events
SELECT * REPLACE (if(blank, user, %s) AS user, blank AS deleted, blank != 0 AS known_text,
                  if(blank, '', window_title) AS window_title)
FROM (SELECT * FROM events FINAL PREWHERE (org, slice, project, user) IN wanted)
ARRAY JOIN [0, 1] AS blank`

// moveMergedEvents moves the marked events of former members, and returns the marks of
// the slices that they went to.
func (r *rebuild) moveMergedEvents(ctx context.Context, marks []warehouse.Mark) ([]warehouse.Mark, error) {
	var movedTo []warehouse.Mark
	wanted := warehouse.NewKeyBlock("wanted", warehouse.SliceColumn)
	for _, m := range marks {
		if r.merges.IsFormer(m.User) {
			wanted.AddKey(m.Key())
			m.User = r.merges.Member(m.User)
			movedTo = append(movedTo, m)
			r.recent.forgetSlice(m)
		}
	}
	if len(movedTo) == 0 {
		return nil, nil
	}
	q := ch.Query{Body: fmt.Sprintf(moveEventsQuery, r.merges.MemberSQL())}
	if err := r.db.Do(ctx, wanted.Filter(q)); err != nil {
		return nil, fmt.Errorf("move the events of merged members: %w", err)
	}
	return movedTo, nil
}

// moveExpiredDaysQuery adds the sums of the former's expired days to the member's. Each row
// of daily is joined to its targets, which say whose new row it is for, and whether it counts there.
func moveExpiredDaysQuery() string {
	var columns, values []string
	addParts := func(name string) {
		columns = append(columns, "`parts."+name+"`")
		values = append(values, "groupArrayArrayIf(`parts."+name+"`, target.2)")
	}
	for _, name := range []string{"device", "tool", "application", "domain", "model"} {
		addParts(name)
	}
	for f := range summary.DailyCount {
		aggregate := "maxIf"
		if f.IsSum() {
			aggregate = "sumIf"
		}
		columns = append(columns, f.Column())
		values = append(values, aggregate+"("+f.Column()+", target.2)")
		addParts(f.Column())
	}
	return `
INSERT INTO daily (org, day, project, user, source, version, ` + strings.Join(columns, ", ") + `)
SELECT org, day, project, target.1, source, {version:UInt64}, ` + strings.Join(values, ", ") + `
FROM (SELECT * FROM daily FINAL WHERE org = {org:UInt32} AND user IN ({former:UInt32}, {member:UInt32}))
ARRAY JOIN if(user = {former:UInt32}, [({member:UInt32}, true), ({former:UInt32}, false)], [({member:UInt32}, true)]) AS target
WHERE (day, project, source) IN (
    SELECT day, project, source FROM daily FINAL
    WHERE org = {org:UInt32} AND (day < toDate(toUInt16({firstOpenDay:UInt32})) OR source = 'events')
      AND user = {former:UInt32} AND notEmpty(parts.events))
GROUP BY org, day, project, target.1, source`
}

// An expired event may run on into open days, which are summed from their hours. Its
// part there is filed under a made-up hour in the 1970s to 1990s, which no slice can rebuild.
const moveExpiredHoursQuery = `
INSERT INTO hour_sums
SELECT org, day, project, if(blank, user, {member:UInt32}),
       if(blank, hour, toDateTime(bitOr(cityHash64(user, hour) % 900000000, 1), 'UTC')),
       {version:UInt64}, if(blank, unhex({noSums:String}), sums)
FROM (SELECT * FROM hour_sums FINAL
      WHERE org = {org:UInt32} AND user = {former:UInt32}
        AND day >= toDate(toUInt16({firstOpenDay:UInt32})) AND hour < toDateTime({expiredBefore:UInt32}, 'UTC'))
ARRAY JOIN [0, 1] AS blank
WHERE sums != unhex({noSums:String})`

// The hour in which expiry ends would otherwise be summed again from the former's expired slices.
const blankExpiredSlicesQuery = `
INSERT INTO slice_sums
SELECT DISTINCT org, slice, project, user, {version:UInt64}, unhex({noSums:String})
FROM slice_sums WHERE org = {org:UInt32} AND user = {former:UInt32} AND slice < toDateTime({expiredBefore:UInt32}, 'UTC')`

// A session that both have counted stays the member's.
const moveExpiredSessionsQuery = `
INSERT INTO sessions
SELECT * REPLACE (if(blank, user, {member:UInt32}) AS user, marked AND NOT blank AS marked, {version:UInt64} AS version)
FROM (SELECT * FROM sessions FINAL
      WHERE org = {org:UInt32} AND user = {former:UInt32} AND marked AND day < toDate(toUInt16({firstOpenDay:UInt32})))
ARRAY JOIN if((project, session) IN (SELECT project, session FROM sessions FINAL WHERE org = {org:UInt32} AND user = {member:UInt32} AND marked),
              [1], [0, 1]) AS blank`

// moveExpired gives a member the sums of a former member whose events are gone. It is the
// aggregator's only write to closed days, and to daily outside rebuild.write.
func (w *worker) moveExpired(ctx context.Context, orgNum, former, member uint32) error {
	orgs, err := w.Store.OrgsByNum(ctx, []uint32{orgNum})
	if err != nil {
		return err
	}
	org := orgs[orgNum]
	if org == nil || org.FirstOpenDay == 0 {
		return nil
	}
	codec := summary.Codec{Names: summary.NewNames()}
	noSums := fmt.Sprintf("%x", codec.Encode(nil))
	for _, query := range []string{moveExpiredDaysQuery(), moveExpiredHoursQuery, blankExpiredSlicesQuery, moveExpiredSessionsQuery} {
		err := w.Warehouse.Do(ctx, ch.Query{Body: query, Parameters: ch.Parameters(map[string]any{
			"org":           orgNum,
			"former":        former,
			"member":        member,
			"firstOpenDay":  org.FirstOpenDay,
			"expiredBefore": org.ExpiredBefore,
			"version":       w.lease.NextVersion(),
			"noSums":        noSums,
		})})
		if err != nil {
			return fmt.Errorf("move the expired days of a merged member: %w", err)
		}
	}
	w.recent.forgetSums()
	return w.Warehouse.UnsettleOrg(ctx, orgNum)
}
