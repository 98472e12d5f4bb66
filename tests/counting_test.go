package tests

import (
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// lastClockChange returns a recent instant at which the zone's clocks changed, or nine.
func lastClockChange(zone *time.Location) time.Time {
	if change, _ := nine.In(zone).ZoneBounds(); change.After(nine.AddDate(-2, 0, 0)) {
		return change
	}
	return nine
}

// The events arrive in waves, and each wave is summed before the next, so later
// ones must correct summaries that already exist.
func TestRandomEventsMatchTheModel(t *testing.T) {
	// Santiago and Havana change their clocks at midnight, and Lord Howe by half an hour.
	zones := []string{"UTC", "Europe/Berlin", "Asia/Kathmandu", "Pacific/Chatham", "America/Santiago", "America/Havana", "Australia/Lord_Howe"}
	t.Parallel()
	server := testbed.Shared(t)
	type trial struct {
		*testbed.Org
		*generator
		model *ledger.Ledger
		waves [][]ledger.Event
	}
	const waves, perWave = 6, 100
	var trials []trial
	for i, zone := range zones {
		org := server.Register(t, zone)
		g := &generator{
			Rand: rand.New(rand.NewPCG(*seed, uint64(i))), zone: org.Zone, users: 3, days: 4, recent: true,
			start: lastClockChange(org.Zone).Add(-48 * time.Hour),
		}
		trials = append(trials, trial{org, g, ledger.New(knownAI), slices.Collect(slices.Chunk(g.events(waves*perWave), perWave))})
	}
	for wave := range waves {
		for _, trial := range trials {
			for some := range slices.Chunk(trial.waves[wave], 1+trial.IntN(60)) {
				trial.Agent.Send(t, some...)
				trial.model.Add(some...)
			}
		}
		for _, trial := range trials {
			from, to := trial.span()
			trial.Settle(t, trial.model, from, to)
		}
	}
	for _, trial := range trials {
		type person struct {
			UserID, Email string
			ledger.Figures
		}
		q := trial.Query(trial.span())
		people := testbed.Decode[struct{ Items []person }](t,
			trial.Admin.Get(t, "/api/admindashboard/top-users?from="+q.From+"&to="+q.To).Want(t, http.StatusOK)).Items
		if len(people) != trial.users {
			t.Fatalf("%s: got %d top users, want %d", trial.Zone, len(people), trial.users)
		}
		for _, p := range people {
			q.User = p.Email
			want, err := trial.model.Report(q)
			testbed.Must(t, err)
			if diff := p.Diff(want.Totals) + trial.Admin.Differs(t, "/api/analytics/user/"+p.UserID, want); diff != "" {
				t.Errorf("%s, %s: %s", trial.Zone, p.Email, diff)
			}
		}
	}
}

func TestTieIsSettledByContentNotArrival(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	ai, other := activity(0), activity(0)
	ai.Domain, other.Domain = "claude.ai", "example.com"
	orgs := []*testbed.Org{server.Register(t, "UTC"), server.Register(t, "UTC")}
	totals := func(org *testbed.Org, events int64) (got ledger.Figures) {
		testbed.Eventually(t, func() string {
			got = testbed.Decode[ledger.Report](t, org.Admin.Get(t, "/api/admindashboard?from="+day+"&to="+day)).Totals
			return testbed.Unless(got.Events == events, "got %d events, want %d", got.Events, events)
		})
		return got
	}
	orgs[0].Agent.Send(t, ai)
	orgs[1].Agent.Send(t, other)
	if totals(orgs[0], 1) == totals(orgs[1], 1) {
		t.Fatal("the two copies should differ in their figures")
	}
	orgs[0].Agent.Send(t, other, activity(1))
	orgs[1].Agent.Send(t, ai, activity(1))
	if diff := totals(orgs[0], 2).Diff(totals(orgs[1], 2)); diff != "" {
		t.Error(diff)
	}
}

func TestIdentityIsUserIDAndTimestamp(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	org.Agent.Post(t, batch, `
		{"id": "1", "userId": "ada@example.com", "timestamp": %[1]q, "duration": 1}
		{"id": "1", "userId": "ADA@example.com", "timestamp": %[1]q, "duration": 2, "application": "longer"}
		{"id": "1", "userId": "bob@example.com", "timestamp": %[1]q, "duration": 10}
		{"id": "1", "userId": "ada@example.com", "timestamp": %[2]q, "duration": 100}
		{"id": "00000000-0000-0000-0000-00000000000a", "userId": %[3]q, "timestamp": %[1]q, "duration": 1000}
		{"id": "00000000-0000-0000-0000-00000000000A", "userId": %[3]q, "timestamp": %[1]q, "duration": 1000}
		{"userId": %[3]q, "timestamp": %[1]q, "duration": 5, "application": "no id"}
		{"userId": %[4]q, "timestamp": %[1]q, "duration": 10000, "application": "no id"}
		{"userId": %[4]q, "timestamp": %[1]q, "duration": 20000, "application": "no id either"}`,
		at(0), at(1), org.Email, org.UserID).Want(t, http.StatusAccepted, `"accepted":9`)
	org.SettleDay(t, day, ledger.Figures{Events: 7, Active: 32112 * second, ActiveUsers: 3})
}

func TestOneBatchHoldsYearsInAnyOrder(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "Asia/Kathmandu")
	g := &generator{Rand: rand.New(rand.NewPCG(*seed, 0)), zone: org.Zone, users: 2, start: nine.AddDate(0, 0, -1700), days: 1690}
	events, model := g.events(2000), ledger.New(knownAI)
	org.Agent.Send(t, events...)
	model.Add(events...)
	for from, end := g.span(); from.Before(end); from = from.AddDate(1, 0, 0) {
		org.Settle(t, model, from, from.AddDate(1, 0, -1))
	}
}

func TestEachDeviceHasItsShareOfAUsersFigures(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	laptop, desktop, unnamed := activity(0), activity(1), activity(2)
	laptop.DeviceID, laptop.Domain, desktop.DeviceID, desktop.Duration = "laptop", "claude.ai", "desktop", 50*second
	org.Agent.Send(t, laptop, desktop, unnamed)
	const period = "?from="
	awaitText(t, org.Admin, "/api/admindashboard"+period+day, `"activeSeconds":110,"idleSeconds":0,"totalAIUsage":30`)
	org.Admin.Get(t, "/api/admindashboard/top-devices"+period+day).Want(t, 200,
		`"name":"laptop","totalSessions":0,"totalDuration":0,"activeSeconds":30,"idleSeconds":0,"totalAIUsage":30`,
		`"name":"desktop","totalSessions":0,"totalDuration":0,"activeSeconds":50,"idleSeconds":0,"totalAIUsage":0`)
	org.Admin.Get(t, "/api/analytics/applications"+period+day).Want(t, 200, `"activeSeconds":110`)
}
