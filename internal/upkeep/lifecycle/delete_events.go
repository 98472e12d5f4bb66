package lifecycle

import (
	"context"
	"fmt"

	"github.com/zeebo/xxh3"

	"sluice/internal/job"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// eventRange is a user's or a device's events between two midnights.
type eventRange struct {
	*keeper
	tenant.Erasure
}

// deleteEvents deletes an eventRange, such as a bad import. Unlike an erased user's, these
// events may be sent again. So nobody is barred, and their summaries are not deleted but
// rebuilt from the events that remain.
func (k *keeper) deleteEvents(ctx context.Context, a *job.Attempt, e tenant.Erasure) error {
	orgs, err := k.Store.OrgsByNum(ctx, []uint32{e.Org})
	if err != nil {
		return err
	}
	org := orgs[e.Org]
	if org == nil { // it has been erased meanwhile
		return nil
	}
	// Days whose events have expired cannot be rebuilt.
	e.Start = max(e.Start, org.ExpiredBefore)
	r := eventRange{keeper: k, Erasure: e}
	return runSteps(ctx, a,
		k.awaitStream(),
		k.awaitSummaries(),
		step{name: "Deleting events", weight: 8, run: r.delete},
		// This makes the processors forget which texts they have stored, so that they store them again.
		k.awaitStream(),
		k.awaitSummaries(),
		simpleStep("Summing the days again", r.markForRebuild),
		k.awaitSummaries(),
		simpleStep("Deleting exports", func(ctx context.Context) error { return k.discardExports(ctx, e.Org) }),
		k.awaitDisk(),
	)
}

// inProject is a condition for the organization, and the project if there is one.
func (r eventRange) inProject() string {
	return fmt.Sprintf("org = %d AND %d IN (0, project)", r.Org, r.Project)
}

func (r eventRange) inSlices() string {
	return "slice >= " + dateTime(r.Start) + " AND slice < " + dateTime(r.End)
}

// isDevice is a condition on a column named device. ClickHouse remembers a deletion's
// condition, so this holds a hash of the device's id and not the id.
func (r eventRange) isDevice() string {
	return fmt.Sprintf("xxh3(device) = %d", xxh3.HashString(r.Device))
}

// ofSender is a condition for the user or the device, in tables that have both.
func (r eventRange) ofSender() string {
	if r.Device == "" {
		return r.inProject() + " AND user IN " + warehouse.List(r.Users)
	}
	return r.inProject() + " AND " + r.isDevice()
}

// ofUsers is ofSender for tables that have no device: it takes all who used the device.
// The summaries know who they are for as long as any of their days remains to be rebuilt.
func (r eventRange) ofUsers(ctx context.Context) (string, error) {
	users := r.Users
	if r.Device != "" {
		// A local day may be a day away from the one in UTC.
		owners, err := r.Warehouse.Owners(ctx, `
			SELECT DISTINCT org, project, user FROM daily
			WHERE `+r.inProject()+`
			  AND day BETWEEN toDate(`+dateTime(r.Start)+`) - 1 AND toDate(`+dateTime(r.End)+`) + 1
			  AND arrayExists(device -> `+r.isDevice()+`, parts.device)`)
		if err != nil {
			return "", fmt.Errorf("find the users of a device: %w", err)
		}
		for _, o := range owners {
			users = append(users, o.User)
		}
	}
	return r.inProject() + " AND user IN " + warehouse.List(users), nil
}

func (r eventRange) delete(ctx context.Context, progress func(float64)) error {
	inRange := r.ofSender() + " AND " + r.inSlices()
	// What is loaded again later is spared, however late this deletion comes to run.
	newest, err := r.Warehouse.Count(ctx, "SELECT toUInt64(max(inserted_at)) FROM events WHERE "+inRange)
	if err != nil {
		return fmt.Errorf("find the events to delete: %w", err)
	}
	users, err := r.ofUsers(ctx)
	if err != nil {
		return err
	}
	beganInRange := fmt.Sprintf("at_ms - duration_ms >= %d AND at_ms - duration_ms < %d", 1000*int64(r.Start), 1000*int64(r.End))
	// A row of texts, which is the index for search, goes if no event of its month has that text any more.
	inMonths := "BETWEEN toStartOfMonth(" + dateTime(r.Start) + ") AND toStartOfMonth(" + dateTime(r.End) + ")"
	unusedTexts := users + ` AND month ` + inMonths + ` AND (month, project, user, hash) NOT IN (
		SELECT toStartOfMonth(slice), project, user, cityHash64(application, domain, window_title)
		FROM events WHERE ` + users + ` AND toStartOfMonth(slice) ` + inMonths + `)`
	_, err = r.purge(ctx, []deletion{
		{table: "calls", condition: r.ofSender() + " AND " + beganInRange},
		{table: "readings", condition: inRange},
		{table: "events", condition: inRange + " AND inserted_at <= " + dateTime(newest)},
		{table: "texts", condition: unusedTexts},
	}, progress)
	return err
}

// markForRebuild has the aggregator sum again every slice, and every day of readings, that had sums.
func (r eventRange) markForRebuild(ctx context.Context) error {
	users, err := r.ofUsers(ctx)
	if err != nil {
		return err
	}
	slices, err := r.Warehouse.Marks(ctx, `
		SELECT DISTINCT org, toUInt32(slice), project, user FROM slice_sums
		WHERE `+users+` AND `+r.inSlices())
	if err != nil {
		return err
	}
	// Later days too: a cumulative reading counts by what it adds to the one before, which may be gone.
	days, err := r.Warehouse.DayMarks(ctx, `
		SELECT DISTINCT org, toUInt32(day), project, user FROM daily
		WHERE `+users+` AND source = 'readings' AND day >= toDate(`+dateTime(r.Start)+`) - 1`)
	if err != nil {
		return err
	}
	// The days first: once the slices are rebuilt, a device's users may be unknown.
	if err := r.Warehouse.MarkReportsChanged(ctx, warehouse.ReportChanges{Days: days}); err != nil {
		return err
	}
	return r.Warehouse.MarkChanged(ctx, slices, 0)
}
