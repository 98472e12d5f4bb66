package directory

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"sluice/internal/lib/calendar"
	"sluice/internal/store/pg"
	"sluice/internal/tenant"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

// limit puts the organization on a plan of its own, with one limit.
func (o *testOrg) limit(t testing.TB, column string, most int) {
	t.Helper()
	pgtest.Exec(t, o.store.DB, `
		WITH plan AS (INSERT INTO plans (name, `+column+`) VALUES (gen_random_uuid(), $2) RETURNING id)
		UPDATE organizations SET plan_id = (SELECT id FROM plan) WHERE num = $1`, o.admin.Org.Num, most)
	testbed.Must(t, o.Sync(t.Context()))
	var err error
	o.ingest, err = o.KeyScope(t.Context(), o.key)
	testbed.Must(t, err)
}

func TestConcurrentProcessesFillEverySeatAndNoMore(t *testing.T) {
	o := newOrg(t, shared())
	o.limit(t, "max_users", 101)
	var callers sync.WaitGroup
	for caller := range 6 {
		callers.Go(func() {
			names := make([]string, 60) // half of them the next caller's too
			for i := range names {
				names[i] = fmt.Sprint("user", 30*caller+i)
			}
			if _, err := New(shared()).Resolve(t.Context(), o.ingest, names); err != nil {
				t.Error(err)
			}
		})
	}
	callers.Wait()
	if got := pgtest.Column[int](t, pgtest.Shared, pg.OneOrg(o.admin.Org.Num), `SELECT count(*) FROM members`)[0]; got != 101 {
		t.Errorf("got %d members, want 101", got)
	}
}

func TestRefusedNameIsCachedUntilItIsSomeones(t *testing.T) {
	o := newOrg(t, shared())
	o.limit(t, "max_users", 1)
	o.resolve(t, "ada")
	if got, ok := o.Cached(o.ingest, []byte("ada")); !ok || got.Refusal != "plan_limit" {
		t.Fatalf("got %+v, %v, want a cached refusal", got, ok)
	}
	pgtest.Exec(t, pgtest.Shared, `INSERT INTO aliases (org, name, member) VALUES ($1, 'ada', $2)`, o.admin.Org.Num, o.admin.Member.Num)
	testbed.Must(t, o.Sync(t.Context()))
	if got := o.resolve(t, "ada"); got != o.admin.Self() {
		t.Errorf("got %+v, want the admin", got)
	}
}

func TestUsageReportThatIsSentAgainCountsOnce(t *testing.T) {
	o := newOrg(t, shared())
	report := usageReport{number: 1, month: calendar.MonthOf(time.Now()), orgs: []uint32{o.admin.Org.Num, 1 << 30}, events: []int64{7, 1}}
	for range 2 {
		o.meters.unconfirmed = &report
		testbed.Must(t, o.meters.deliver(t.Context()))
	}
	if u, err := shared().Usage(t.Context(), o.admin); err != nil || u.MonthlyEvents.Used != 7 {
		t.Errorf("got %+v, %v, want 7 events", u, err)
	}
}

func TestMonthlyCountStartsAgain(t *testing.T) {
	o := newOrg(t, shared())
	o.limit(t, "max_monthly_events", 5)
	m, err := o.Admit(o.ingest.Org, true)
	testbed.Must(t, err)
	m.Count(5)
	testbed.Must(t, o.meters.report(t.Context()))
	if _, err := o.Admit(o.ingest.Org, true); pgtest.Code(err) != "monthly_event_limit" {
		t.Fatalf("got %v, want monthly_event_limit", err)
	}
	m.active = time.Time{} // or a month on, it would be dropped as idle
	testbed.Must(t, o.meters.round(t.Context(), calendar.MonthOf(time.Now()).AddDate(0, 1, 0)))
	_, err = o.Admit(o.ingest.Org, true)
	testbed.Must(t, err)
}

func TestRateIsSharedByDemand(t *testing.T) {
	for _, c := range []struct{ own, other, want int64 }{{500, 0, 100}, {500, 20, 96}, {0, 20, 80}, {100, 300, 25}} {
		var m Meter
		m.ownRate.Store(1000 * c.own)
		m.otherRate.Store(1000 * c.other)
		var admitted int64
		for now := time.Duration(0); now < 10*time.Second; now += time.Millisecond {
			if m.pay(100, now) {
				admitted++
			}
		}
		// Ten seconds' worth, and one more at the start.
		if got := (admitted + 5) / 11; got != c.want {
			t.Errorf("%d here and %d elsewhere: got %d a second, want %d", c.own, c.other, got, c.want)
		}
	}
}

func TestAdmittingDoesNotAllocate(t *testing.T) {
	d, org := New(shared()), &tenant.Org{Num: 1 << 20, Quota: tenant.Quota{MonthlyEvents: 1e6, RequestRate: 1e6}}
	allocations := testing.AllocsPerRun(1000, func() {
		m, err := d.Admit(org, true)
		if err != nil {
			t.Fatal(err)
		}
		m.Count(10)
	})
	if allocations > 0 {
		t.Errorf("got %v allocations", allocations)
	}
}

func TestKeyUseIsWrittenOnceAndIsNoChange(t *testing.T) {
	o := newOrg(t, shared())
	testbed.Must(t, o.flushKeyUses(t.Context()))
	if !pgtest.Column[bool](t, pgtest.Shared, pg.OneOrg(o.admin.Org.Num), `SELECT coalesce(now() - last_used_at < '1 minute', false) FROM keys`)[0] {
		t.Error("the key's use was not written")
	}
	if got := pgtest.Column[string](t, pgtest.Shared, pg.AllOrgs, `SELECT kind FROM changes WHERE key = $1`, o.ingest.KeyID); len(got) > 0 {
		t.Errorf("the feed has %q", got)
	}
	o.wantKey(t, o.key, "")
	if len(o.keyUses.unsaved) > 0 {
		t.Error("a second use within the minute is to be written too")
	}
}
