package aggregator

import (
	"context"
	"maps"
	"slices"
	"time"

	"sluice/internal/rollup"
	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

// rebuild is the state of a pass while it sums and writes.
type rebuild struct {
	// These are the worker's.
	db     *warehouse.DB
	roller *rollup.Roller
	recent *recent
	names  *summary.Names
	out    *output

	// These hold for the whole pass. rules has each marked organization that still exists.
	rules  map[uint32]*summary.Rules
	merges warehouse.Merges
	now    int64 // Unix seconds

	// These are of the batch at hand.
	sessions     map[sessionKey]*sessionChange
	eventsSummed int

	summer  *summary.Summer
	codec   summary.Codec
	scratch summary.Sums
}

// newRebuild reads the settings of the marked organizations. Call it after the marks were
// taken: a new setting is followed by marks that apply it, so those must find it in force.
func (w *worker) newRebuild(ctx context.Context, marks []warehouse.Mark, reports warehouse.ReportChanges) (*rebuild, error) {
	now := time.Now().Unix()
	nums := markedOrgs(marks, reports)
	orgs, err := w.Store.OrgsByNum(ctx, nums)
	if err != nil {
		return nil, err
	}
	merged, err := w.Store.Merged(ctx, nums)
	if err != nil {
		return nil, err
	}
	rules := make(map[uint32]*summary.Rules, len(orgs))
	for num, org := range orgs {
		rules[num] = &summary.Rules{Zone: org.Location, Catalog: org.Catalog, FirstOpenDay: org.FirstOpenDay, ExpiredBefore: org.ExpiredBefore}
	}

	w.out.version = w.lease.NextVersion()
	w.out.rules = rules
	names := w.recent.names
	return &rebuild{
		db: w.Warehouse, roller: w.roller, recent: w.recent, names: names, out: w.out,
		rules: rules, merges: warehouse.NewMerges(merged), now: now,
		summer: summary.NewSummer(names), codec: summary.Codec{Names: names},
	}, nil
}

func markedOrgs(marks []warehouse.Mark, reports warehouse.ReportChanges) []uint32 {
	orgs := map[uint32]bool{}
	for _, m := range marks {
		orgs[m.Org] = true
	}
	for _, m := range reports.Calls {
		orgs[m.Org] = true
	}
	for _, m := range reports.Readings {
		orgs[m.Org] = true
	}
	for _, m := range reports.Days {
		orgs[m.Org] = true
	}
	return slices.Collect(maps.Keys(orgs))
}
