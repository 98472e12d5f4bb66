package lifecycle

import (
	"context"
	"fmt"

	"github.com/zeebo/xxh3"

	"sluice/internal/job"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// eventRange is a user's or a device's events between two midnights. Unlike an
// erasure's, they may be sent again, so their summaries are rebuilt and not deleted.
type eventRange struct {
	*keeper
	tenant.Erasure
}

func (k *keeper) deleteEvents(ctx context.Context, a *job.Attempt, e tenant.Erasure) error {
	orgs, err := k.Store.OrgsByNum(ctx, []uint32{e.Org})
	if err != nil || orgs[e.Org] == nil {
		return err
	}
	e.Start = max(e.Start, orgs[e.Org].ExpiredBefore)
	r := eventRange{k, e}
	return run(ctx, a,
		k.awaitStream(),
		k.awaitSummaries(),
		step{"Deleting events", 8, r.delete},
		// Processors forget their texts, which may have to be stored again.
		k.awaitStream(),
		k.awaitSummaries(),
		plain("Summing the days again", r.mark),
		k.awaitSummaries(),
		plain("Deleting exports", func(ctx context.Context) error { return k.discardExports(ctx, e.Org) }),
		k.awaitDisk(),
	)
}

// within is a condition for the organization, and the project if there is one.
func (r eventRange) within() string {
	return fmt.Sprintf("org = %d AND %d IN (0, project)", r.Org, r.Project)
}

func (r eventRange) inSlices() string {
	return fmt.Sprintf("slice >= toDateTime(%d, 'UTC') AND slice < toDateTime(%d, 'UTC')", r.Start, r.End)
}

// owner is a condition for rows that have a device. ClickHouse remembers it, so it
// has the device's hash for its name.
func (r eventRange) owner() string {
	if r.Device == "" {
		return r.within() + " AND user IN " + warehouse.List(r.Users)
	}
	return fmt.Sprintf("%s AND xxh3(device) = %d", r.within(), xxh3.HashString(r.Device))
}

// users is a condition for rows that have no device. The summaries know who used
// it for as long as any of their days remains to be rebuilt.
func (r eventRange) users(ctx context.Context) (string, error) {
	users := r.Users
	if r.Device != "" {
		owners, err := r.Warehouse.Owners(ctx, fmt.Sprintf(`
			SELECT DISTINCT org, project, user FROM daily
			WHERE %s AND day BETWEEN toDate(toDateTime(%d, 'UTC')) - 1 AND toDate(toDateTime(%d, 'UTC')) + 1
			  AND arrayExists(device -> xxh3(device) = %d, parts.device)`, r.within(), r.Start, r.End, xxh3.HashString(r.Device)))
		if err != nil {
			return "", fmt.Errorf("find the users of a device: %w", err)
		}
		for _, o := range owners {
			users = append(users, o.User)
		}
	}
	return r.within() + " AND user IN " + warehouse.List(users), nil
}

func (r eventRange) delete(ctx context.Context, progress func(float64)) error {
	events := r.owner() + " AND " + r.inSlices()
	// What is loaded again later is spared, however late this deletion comes to run.
	newest, err := r.Warehouse.Count(ctx, "SELECT toUInt64(max(inserted_at)) FROM events WHERE "+events)
	if err != nil {
		return fmt.Errorf("find the events to delete: %w", err)
	}
	users, err := r.users(ctx)
	if err != nil {
		return err
	}
	months := fmt.Sprintf("BETWEEN toStartOfMonth(toDateTime(%d, 'UTC')) AND toStartOfMonth(toDateTime(%d, 'UTC'))", r.Start, r.End)
	_, err = r.purge(ctx, []deletion{
		{"calls", fmt.Sprintf("%s AND at_ms - duration_ms >= %d000 AND at_ms - duration_ms < %d000", r.owner(), r.Start, r.End)},
		{"readings", events},
		{"events", fmt.Sprintf("%s AND inserted_at <= toDateTime(%d, 'UTC')", events, newest)},
		{"texts", fmt.Sprintf(`%s AND month %s AND (month, project, user, hash) NOT IN (
			SELECT toStartOfMonth(slice), project, user, cityHash64(application, domain, window_title)
			FROM events WHERE %[1]s AND toStartOfMonth(slice) %[2]s)`, users, months)},
	}, progress)
	return err
}

// mark has every slice and day of readings rebuilt that had sums.
func (r eventRange) mark(ctx context.Context) error {
	users, err := r.users(ctx)
	if err != nil {
		return err
	}
	slices, err := r.Warehouse.Marks(ctx, fmt.Sprintf(
		"SELECT DISTINCT org, toUInt32(slice), project, user FROM slice_sums WHERE %s AND %s", users, r.inSlices()))
	if err != nil {
		return err
	}
	// A cumulative reading after the range may now follow another.
	days, err := r.Warehouse.Marks(ctx, fmt.Sprintf(`
		SELECT DISTINCT org, toUInt32(day), project, user FROM daily
		WHERE %s AND source = 'readings' AND day >= toDate(toDateTime(%d, 'UTC')) - 1`, users, r.Start))
	if err != nil {
		return err
	}
	// The days first: once the slices are rebuilt, a device's users may be unknown.
	if err := r.Warehouse.MarkReports(ctx, warehouse.ReportMarks{Days: days}); err != nil {
		return err
	}
	return r.Warehouse.MarkChanged(ctx, slices, 0)
}
