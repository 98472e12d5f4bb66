package directory

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/lib/calendar"
	"sluice/internal/store/pg"
	"sluice/internal/tenant"
)

// meterIdle is how long an unused Meter is kept. No request lasts as long.
const meterIdle = time.Hour

// meters shares this process's counts with the others, through Postgres.
//
// It works in rounds. A round adds the events counted since the last one to each
// organization's month, stores this process's request rates, and reads back the totals of
// the organizations that have a quota. While Postgres is down, the meters count on from
// the last totals, and catch up afterwards.
type meters struct {
	store *tenant.Store
	byOrg sync.Map // organization number to *Meter
	// rounds runs one round at a time, which all who asked meanwhile share.
	rounds *batcher[struct{}, struct{}]

	// Only a round uses the rest.
	collector   string // this process's id in Postgres
	month       time.Time
	rates       map[uint32]float64 // requests a second, by organization
	rated       time.Time          // when rates was measured
	sent        int64              // the number of the last report
	unconfirmed *usageReport
}

// usageReport is one round's counts. It is sent again until Postgres confirms it, and its
// number keeps it from counting twice.
type usageReport struct {
	number int64
	month  time.Time
	orgs   []uint32
	events []int64
}

func (ms *meters) init(store *tenant.Store) {
	ms.store = store
	ms.collector = rand.Text()
	ms.rated = time.Now()
	ms.rounds = newBatcher(func(ctx context.Context, _ uint32, _ []struct{}) (map[struct{}]struct{}, error) {
		return nil, pg.Failure("report usage", ms.round(ctx, time.Now()))
	})
}

func (ms *meters) of(org uint32) *Meter {
	m, ok := ms.byOrg.Load(org)
	if !ok {
		m, _ = ms.byOrg.LoadOrStore(org, new(Meter))
	}
	return m.(*Meter)
}

func (ms *meters) all(yield func(uint32, *Meter) bool) {
	ms.byOrg.Range(func(org, m any) bool { return yield(org.(uint32), m.(*Meter)) })
}

// report returns once all that was counted before the call is in Postgres.
func (ms *meters) report(ctx context.Context) error {
	_, err := ms.rounds.get(ctx, 0, struct{}{})
	return err
}

func (ms *meters) round(ctx context.Context, now time.Time) error {
	if month := calendar.MonthOf(now); !month.Equal(ms.month) {
		ms.month = month
		// A new month starts from zero, though each running total goes on.
		for _, m := range ms.all {
			m.elsewhere.Store(-m.reportedEvents)
		}
	}
	ms.takeRates(now)
	// First what an earlier round could not deliver.
	if err := ms.deliver(ctx); err != nil {
		return err
	}
	r := &usageReport{number: ms.sent + 1, month: ms.month}
	var limited []uint32
	for org, m := range ms.all {
		if added := m.events.Load() - m.reportedEvents; added > 0 {
			m.reportedEvents += added
			r.orgs = append(r.orgs, org)
			r.events = append(r.events, added)
		} else if !m.active.IsZero() && now.Sub(m.active) > meterIdle {
			ms.byOrg.Delete(org)
			continue
		}
		if m.limited.Load() {
			limited = append(limited, org)
		}
	}
	if len(r.orgs)+len(ms.rates) > 0 {
		ms.sent = r.number
		ms.unconfirmed = r
	}
	if err := ms.deliver(ctx); err != nil {
		return err
	}
	return ms.readBack(ctx, limited)
}

// takeRates measures each organization's request rate since the last measurement, unless
// that was under half a second ago.
func (ms *meters) takeRates(now time.Time) {
	elapsed := now.Sub(ms.rated).Seconds()
	if elapsed < 0.5 {
		return
	}
	ms.rated = now
	ms.rates = map[uint32]float64{}
	for org, m := range ms.all {
		added := m.requests.Load() - m.ratedRequests
		m.ratedRequests += added
		thousandths := int64(1000 * float64(added) / elapsed)
		m.ownRate.Store(thousandths)
		if added > 0 {
			m.active = now
			ms.rates[org] = float64(thousandths) / 1000
		}
	}
}

// usageReportSQL adds a report's events, unless this process has stored that report
// before. It skips an organization that is gone. Rows go in order, so that two processes
// cannot deadlock.
const usageReportSQL = `
	WITH first_time AS (
		INSERT INTO collectors AS c (id, report, rates) VALUES ($1, $2, coalesce($3::jsonb, '{}'))
		ON CONFLICT (id) DO UPDATE SET report = excluded.report, rates = excluded.rates, at = excluded.at
		WHERE c.report < excluded.report
		RETURNING id
	)
	INSERT INTO monthly_events AS e (org, month, events)
	SELECT r.org, $4, r.events
	FROM unnest($5::integer[], $6::bigint[]) AS r (org, events)
	WHERE EXISTS (SELECT FROM first_time) AND (SELECT true FROM organizations o WHERE o.num = r.org)
	ORDER BY r.org
	ON CONFLICT (org, month) DO UPDATE SET events = e.events + excluded.events`

func (ms *meters) deliver(ctx context.Context) error {
	r := ms.unconfirmed
	if r == nil {
		return nil
	}
	err := ms.store.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(usageReportSQL, ms.collector, r.number, ms.rates, r.month, r.orgs, r.events)
	})
	if err == nil {
		ms.unconfirmed = nil
	}
	return err
}

func (ms *meters) readBack(ctx context.Context, orgs []uint32) error {
	if len(orgs) == 0 {
		return nil
	}
	var totals []int64
	var others []map[uint32]float64
	err := ms.store.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`
			SELECT coalesce((SELECT e.events FROM monthly_events e WHERE e.org = w.org AND e.month = $2), 0)
			FROM unnest($1::integer[]) WITH ORDINALITY AS w (org, place)
			ORDER BY place`, orgs, ms.month).Query(pg.Collect(&totals, pgx.RowTo[int64]))
		b.Queue(tenant.RecentRatesSQL+` AND id <> $1`, ms.collector).Query(pg.Collect(&others, pgx.RowTo[map[uint32]float64]))
	})
	if err != nil {
		return err
	}
	for i, org := range orgs {
		var rate float64
		for _, rates := range others {
			rate += rates[org]
		}
		m := ms.of(org)
		m.elsewhere.Store(totals[i] - m.reportedEvents)
		m.otherRate.Store(int64(1000 * rate))
	}
	return nil
}
