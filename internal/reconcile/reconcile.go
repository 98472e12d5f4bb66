// Package reconcile decides what counts of all that AI tools report over OpenTelemetry.
//
// A tool may tell of one call to a model in a log, in a span and in a metric, which come
// in any order and any number of times. Ingest cannot know which is the repeat, so it
// stores every report as it came. A report is either a call, which is one log's or span's
// account of one call, or a reading, which is one point of a metric of tokens or cost.
//
//   - Of the reports of one call, the best becomes an ai_request in the table events, and
//     is then summed like any other event (calls.go, pairing.go).
//   - A reading counts only if no call tells of the same work (voiding.go). Those that
//     count become sums for the table daily (readings.go, increases.go).
//
// Every decision is made afresh from all the stored reports around a change. So the
// result does not depend on the order of arrival, and any step may be repeated.
package reconcile

import (
	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

// Reconciler works through the marks of reports that one pass of the aggregator took.
// Call SettleCalls, then ChangedDays, and then SumReadings for those days.
type Reconciler struct {
	Warehouse *warehouse.DB
	// Rules has each organization that still exists, by its number. Others' marks are ignored.
	Rules  map[uint32]*summary.Rules
	Merges warehouse.Merges
	// Names holds the names of the sums that SumReadings returns. Summer must use the same.
	Names  *summary.Names
	Summer *summary.Summer

	// called has the sessions of the marked calls. SettleCalls fills it for ChangedDays.
	called map[toolSession]sliceRange
}

// dayOf returns the local day on which a Unix second counts.
func (r *Reconciler) dayOf(org, second uint32) uint32 {
	day, _ := r.Rules[org].OpenDay(int64(second) * 1000)
	return day
}
