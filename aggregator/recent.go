package aggregator

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ClickHouse/ch-go"

	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

const (
	// What began in the last recentSeconds is kept, until it has not changed for keepSeconds.
	// That is longer than the 30 seconds that an agent waits between batches by default.
	recentSeconds = 3600
	keepSeconds   = 45
	// trimInterval spares most passes a walk through all that is kept.
	trimInterval = 5 * time.Second

	// maxRecentRows, at 24 bytes each, holds what 100,000 devices keep in use.
	maxRecentRows = 18_000_000
	// maxKeptSums bounds the kept hours, days and sessions, each. One takes about a kilobyte.
	maxKeptSums = 200_000
	// A summary.Names only grows, so at maxNames everything is dropped.
	maxNames = 600_000
	// With more inserts than this to catch up on, the kept sets could outgrow their limit.
	maxInsertsBehind = 100
)

// isRecent reports whether agents may still be sending to what starts at a Unix second.
func isRecent(start uint32, now int64) bool { return int64(start) > now-recentSeconds }

// recent is the aggregator's memory. It keeps the events of the slices that agents are
// still sending to, so that a pass reads only the new rows. Otherwise each pass over a large
// fleet would read the whole of the current five minutes. It also keeps what was last
// written for their hours, days and sessions.
//
// A kept set holds every row whose change has been finished. That is true only
// while one aggregator finishes them all, so after a failure, or under a new
// lease, start with a new recent.
type recent struct {
	db *warehouse.DB
	// names has the names of all that is kept.
	names *summary.Names

	sets map[warehouse.Key]*summary.EventSet
	used map[warehouse.Key]int64 // by set, in Unix seconds
	rows int                     // about the weight of all sets

	hours, days map[warehouse.Key]*fold
	sessions    map[sessionKey]storedSession

	trimmed time.Time
}

func newRecent(db *warehouse.DB) *recent {
	r := &recent{db: db, names: summary.NewNames(), sets: map[warehouse.Key]*summary.EventSet{}, used: map[warehouse.Key]int64{}}
	r.forgetSums()
	return r
}

// forgetSlice must be called when a slice's events change in a way that catchUp is not told of.
func (r *recent) forgetSlice(m warehouse.Mark) { delete(r.sets, m.Key()) }

// forgetSums must be called when anything but a pass may have changed the stored sums.
func (r *recent) forgetSums() {
	r.hours = map[warehouse.Key]*fold{}
	r.days = map[warehouse.Key]*fold{}
	r.sessions = map[sessionKey]storedSession{}
}

// catchUp adds the newly inserted events to the kept sets, and drops those that changed in any other way.
func (r *recent) catchUp(ctx context.Context, changes warehouse.Changes) error {
	if len(changes.InsertedAt) > maxInsertsBehind {
		clear(r.sets)
	}
	for _, m := range changes.Altered {
		r.forgetSlice(m)
	}
	if len(changes.Altered) > 0 { // whoever altered events may have altered the sums too
		r.forgetSums()
	}
	changed := map[warehouse.Key]*summary.EventSet{}
	starts := map[uint32]bool{}
	for _, m := range changes.Marks {
		if set := r.sets[m.Key()]; set != nil {
			changed[m.Key()] = set
			starts[m.Slice] = true
		}
	}
	if len(changed) == 0 {
		return nil
	}
	condition := fmt.Sprintf("slice IN %s AND inserted_at IN %s",
		warehouse.List(slices.Collect(maps.Keys(starts))), warehouse.List(changes.InsertedAt))
	if err := readEvents(ctx, r.db, ch.Query{Body: eventsQuery + condition}, r.names, changed); err != nil {
		return fmt.Errorf("read new events: %w", err)
	}
	return nil
}

// eventsOf returns all the events of the marked slices: from memory, which must have caught
// up, or else from the table events. It keeps the recent ones while there is room.
func (r *recent) eventsOf(ctx context.Context, marks []warehouse.Mark) (map[warehouse.Key]*summary.EventSet, error) {
	sets := make(map[warehouse.Key]*summary.EventSet, len(marks))
	missing := map[warehouse.Key]*summary.EventSet{}
	for _, m := range marks {
		set := r.sets[m.Key()]
		if set == nil {
			set = &summary.EventSet{}
			missing[m.Key()] = set
		}
		sets[m.Key()] = set
	}
	if len(missing) > 0 {
		q := warehouse.Wanted(warehouse.SliceColumn, missing).Filter(ch.Query{Body: eventsQuery + "(org, slice, project, user) IN wanted"})
		if err := readEvents(ctx, r.db, q, r.names, missing); err != nil {
			return nil, fmt.Errorf("read changed slices: %w", err)
		}
	}
	now := time.Now().Unix()
	for k, set := range sets {
		if missing[k] == nil {
			r.used[k] = now
		} else if isRecent(k.When, now) && r.rows < maxRecentRows {
			r.sets[k] = set
			r.used[k] = now
			r.rows += set.Weight()
		}
	}
	return sets, nil
}

// trim forgets what is out of use, and any sets past the limit.
func (r *recent) trim() {
	if time.Since(r.trimmed) <= trimInterval {
		return
	}
	r.trimmed = time.Now()
	oldest := r.trimmed.Unix() - keepSeconds

	unused := func(_ warehouse.Key, f *fold) bool { return f.used < oldest }
	maps.DeleteFunc(r.hours, unused)
	maps.DeleteFunc(r.days, unused)
	maps.DeleteFunc(r.sessions, func(_ sessionKey, s storedSession) bool { return s.changed < oldest })

	r.rows = 0
	for k, used := range r.used {
		if set := r.sets[k]; set != nil && used >= oldest && r.rows+set.Weight() <= maxRecentRows {
			r.rows += set.Weight()
		} else {
			delete(r.sets, k)
			delete(r.used, k)
		}
	}
}

func (r *recent) isWorthKeeping() bool { return len(r.sets) > 0 && r.names.Len() < maxNames }
