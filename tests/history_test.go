package tests

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

func memberID(t *testing.T, org *testbed.Org, email string) string {
	t.Helper()
	type member struct{ ID, Email string }
	for _, m := range testbed.Decode[struct{ Items []member }](t, org.Admin.Get(t, "/api/users").Want(t, http.StatusOK)).Items {
		if m.Email == email {
			return m.ID
		}
	}
	t.Fatalf("no member has the email %s", email)
	return ""
}

// One person has sent under three names, some events under more than one. Part
// of that is summed before the merges, and part still waits in the stream.
func TestMergedMembersCountEachEventOnce(t *testing.T) {
	t.Parallel()
	engines := testbed.StartEngines(t)
	server := testbed.Serve(t, append(engines.Flags(), "--role", "ingest,aggregator,query")...)
	processor := testbed.Serve(t, append(engines.Flags(), "--role", "processor")...)
	org := server.Register(t, "Asia/Kathmandu")
	g := &generator{Rand: rand.New(rand.NewPCG(*seed, 7)), zone: org.Zone, users: 1, days: 35, recent: true, start: nine}
	from, to := g.span()
	apart, merged := ledger.New(knownAI), ledger.New(knownAI)
	send := func(events []ledger.Event) {
		var sent []ledger.Event
		for _, e := range events {
			for range 1 + g.IntN(2) {
				e.UserID = user(g.IntN(3))
				sent = append(sent, e)
			}
		}
		org.Agent.Send(t, sent...)
		apart.Add(sent...)
	}
	events := g.events(500)
	send(events[:300])
	org.Settle(t, apart, from, to)
	processor.Stop(t)
	send(events[300:])

	ids := []string{memberID(t, org, user(0)), memberID(t, org, user(1)), memberID(t, org, user(2))}
	org.Admin.Post(t, "/api/users/"+ids[1]+"/merge", `{"userId": %q}`, ids[2]).Want(t, http.StatusOK)
	org.Admin.Post(t, "/api/users/"+ids[0]+"/merge", `{"userId": %q}`, ids[1]).Want(t, http.StatusOK)
	merged.Add(events[:300]...)
	org.Settle(t, merged, from, to)

	processor.Start(t)
	merged.Add(events[300:]...)
	org.Settle(t, merged, from, to)
	want, err := merged.Report(org.Query(from, to))
	testbed.Must(t, err)
	if diff := org.Admin.Differs(t, "/api/analytics/user/"+ids[0], want); diff != "" {
		t.Errorf("the member who remains: %s", diff)
	}
	testbed.Eventually(t, func() string {
		got := (&testbed.Server{Data: engines.Data}).SQL(t, "SELECT count(), uniqExact(user) FROM events FINAL")
		return testbed.Unless(got == fmt.Sprint(want.Totals.Events, "\t1"), "got %q raw events and users, want %d and 1", got, want.Totals.Events)
	})
}

func TestNewTimeZoneRelabelsHistory(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "America/Santiago")
	g := &generator{Rand: rand.New(rand.NewPCG(*seed, 8)), zone: org.Zone, users: 3, days: 35, recent: true, start: nine}
	model, events := ledger.New(knownAI), g.events(500)
	org.Agent.Send(t, events...)
	model.Add(events...)
	from, to := g.span()
	org.Settle(t, model, from, to)

	for _, zone := range []string{"Pacific/Chatham", "UTC"} {
		org.Admin.Call(t, "PATCH", "/api/organization", `{"timezone": %q}`, zone).Want(t, http.StatusOK)
		var err error
		org.Zone, err = time.LoadLocation(zone)
		testbed.Must(t, err)
		org.Settle(t, model, from, to)
	}
}

// The history is longer than the aggregator takes in one step.
func TestRelabellingNeverShowsLessThanTheWhole(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	const users, slices = 11, 2000
	first := nine.Add(-9 * time.Hour)
	for u := range users {
		events := make([]ledger.Event, slices)
		for i := range events {
			events[i] = ledger.Event{ID: "e", UserID: user(u), Timestamp: first.Add(time.Duration(i) * 5 * time.Minute)}
		}
		org.Agent.Send(t, events...)
	}
	path := "/api/admindashboard?from=" + first.AddDate(0, 0, -1).Format(time.DateOnly)
	read := func() ledger.Report {
		return testbed.Decode[ledger.Report](t, org.Admin.Get(t, path).Want(t, http.StatusOK))
	}
	testbed.Eventually(t, func() string { return testbed.Unless(read().Totals.Events == users*slices, "not all are summed") })

	org.Admin.Call(t, "PATCH", "/api/organization", `{"timezone": "America/Lima"}`).Want(t, http.StatusOK)
	testbed.Eventually(t, func() string {
		r := read()
		// Days of two months are written apart, so five hours may be on their way between them.
		if moving := int64(users * 5 * 12); r.Totals.Events < users*slices-moving {
			t.Fatalf("got %d events during the relabelling, want %d", r.Totals.Events, users*slices)
		}
		return testbed.Unless(r.Days[0].Events == users*5*12, "the oldest day has %d events", r.Days[0].Events)
	})
}
