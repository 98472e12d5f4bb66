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

// Meter holds one organization to its Quota in this process, with atomics alone.
// About once a second it is squared with the other processes: see meters.
type Meter struct {
	// Running totals of this process.
	events, requests atomic.Int64
	// elsewhere is the month's events in all processes, less events.
	elsewhere atomic.Int64
	// The requests a second that come here and to the other processes, refused or
	// not, in thousandths.
	ownRate, otherRate atomic.Int64
	// paidUntil is when the requests admitted so far will have been paid for at the
	// allowed rate, in nanoseconds since meterEpoch.
	paidUntil atomic.Int64
	// limited asks for the other processes' figures, and primed says that the wait
	// for the first of them is over.
	limited, primed atomic.Bool

	// Only the reporting goroutine uses these.
	reportedEvents, ratedRequests int64
	active                        time.Time
}

// meterEpoch has the meters go by the monotonic clock.
var meterEpoch = time.Now()

// Admit decides, before a request's body is read, whether the organization may send
// it, and gives a 429 if not. Only the first request under a quota waits for
// Postgres, and it carries on if that fails.
func (d *Directory) Admit(org *tenant.Org, hasEvents bool) (*Meter, error) {
	m, q := d.meters.of(org.Num), &org.Quota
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
			Detail: fmt.Sprintf("the limit on the request rate is %d a second on the plan %q; send the same batch again, and more events in each", q.RequestRate, q.Plan),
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

// pay takes one request from this process's share of the rate. Up to a second's
// worth may come at once.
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

// share is whatever the other processes leave of the rate, or if together they are
// asked for more than it, a part in proportion to what this one is asked for.
func (m *Meter) share(rate float64) float64 {
	own, other := max(float64(m.ownRate.Load())/1000, 1), float64(m.otherRate.Load())/1000
	return max(rate-other, rate*own/(own+other))
}
