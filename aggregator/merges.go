package aggregator

import (
	"context"
	"fmt"
	"strings"

	"github.com/ClickHouse/ch-go"

	"sluice/internal/tenant"
)

// The events of an expired day cannot be moved to the member who remains after a
// merge, so the day's sums are added to that member's instead. The new sum and the
// blank that replaces the former's land in one part, and a repeat finds nothing to add.
const moveExpiredDaysQuery = `
INSERT INTO daily (org, day, project, user, source, version, %[6]s)
SELECT org, day, project, target.1, source, %[5]d, %[7]s
FROM (SELECT * FROM daily FINAL WHERE org = %[1]d AND user IN (%[2]d, %[3]d))
ARRAY JOIN if(user = %[2]d, [(%[3]d, true), (%[2]d, false)], [(%[3]d, true)]) AS target
WHERE (day, project, source) IN (
    SELECT day, project, source FROM daily FINAL
    WHERE org = %[1]d AND (day < toDate(toUInt16(%[4]d)) OR source = 'events') AND user = %[2]d AND notEmpty(parts.events))
GROUP BY org, day, project, target.1, source`

// An expired event may run on into open days, which are summed from their hours. Its
// part there is filed under a made-up hour in the 1970s to 1990s, which no slice can rebuild.
const moveExpiredHoursQuery = `
INSERT INTO hour_sums
SELECT org, day, project, if(blank, user, %[3]d), if(blank, hour, toDateTime(bitOr(cityHash64(user, hour) %% 900000000, 1), 'UTC')),
       %[5]d, if(blank, unhex('%[9]x'), sums)
FROM (SELECT * FROM hour_sums FINAL WHERE org = %[1]d AND user = %[2]d AND day >= toDate(toUInt16(%[4]d)) AND hour < toDateTime(%[8]d, 'UTC'))
ARRAY JOIN [0, 1] AS blank
WHERE sums != unhex('%[9]x')`

// A session that both have counted stays the member's.
const moveExpiredSessionsQuery = `
INSERT INTO sessions
SELECT * REPLACE (if(blank, user, %[3]d) AS user, marked AND NOT blank AS marked, %[5]d AS version)
FROM (SELECT * FROM sessions FINAL WHERE org = %[1]d AND user = %[2]d AND marked AND day < toDate(toUInt16(%[4]d)))
ARRAY JOIN if((project, session) IN (SELECT project, session FROM sessions FINAL WHERE org = %[1]d AND user = %[3]d AND marked), [1], [0, 1]) AS blank`

// The hour that holds the horizon would be summed again from the former's expired slices.
const blankExpiredSlicesQuery = `
INSERT INTO slice_sums
SELECT DISTINCT org, slice, project, user, %[5]d, unhex('%[9]x')
FROM slice_sums WHERE org = %[1]d AND user = %[2]d AND slice < toDateTime(%[8]d, 'UTC')`

// moveExpired ends the rebuild of a merged member's history.
func (w *worker) moveExpired(ctx context.Context, step *tenant.Rebuild) error {
	if step.Member == 0 {
		return nil
	}
	orgs, err := w.Store.OrgsByNum(ctx, []uint32{step.Org})
	if err != nil || orgs[step.Org] == nil || orgs[step.Org].FirstOpenDay == 0 {
		return err
	}
	merged, err := w.Store.Merged(ctx, []uint32{step.Org})
	if err != nil || merged[step.Member] == 0 {
		return err
	}
	var columns, sums []string
	for f, column := range dailyColumns {
		sum := "sumIf"
		if figure(f) >= fIsActive {
			sum = "maxIf"
		}
		columns, sums = append(columns, column), append(sums, fmt.Sprintf("%s(%s, target.2)", sum, column))
	}
	for _, part := range append([]string{"device", "tool", "application", "domain", "model"}, dailyColumns[:]...) {
		columns, sums = append(columns, "`parts."+part+"`"), append(sums, "groupArrayArrayIf(`parts."+part+"`, target.2)")
	}
	for _, query := range []string{moveExpiredDaysQuery, moveExpiredHoursQuery, blankExpiredSlicesQuery, moveExpiredSessionsQuery} {
		body := fmt.Sprintf(query, step.Org, step.Member, merged[step.Member], orgs[step.Org].FirstOpenDay, w.lease.nextVersion(),
			strings.Join(columns, ", "), strings.Join(sums, ", "), orgs[step.Org].ExpiredBefore, (&codec{names: newNames()}).encode(nil))
		if err := w.Warehouse.Do(ctx, ch.Query{Body: body}); err != nil {
			return fmt.Errorf("move the expired days of a merged member: %w", err)
		}
	}
	w.recent.folds = newFolds()
	return w.Warehouse.UnsettleOrg(ctx, step.Org)
}
