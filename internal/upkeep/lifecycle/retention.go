package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"sluice/internal/event/wire"
	"sluice/internal/job"
	"sluice/internal/lib/calendar"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// Events expire a whole local day at a time. First the day is closed, in Postgres:
// from then on ingest rejects its events, and the aggregator leaves its sums alone.
// Only then are the events deleted, so no sum is ever made from what is left of a day.
//
// An organization's horizon is the start of its first open day. A tenant.Retention holds
// it as a Unix second, in ExpiredBefore, and as a local date, in FirstOpenDay.

const hourSeconds = 60 * 60

// errPostponed has the job tried again.
var errPostponed = errors.New("an organization's history is being rebuilt, or its settings have just changed; its events expire afterwards")

// expiry is one run of retention.
type expiry struct {
	*keeper
	// org is 0 in the installation's daily job, which is for all organizations.
	org uint32
	// closing are the new horizons of the organizations that have days to close.
	closing horizons
	// postponed says that the days of one of them could not be closed yet.
	postponed bool

	deletedEvents, deletedAudit bool
}

// expire is the job that applies retention.
func (k *keeper) expire(ctx context.Context, a *job.Attempt) error {
	e := &expiry{keeper: k, org: a.Org}
	if err := e.findDue(ctx); err != nil {
		return err
	}
	var steps []step
	if len(e.closing) > 0 {
		steps = append(steps,
			// What has been acknowledged is counted before its day closes.
			k.awaitStream(),
			k.awaitSummaries(),
			simpleStep("Closing the oldest days", e.closeDays),
			// A pass that began before the closing ends before its events go.
			k.awaitSummaries(),
		)
	}
	steps = append(steps, step{name: "Deleting expired events", weight: 8, run: e.deleteExpired})
	if e.org == 0 {
		steps = append(steps,
			simpleStep("Looking for what was erased", k.sweep),
			simpleStep("Expiring the audit log", func(ctx context.Context) (err error) {
				e.deletedAudit, err = k.expireAudit(ctx)
				return err
			}),
		)
	}
	steps = append(steps, k.awaitDisk())
	if err := runSteps(ctx, a, steps...); err != nil {
		return err
	}
	if e.postponed && e.org != 0 { // the installation's job comes again tomorrow anyway
		return errPostponed
	}
	if !e.deletedEvents && !e.deletedAudit {
		return nil
	}
	return auditCompletion(a, map[string]string{
		"events":   strconv.FormatBool(e.deletedEvents),
		"auditLog": strconv.FormatBool(e.deletedAudit),
	})
}

// findDue fills in closing. It leaves out an organization with nothing that old, which
// may yet lengthen its retention and import its past.
func (e *expiry) findDue(ctx context.Context) error {
	all, err := e.Store.Retentions(ctx, e.org)
	if err != nil {
		return err
	}
	var moved horizons
	for _, r := range all {
		next, err := withDueHorizon(r)
		if err != nil {
			return err
		}
		if next.ExpiredBefore > r.ExpiredBefore {
			moved = append(moved, next)
		}
	}
	old := moved.slicesBefore(0)
	sql := `SELECT org FROM events WHERE ` + old + ` UNION DISTINCT SELECT org FROM readings WHERE ` + old
	var org uint32
	return e.Warehouse.Each(ctx, sql, func() error {
		i := slices.IndexFunc(moved, func(r tenant.Retention) bool { return r.Org == org })
		e.closing = append(e.closing, moved[i])
		return nil
	}, &org)
}

func (e *expiry) closeDays(ctx context.Context) error {
	for _, r := range e.closing {
		done, err := e.Store.Expire(ctx, r)
		if err != nil {
			return err
		}
		if !done {
			e.postponed = true
		}
	}
	return nil
}

// deleteExpired goes by the horizons that Postgres holds, and so also finishes what an
// earlier run left undone.
func (e *expiry) deleteExpired(ctx context.Context, progress func(float64)) error {
	all, err := e.Store.Retentions(ctx, e.org)
	if err != nil {
		return err
	}
	closed := slices.DeleteFunc(all, func(r tenant.Retention) bool { return r.ExpiredBefore == 0 })
	if len(closed) == 0 {
		return nil
	}
	e.deletedEvents, err = e.purge(ctx, horizons(closed).expired(), progress)
	return err
}

// withDueHorizon returns r with the horizon that its Days ask for now. A horizon never moves back.
func withDueHorizon(r tenant.Retention) (tenant.Retention, error) {
	zone, err := tenant.Location(r.Timezone)
	if err != nil {
		return r, err
	}
	oldestKept := time.Now().Add(-time.Duration(r.Days) * 24 * time.Hour)
	year, month, day := oldestKept.In(zone).Date()
	date := time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
	firstOpenDay := date.Unix() / calendar.DaySeconds
	if firstOpenDay <= int64(r.FirstOpenDay) {
		return r, nil
	}
	midnight := uint32(max(0, calendar.FirstSecond(date, zone)))
	r.ExpiredBefore = max(r.ExpiredBefore, midnight-midnight%wire.SliceSeconds)
	r.FirstOpenDay = uint32(firstOpenDay)
	return r, nil
}

// horizons makes conditions that hold each organization's rows to its own horizon, so that
// one statement serves them all.
type horizons []tenant.Retention

// below is a condition for the rows whose value is below their organization's limit.
func (h horizons) below(value string, limit func(tenant.Retention) int64) string {
	// No organization has the number 0. It keeps the arrays from being empty.
	orgs, limits := []uint32{0}, []uint32{0}
	for _, r := range h {
		orgs = append(orgs, r.Org)
		limits = append(limits, uint32(max(0, limit(r))))
	}
	// The first two parts follow from the third, but let ClickHouse skip what cannot match.
	ownLimit := fmt.Sprintf("transform(org, %s, CAST(%s AS Array(UInt32)), toUInt32(0))", warehouse.List(orgs), warehouse.List(limits))
	return strings.Join([]string{
		"org IN " + warehouse.List(orgs),
		fmt.Sprintf("%s < %d", value, slices.Max(limits)),
		value + " < " + ownLimit,
	}, " AND ")
}

// before is a condition for the rows whose Unix second lies more than margin seconds before the horizon.
func (h horizons) before(second string, margin int64) string {
	return h.below(second, func(r tenant.Retention) int64 { return int64(r.ExpiredBefore) - margin })
}

func (h horizons) slicesBefore(margin int64) string { return h.before("toUInt32(slice)", margin) }

// expired lists what goes. What the first open day is rebuilt from stays a little longer.
func (h horizons) expired() []deletion {
	utcDay := func(r tenant.Retention) int64 { return int64(r.ExpiredBefore / calendar.DaySeconds) }
	localDay := func(r tenant.Retention) int64 { return int64(r.FirstOpenDay) }
	// The highest bit of days is the last day of the month on which a text was seen.
	const lastDayOfText = "toUInt32(month) + toUInt32(floor(log2(days)))"
	return []deletion{
		{table: "events", condition: h.slicesBefore(0)},
		{table: "texts", condition: h.below(lastDayOfText, utcDay)},
		// A report just after the horizon may repeat one just before it.
		{table: "calls", condition: h.slicesBefore(hourSeconds)},
		{table: "readings", condition: h.expiredReadings()},
		{table: "tool_sessions", condition: "slice != 0 AND " + h.slicesBefore(2*calendar.DaySeconds)},
		// An hour may begin on one day and end on the next.
		{table: "slice_sums", condition: h.slicesBefore(hourSeconds)},
		{table: "hour_sums", condition: h.below("toUInt32(day)", localDay)},
	}
}

// expiredReadings is a condition for the readings that can go. A cumulative reading counts
// by what it adds to the one before, so two kinds outlast the horizon: those of the month
// before it, and the last expired one of an older series that has gone on since.
func (h horizons) expiredReadings() string {
	const month = 31 * calendar.DaySeconds
	expired := h.slicesBefore(0)
	seriesThatGoOn := `SELECT org, project, series FROM readings
		WHERE cumulative AND ` + h.before("start", month) + ` AND NOT (` + expired + `)`
	lastOfEach := `SELECT org, project, series, max(slice) FROM readings
		WHERE ` + expired + ` AND (org, project, series) IN (` + seriesThatGoOn + `)
		GROUP BY org, project, series`
	notNeeded := h.slicesBefore(month) + ` AND (org, project, series, slice) NOT IN (` + lastOfEach + `)`
	return expired + ` AND (NOT cumulative OR ` + notNeeded + `)`
}
