package aggregator

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// What comes over OpenTelemetry is kept as it was reported, and all that is shown
// of it is recomputed from that:
//
//	calls    -> events (calls.go), which are then summed like any others
//	readings -> daily  (readings.go), for the days that days.go finds

// These bound the memory of one step.
const callMarksAtOnce, readingDaysAtOnce = 2_000, 200

// reports is the state of a pass that has marks of reports.
type reports struct {
	*rebuild
	// called has the sessions of the marked calls, with their first and last slice.
	called map[toolSession][2]uint32
}

// rebuildReports settles the events of the marked calls, and returns their marks.
// It then rebuilds the days whose readings may count differently.
func (w *worker) rebuildReports(ctx context.Context, b *rebuild, marks warehouse.ReportMarks) (derived []warehouse.Mark, err error) {
	r := reports{rebuild: b, called: map[toolSession][2]uint32{}}
	for some := range slices.Chunk(r.keysOf(marks.Calls), callMarksAtOnce) {
		more, err := r.settleCalls(ctx, some)
		if err != nil {
			return nil, err
		}
		derived = append(derived, more...)
	}
	for _, m := range derived {
		delete(w.recent.sets, sliceOf(m))
	}
	days, err := r.changedDays(ctx, r.keysOf(marks.Readings))
	if err != nil {
		return nil, err
	}
	for _, k := range r.keysOf(marks.Days) {
		if !isClosed(r.orgs[k.org], k.when) {
			days[k], days[r.owned(k)] = true, true
		}
	}
	for some := range slices.Chunk(sortedKeys(days), readingDaysAtOnce) {
		if err := r.sumReadings(ctx, some); err != nil {
			return nil, err
		}
		if w.out.size() > maxOutputBytes {
			if err := w.out.write(ctx, w.Warehouse, w.unsettled); err != nil {
				return nil, err
			}
		}
	}
	return derived, nil
}

// keysOf returns the distinct marks of the organizations that still exist.
func (r *reports) keysOf(marks []warehouse.Mark) []key {
	keys := map[key]bool{}
	for _, m := range marks {
		if r.orgs[m.Org] != nil {
			keys[sliceOf(m)] = true
		}
	}
	return sortedKeys(keys)
}

// owner returns the member who now has what was stored under a user.
func (r *rebuild) owner(user uint32) uint32 {
	if member, ok := r.merged[user]; ok {
		return member
	}
	return user
}

func (r *rebuild) owned(k key) key {
	k.user = r.owner(k.user)
	return k
}

// storedAs returns the users under whom a member's rows may be stored.
func (r *rebuild) storedAs(member uint32) []uint32 {
	return append([]uint32{member}, r.formers[member]...)
}

func (r *reports) dayOf(org, second uint32) uint32 {
	day, _ := openDay(r.orgs[org], int64(second)*1000)
	return day
}

const (
	// Two time zones put an instant up to two days apart.
	readingHistoryQuery = `
FROM (SELECT DISTINCT org, project, user, arrayJoin(range(toUInt32(day - 2), toUInt32(day + 3))) AS near
      FROM daily FINAL WHERE org = %d AND source = 'readings' AND is_ai AND %s)`

	callHistoryQuery = `
FROM (SELECT DISTINCT org, slice, project, fingerprint AS user FROM (SELECT * FROM calls WHERE org = %d AND user IN %s))`
)

// markReportHistory ends a rebuild of history by marking the reports that it
// concerns. It comes last, so that a merged member's events have all been moved.
func (w *worker) markReportHistory(ctx context.Context, step *tenant.Rebuild) error {
	var (
		marks warehouse.ReportMarks
		k     key
	)
	whose := "1"
	if step.Member != 0 {
		merged, err := w.Store.Merged(ctx, []uint32{step.Org})
		if err != nil {
			return err
		}
		member := merged[step.Member]
		maps.DeleteFunc(merged, func(_, into uint32) bool { return into != member })
		formers := append(slices.Collect(maps.Keys(merged)), step.Member)
		whose = fmt.Sprintf("user IN %s", warehouse.List(append(formers, member)))
		err = scan(ctx, w.Warehouse, k.fields("slice"), fmt.Sprintf(callHistoryQuery, step.Org, warehouse.List(formers)), nil, func() {
			marks.Calls = append(marks.Calls, k.mark())
		})
		if err != nil {
			return fmt.Errorf("list the calls of a merged member: %w", err)
		}
	}
	err := scan(ctx, w.Warehouse, k.fields("near"), fmt.Sprintf(readingHistoryQuery, step.Org, whose), nil, func() {
		marks.Days = append(marks.Days, k.mark())
	})
	if err != nil {
		return fmt.Errorf("list the days with readings: %w", err)
	}
	return w.Warehouse.MarkReports(ctx, marks)
}

func (k key) mark() warehouse.Mark {
	return warehouse.Mark{Org: k.org, Slice: k.when, Project: k.project, User: k.user}
}

// handBack marks reports again after the lease was lost. The next holder may have
// finished them already, and writes no row where it finds nothing to change, so
// none of its rows would beat one that this process wrote late.
func (w *worker) handBack(ctx context.Context, marks warehouse.ReportMarks) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	_ = w.Warehouse.MarkReports(ctx, marks) // if ClickHouse is down, the late write failed too
}
