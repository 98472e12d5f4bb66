package directory

import (
	"context"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"sluice/internal/lib/calendar"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// Meter holds one organization to its Quota in this process. It uses only atomics, so a
// request takes no lock.
//
// A quota is for all processes together. So about once a second each process reports its
// counts and reads back the others' (usage.go). Between reports, a Meter judges by its
// own counts and the last that it read.
type Meter struct {
	// Running totals of this process.
	events, requests atomic.Int64
	// elsewhere is what to add to events to get the month's total in all processes.
	elsewhere atomic.Int64
	// The requests a second that come here and to the other processes, refused or
	// not, in thousandths.
	ownRate, otherRate atomic.Int64
	// paidUntil is when the requests admitted so far will have been paid for at the
	// allowed rate, in nanoseconds since meterEpoch.
	paidUntil atomic.Int64
	// limited says that the organization has a quota, so the other processes' counts
	// are needed. primed says that the wait for the first of those is over.
	limited, primed atomic.Bool

	// Only the reporting goroutine uses these.
	reportedEvents int64     // events, as of the last report
	ratedRequests  int64     // requests, as of when ownRate was measured
	active         time.Time // when a request was last noticed
}

// meterEpoch has the meters go by the monotonic clock.
var meterEpoch = time.Now()

// Admit decides, before a request's body is read, whether the organization may send it,
// and refuses it if not. Only the first request under a quota waits for Postgres, and it
// carries on if that fails.
func (d *Directory) Admit(org *tenant.Org, hasEvents bool) (*Meter, error) {
	m := d.meters.of(org.Num)
	q := &org.Quota
	m.requests.Add(1)
	if q.MonthlyEvents < 0 && q.RequestRate < 0 {
		return m, nil
	}
	if !m.primed.Load() {
		m.limited.Store(true)
		_ = d.meters.report(context.Background()) // Run logs an outage
		m.primed.Store(true)
	}
	if hasEvents && q.MonthlyEvents >= 0 && m.elsewhere.Load()+m.events.Load() >= q.MonthlyEvents {
		return nil, monthlyLimitReached(q)
	}
	if q.RequestRate >= 0 && !m.pay(q.RequestRate, time.Since(meterEpoch)) {
		return nil, &refusal.Error{
			Kind: refusal.TooMany, Code: "rate_limit", RetryAfter: 1,
			Detail: fmt.Sprintf("the limit on the request rate is %d a second on the plan %q; send the same batch again, and more events in each",
				q.RequestRate, q.Plan),
		}
	}
	return m, nil
}

func monthlyLimitReached(q *tenant.Quota) error {
	now := time.Now()
	next := calendar.MonthOf(now).AddDate(0, 1, 0)
	return &refusal.Error{
		Kind: refusal.TooMany, Code: "monthly_event_limit",
		// Within the hour, since the plan may be raised before the month ends.
		RetryAfter: int(math.Ceil(min(next.Sub(now), time.Hour).Seconds())),
		Detail: fmt.Sprintf("the limit on events a month is %d on the plan %q; the count starts again at %s",
			q.MonthlyEvents, q.Plan, next.Format(time.RFC3339)),
	}
}

// Count adds events that were accepted.
func (m *Meter) Count(events int) { m.events.Add(int64(events)) }

// pay reports whether one more request fits this process's share of the rate.
//
// It is a token bucket kept in one number, so that a compare-and-swap can update it. Each
// request costs the time that it takes at the allowed rate, and moves paidUntil on by
// that much. A request is admitted if that leaves paidUntil at most a second ahead of
// now, so up to a second's worth may come at once.
func (m *Meter) pay(rate int64, now time.Duration) bool {
	if rate == 0 {
		return false
	}
	cost := int64(float64(time.Second) / m.share(float64(rate)))
	credit := max(int64(time.Second), cost)
	for {
		old := m.paidUntil.Load()
		// A debt run up at a smaller share is cut to what this share could run up.
		until := min(max(old, int64(now)), int64(now)+credit)
		admitted := until+cost <= int64(now)+credit
		if admitted {
			until += cost
		}
		if until == old || m.paidUntil.CompareAndSwap(old, until) {
			return admitted
		}
	}
}

// share is this process's part of the rate: whatever the other processes leave unused. If
// together they are asked for more than the rate, each gets a part in proportion to what
// it is asked for.
func (m *Meter) share(rate float64) float64 {
	own := max(float64(m.ownRate.Load())/1000, 1)
	other := float64(m.otherRate.Load()) / 1000
	return max(rate-other, rate*own/(own+other))
}
