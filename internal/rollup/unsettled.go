package rollup

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"sluice/internal/store/warehouse"
)

const (
	// A day is rolled up once it has been quiet for a while. That wait doubles each time
	// the day changes again, up to maxQuietGrowth times the first, so a day that agents
	// still send to is left alone.
	defaultQuiet   = 2 * time.Second
	maxQuietGrowth = 32
	// A settled day is forgotten this long after its last change, and then its wait starts again.
	forgetDayAfter = 5 * time.Minute
	// maxTrackedDays bounds the memory of unsettledDays.
	maxTrackedDays = 1_000_000
	// busyFor is how long after a write to daily the passes still count as having work.
	busyFor = 2 * time.Second
)

// unsettledDays is where the aggregator's passes, which write to daily, meet the roller,
// which reads it. It lives as long as a lease.
//
// The table day_versions counts each day's changes, and says which count was last rolled
// up. A writer marks a day by adding to its count. The roller reads the counts, claims the
// quiet days, rolls them up, and settles them as of the counts that it read. A day needs
// only one mark between two claims, however often it is written.
type unsettledDays struct {
	db    *warehouse.DB
	gauge prometheus.Gauge // shows waiting
	// minQuiet is the first wait.
	minQuiet time.Duration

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
	marked bool
	// waiting says that the day is unsettled.
	waiting bool
	changed time.Time
	// quiet is how long the day must go unchanged before it is rolled up.
	quiet time.Duration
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
		u.gauge.Set(float64(u.waiting))
	}
}

// whileUnsettled marks the days, and lets none be claimed until write has returned.
func (u *unsettledDays) whileUnsettled(ctx context.Context, days map[warehouse.OrgDay]bool, write func() error) error {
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
			s.quiet = min(max(2*s.quiet, u.minQuiet), maxQuietGrowth*u.minQuiet)
		}
		u.set(day, dayState{marked: true, waiting: true, changed: u.written, quiet: s.quiet})
	}
	return write()
}

func (u *unsettledDays) setPassing(passing bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.passing = passing
}

// busy reports whether passes have had work of late.
func (u *unsettledDays) busy() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.passing || time.Since(u.written) < busyFor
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
		s.waiting = true
		u.set(d.OrgDay, s)
		isListed[d.OrgDay] = true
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
