package aggregator

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ClickHouse/ch-go"

	"sluice/internal/store/warehouse"
)

const (
	// A slice is kept if it is recent, until its user has been silent for keepFor.
	recentFor = time.Hour
	keepFor   = 45 * time.Second
	// maxRecentRows, at 24 bytes each, holds what 100,000 devices keep in use.
	maxRecentRows = 18_000_000
	maxNames      = 600_000
	// With more inserts than this to catch up on, the kept sets could outgrow their limit.
	maxInsertsBehind = 100
)

// recentEvents keeps the slices that agents are still sending to, so that a
// pass reads only the new rows. Otherwise each pass over a large fleet would
// read the whole of the current five minutes.
//
// A kept set holds every row whose change has been finished. That is true only
// while one aggregator finishes them all, so after a failure, or under a new
// lease, start with a new recentEvents.
type recentEvents struct {
	folds
	db      *warehouse.DB
	names   *names
	sets    map[key]*eventSet
	used    map[key]int64 // Unix seconds
	rows    int           // about
	trimmed time.Time
}

func newRecentEvents(db *warehouse.DB) *recentEvents {
	return &recentEvents{folds: newFolds(), db: db, names: newNames(), sets: map[key]*eventSet{}, used: map[key]int64{}}
}

func sliceOf(m warehouse.Mark) key { return key{m.Org, m.Slice, m.Project, m.User} }

// update brings the kept sets up to date with their changes.
func (r *recentEvents) update(ctx context.Context, changes warehouse.Changes) error {
	if len(changes.InsertedAt) > maxInsertsBehind {
		clear(r.sets)
	}
	for _, m := range changes.Altered {
		delete(r.sets, sliceOf(m))
	}
	if len(changes.Altered) > 0 { // which may have altered the summaries too
		r.folds = newFolds()
	}
	changed, starts := map[key]*eventSet{}, map[uint32]bool{}
	for _, m := range changes.Marks {
		if set := r.sets[sliceOf(m)]; set != nil {
			changed[sliceOf(m)], starts[m.Slice] = set, true
		}
	}
	if len(changed) == 0 {
		return nil
	}
	condition := fmt.Sprintf("slice IN %s AND inserted_at IN %s", warehouse.List(slices.Collect(maps.Keys(starts))), warehouse.List(changes.InsertedAt))
	if err := readEvents(ctx, r.db, ch.Query{Body: eventsQuery + condition}, r.names, changed); err != nil {
		return fmt.Errorf("read new events: %w", err)
	}
	return nil
}

// get returns the events of marks, which update has been told of.
func (r *recentEvents) get(ctx context.Context, marks []warehouse.Mark) (map[key]*eventSet, error) {
	sets, missing := make(map[key]*eventSet, len(marks)), map[key]*eventSet{}
	for _, m := range marks {
		k := sliceOf(m)
		if sets[k] = r.sets[k]; sets[k] == nil {
			sets[k] = &eventSet{}
			missing[k] = sets[k]
		}
	}
	if len(missing) > 0 {
		q := wanted(sliceColumn, missing).Filter(ch.Query{Body: eventsQuery + "(org, slice, project, user) IN wanted"})
		if err := readEvents(ctx, r.db, q, r.names, missing); err != nil {
			return nil, fmt.Errorf("read changed slices: %w", err)
		}
	}
	now := time.Now().Unix()
	for k, set := range sets {
		if missing[k] == nil {
			r.used[k] = now
		} else if isRecent(k.when, now) && r.rows < maxRecentRows {
			r.sets[k], r.used[k], r.rows = set, now, r.rows+set.weight()
		}
	}
	return sets, nil
}

// weight is about the memory of a set, in rows.
func (s *eventSet) weight() int { return len(s.rows) + len(s.contents)/2 + 8 }

// trim forgets the sets that are out of use, and any past the limit. It reports
// whether r is still worth keeping.
func (r *recentEvents) trim() bool {
	if time.Since(r.trimmed) > 5*time.Second {
		r.trimmed, r.rows = time.Now(), 0
		oldest := r.trimmed.Add(-keepFor).Unix()
		r.folds.trim(oldest)
		for k, used := range r.used {
			if set := r.sets[k]; set != nil && used >= oldest && r.rows+set.weight() <= maxRecentRows {
				r.rows += set.weight()
			} else {
				delete(r.sets, k)
				delete(r.used, k)
			}
		}
	}
	return len(r.sets) > 0 && len(r.names.texts) < maxNames
}
