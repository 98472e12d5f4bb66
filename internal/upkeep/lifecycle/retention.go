package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"sluice/internal/event/wire"
	"sluice/internal/job"
	"sluice/internal/lib/calendar"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// Events expire a whole local day at a time. First the day is closed, in Postgres:
// from then on ingest rejects its events, and the aggregator leaves its sums alone.
// Only then are the events deleted.

const daySeconds = 24 * 3600

// due returns r with the horizon that its retention asks for now.
func due(r tenant.Retention) (tenant.Retention, error) {
	zone, err := tenant.Location(r.Timezone)
	if err != nil {
		return r, err
	}
	year, month, day := time.Now().Add(-time.Duration(r.Days) * 24 * time.Hour).In(zone).Date()
	date := time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
	if first := date.Unix() / daySeconds; first > int64(r.FirstOpenDay) {
		midnight := uint32(max(0, calendar.FirstSecond(date, zone)))
		r.ExpiredBefore, r.FirstOpenDay = max(r.ExpiredBefore, midnight-midnight%wire.SliceSeconds), uint32(first)
	}
	return r, nil
}

// horizons spells each organization's limit in SQL.
type horizons []tenant.Retention

// before is a condition for the rows whose value is below their organization's limit.
// Its first two parts let ClickHouse skip what cannot match.
func (h horizons) before(value string, limit func(tenant.Retention) int64) string {
	orgs, limits := []uint32{0}, []uint32{0}
	for _, r := range h {
		orgs, limits = append(orgs, r.Org), append(limits, uint32(max(0, limit(r))))
	}
	return fmt.Sprintf("org IN %[1]s AND %[3]s < %[4]d AND %[3]s < transform(org, %[1]s, CAST(%[2]s AS Array(UInt32)), toUInt32(0))",
		warehouse.List(orgs), warehouse.List(limits), value, slices.Max(limits))
}

// slices is before for the slices that began at least margin seconds before the horizon.
func (h horizons) slices(margin int64) string {
	return h.before("toUInt32(slice)", func(r tenant.Retention) int64 { return int64(r.ExpiredBefore) - margin })
}

// expired lists what goes. What the first open day is rebuilt from stays a little longer.
func (h horizons) expired() []deletion {
	utcDay := func(r tenant.Retention) int64 { return int64(r.ExpiredBefore / daySeconds) }
	return []deletion{
		{"events", h.slices(0)},
		// The last day that has the text.
		{"texts", h.before("toUInt32(month) + toUInt32(floor(log2(days)))", utcDay)},
		// A report just after the horizon may repeat one just before it.
		{"calls", h.slices(3600)},
		{"readings", h.expiredReadings()},
		{"tool_sessions", "slice != 0 AND " + h.slices(2*daySeconds)},
		// An hour may begin on one day and end on the next.
		{"slice_sums", h.slices(3600)},
		{"hour_sums", h.before("toUInt32(day)", func(r tenant.Retention) int64 { return int64(r.FirstOpenDay) })},
	}
}

// expiredReadings spares the cumulative readings that a later one may need, as that counts
// by what it adds: those of the last month, and the last of a series that has gone on since.
func (h horizons) expiredReadings() string {
	const margin = 31 * daySeconds
	beganLongBefore := h.before("start", func(r tenant.Retention) int64 { return int64(r.ExpiredBefore) - margin })
	return fmt.Sprintf(`%[1]s AND (NOT cumulative OR %[2]s AND (org, project, series, slice) NOT IN (
		SELECT org, project, series, max(slice) FROM readings
		WHERE %[1]s AND (org, project, series) IN (SELECT org, project, series FROM readings WHERE cumulative AND %[3]s AND NOT (%[1]s))
		GROUP BY org, project, series))`, h.slices(0), h.slices(margin), beganLongBefore)
}

var errRelabelling = errors.New("an organization's history is being rebuilt, or its settings have just changed; its events expire afterwards")

// expiry is one run of retention, for one organization or for all.
type expiry struct {
	*keeper
	org uint32
	// closing are those with days to close, and postponed says that one of them could not be.
	closing   horizons
	postponed bool
	deleted   bool
}

func (k *keeper) expire(ctx context.Context, a *job.Attempt) error {
	e := &expiry{keeper: k, org: a.Org}
	if err := e.findDue(ctx); err != nil {
		return err
	}
	var steps []step
	if len(e.closing) > 0 {
		// What has been acknowledged is counted before its day closes. Then a pass
		// that began before the closing ends before its events go.
		steps = []step{k.awaitStream(), k.awaitSummaries(), plain("Closing the oldest days", e.close), k.awaitSummaries()}
	}
	steps = append(steps, step{"Deleting expired events", 8, e.delete})
	var auditExpired bool
	if a.Org == 0 {
		steps = append(steps, plain("Looking for what was erased", k.sweep), plain("Expiring the audit log", func(ctx context.Context) (err error) {
			auditExpired, err = k.expireAudit(ctx)
			return err
		}))
	}
	switch err := run(ctx, a, append(steps, k.awaitDisk())...); {
	case err != nil:
		return err
	case e.postponed && a.Org != 0: // the installation's job comes again tomorrow
		return errRelabelling
	case !e.deleted && !auditExpired:
		return nil
	}
	return conclude(a, map[string]string{"events": strconv.FormatBool(e.deleted), "auditLog": strconv.FormatBool(auditExpired)})
}

// findDue leaves out an organization with nothing that old, which may yet lengthen
// its retention and import its past.
func (e *expiry) findDue(ctx context.Context) error {
	all, err := e.Store.Retentions(ctx, e.org)
	if err != nil {
		return err
	}
	var later horizons
	for _, r := range all {
		next, err := due(r)
		if err != nil {
			return err
		}
		if next.ExpiredBefore > r.ExpiredBefore {
			later = append(later, next)
		}
	}
	var org uint32
	return e.Warehouse.Each(ctx, fmt.Sprintf(`
		SELECT org FROM events WHERE %[1]s UNION DISTINCT SELECT org FROM readings WHERE %[1]s`, later.slices(0)), func() error {
		e.closing = append(e.closing, later[slices.IndexFunc(later, func(r tenant.Retention) bool { return r.Org == org })])
		return nil
	}, &org)
}

func (e *expiry) close(ctx context.Context) error {
	for _, r := range e.closing {
		done, err := e.Store.Expire(ctx, r)
		if err != nil {
			return err
		}
		e.postponed = e.postponed || !done
	}
	return nil
}

func (e *expiry) delete(ctx context.Context, progress func(float64)) error {
	all, err := e.Store.Retentions(ctx, e.org)
	closed := horizons(slices.DeleteFunc(all, func(r tenant.Retention) bool { return r.ExpiredBefore == 0 }))
	if err != nil || len(closed) == 0 {
		return err
	}
	e.deleted, err = e.purge(ctx, closed.expired(), progress)
	return err
}
