package aggregator

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"sluice/internal/store/warehouse"
)

const (
	// A day is rolled up once it has been quiet for minQuiet. That doubles each
	// time it changes again, so a day that agents still send to is left alone.
	minQuiet, maxQuiet = 2 * time.Second, 64 * time.Second
	forgetDayAfter     = 5 * time.Minute
	maxTrackedDays     = 1_000_000
)

var rollupsWaiting = promauto.NewGauge(prometheus.GaugeOpts{
	Name: "sluice_aggregator_rollups_waiting", Help: "Days of one organization that have changed since they were rolled up."})

// unsettledDays is where the passes, which write to daily, meet the roller, which
// reads it. It lives as long as a lease.
type unsettledDays struct {
	db *warehouse.DB

	// mu is held from a day's mark to the end of the insert that it tells of.
	mu      sync.Mutex
	days    map[warehouse.OrgDay]dayState
	waiting int
	written time.Time
	passing bool // a pass with work is under way
}

type dayState struct {
	// marked says that day_versions has a change that the roller has not claimed.
	// Further writes then need no mark, so a steady fleet costs none.
	marked  bool
	waiting bool
	changed time.Time
	quiet   time.Duration
}

func newUnsettledDays(db *warehouse.DB) *unsettledDays {
	return &unsettledDays{db: db, days: map[warehouse.OrgDay]dayState{}}
}

func (u *unsettledDays) set(day warehouse.OrgDay, s dayState) {
	old, tracked := u.days[day]
	if !tracked && len(u.days) >= maxTrackedDays {
		return // it is marked at every write, and rolled up without delay
	}
	u.days[day] = s
	if s.waiting != old.waiting {
		if s.waiting {
			u.waiting++
		} else {
			u.waiting--
		}
		rollupsWaiting.Set(float64(u.waiting))
	}
}

// write inserts rows of daily. It marks their days first, so that no rollup is
// trusted that lacks them, wherever a crash comes.
func (u *unsettledDays) write(ctx context.Context, days map[warehouse.OrgDay]bool, rows *warehouse.Block) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	var unmarked []warehouse.OrgDay
	for day := range days {
		if !u.days[day].marked {
			unmarked = append(unmarked, day)
		}
	}
	if err := u.db.UnsettleDays(ctx, unmarked); err != nil {
		return err
	}
	u.written = time.Now()
	for day := range days {
		s := u.days[day]
		if !s.marked {
			s.quiet = min(max(2*s.quiet, minQuiet), maxQuiet)
		}
		s.marked, s.waiting, s.changed = true, true, u.written
		u.set(day, s)
	}
	return u.db.Insert(ctx, rows)
}

// beginPass keeps a long pass from looking like none at all.
func (u *unsettledDays) beginPass() (end func()) {
	set := func(passing bool) {
		u.mu.Lock()
		defer u.mu.Unlock()
		u.passing = passing
	}
	set(true)
	return func() { set(false) }
}

// busy reports whether passes have had work of late.
func (u *unsettledDays) busy() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.passing || time.Since(u.written) < 2*time.Second
}

// learn takes in what day_versions lists, and forgets the days that are long settled.
func (u *unsettledDays) learn(listed []warehouse.DayVersion) {
	u.mu.Lock()
	defer u.mu.Unlock()
	oldest := time.Now().Add(-forgetDayAfter)
	maps.DeleteFunc(u.days, func(_ warehouse.OrgDay, s dayState) bool { return !s.waiting && s.changed.Before(oldest) })
	isListed := make(map[warehouse.OrgDay]bool, len(listed))
	for _, d := range listed {
		s := u.days[d.OrgDay]
		s.waiting, isListed[d.OrgDay] = true, true
		u.set(d.OrgDay, s)
	}
	for day, s := range u.days {
		if s.waiting && !s.marked && !isListed[day] { // settled by a write that seemed to fail
			s.waiting = false
			u.set(day, s)
		}
	}
}

// forget drops what is known of an organization's days. They are marked again when next written.
func (u *unsettledDays) forget(org uint32) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for day := range u.days {
		if day.Org == org {
			u.set(day, dayState{})
		}
	}
}

// claim returns those of the days that are quiet. Their versions must have been
// read before the call. Then every write that those versions count has ended, and
// every later write makes a new version.
func (u *unsettledDays) claim(days []warehouse.DayVersion) (quiet []warehouse.DayVersion) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, d := range days {
		if s := u.days[d.OrgDay]; time.Since(s.changed) >= s.quiet {
			s.marked = false
			u.set(d.OrgDay, s)
			quiet = append(quiet, d)
		}
	}
	return quiet
}

// settled notes that claimed days have been rolled up.
func (u *unsettledDays) settled(days []warehouse.DayVersion) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, d := range days {
		s := u.days[d.OrgDay]
		s.waiting = s.marked
		u.set(d.OrgDay, s)
	}
}
