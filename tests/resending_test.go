package tests

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// titledEvents have the word "ledger" in their titles. Every other one has no id.
func titledEvents(n int) (events []ledger.Event) {
	for i := range n {
		e := activity(i)
		e.ID, e.WindowTitle = []string{"", "e"}[i%2], fmt.Sprint("Ledger ", i)
		events = append(events, e)
	}
	return events
}

// wantTitlesToSurviveResending turns titles off, and sends the stored events again.
func wantTitlesToSurviveResending(t *testing.T, org *testbed.Org, stored []ledger.Event) {
	t.Helper()
	org.Admin.Call(t, "PATCH", "/api/organization", `{"storeWindowTitles": false}`).Want(t, 200)
	org.Agent.Send(t, stored...)
	awaitPassAt(t, org)
	if found := allPages[struct{}](t, org.Admin, "/api/events?q=ledger&from="+day); len(found) != len(stored) {
		t.Errorf("%d of %d titles are left", len(found), len(stored))
	}
}

func TestResendingWithTitlesOffKeepsTheStoredTitles(t *testing.T) {
	t.Parallel()
	org, events := testbed.Shared(t).Register(t, "UTC"), titledEvents(60)
	org.Agent.Send(t, events...)
	wantTitlesToSurviveResending(t, org, events)
}

func TestAnErasedPersonDoesNotReturnWithEventsFromAFastClock(t *testing.T) {
	t.Parallel()
	server := testbed.Serve(t)
	org := server.Register(t, "UTC")
	ahead := time.Now().Add(3 * time.Hour).Truncate(time.Second)
	tool := otelSender{"service.name": "claude-code", "session.id": "s", "user.email": "reader"}
	stored := testbed.Batch(ledger.Event{ID: "stored", UserID: "typist", DeviceID: "typist-pc", Timestamp: ahead})
	reading := tool.sum("claude_code.token.usage", true, ahead.Add(-time.Hour), ahead, "type", map[string]float64{"input": 9})
	org.Agent.Do(t, stored).Want(t, 202)
	sendOTLP(t, org.Agent, reading)
	awaitPassAt(t, org)

	// Without a processor, this one is still in the stream when its user is erased.
	server.Stop(t)
	allRoles := server.Args
	server.Args = append(server.Args, "--role", "ingest,query")
	server.Start(t)
	waiting := testbed.Batch(ledger.Event{ID: "waiting", UserID: "traveller", Timestamp: ahead})
	org.Agent.Do(t, waiting).Want(t, 202)
	// A heartbeat is not stored, so nothing tells how far ahead it was.
	heartbeat := testbed.Batch(ledger.Event{Type: ledger.Heartbeat, UserID: "typist", DeviceID: "typist-pc", Timestamp: ahead.Add(time.Hour)})
	org.Agent.Do(t, heartbeat).Want(t, 202)
	for _, name := range []string{"typist", "reader", "traveller"} {
		org.Admin.Post(t, "/api/users/"+whoIs(t, org, name)+"/erase", "").Want(t, 202)
	}
	wantRefused := func() {
		t.Helper()
		org.Agent.Do(t, stored).Want(t, 422, "user_erased")
		org.Agent.Do(t, waiting).Want(t, 422, "user_erased")
		org.Agent.Do(t, heartbeat).Want(t, 422, "user_erased")
		org.Agent.Do(t, reading).Want(t, 200, "was erased")
	}
	wantRefused()

	server.Stop(t)
	server.Args = allRoles
	server.Start(t)
	awaitJobsEnd(t, org.Admin, "/api/jobs")
	wantRefused()
	wantListed(t, org.Admin, "/api/users", org.UserID)
	org.Agent.Send(t, ledger.Event{ID: "new", UserID: "typist", Timestamp: ahead.Add(time.Millisecond)})
	org.Agent.Do(t, heartbeat).Want(t, 202)
}

func TestAnErasedPersonDoesNotReturnUnderARemovedAlias(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	id, _ := inviteAs(t, org.Admin, ada, "User")
	aliases := "/api/users/" + id + "/aliases"
	under := func(name string, when time.Time) testbed.Request {
		return testbed.Batch(ledger.Event{ID: "e", UserID: name, Timestamp: when})
	}
	for _, alias := range []string{"lovelace", "kiosk"} {
		org.Admin.Post(t, aliases, `{"name": %q}`, alias).Want(t, 201)
		org.Agent.Do(t, under(alias, nine)).Want(t, 202)
		org.Admin.Call(t, "DELETE", aliases+"?name="+url.QueryEscape(alias), "").Want(t, 204)
	}
	// Someone else has taken over one of the names.
	org.Admin.Post(t, "/api/users/"+org.UserID+"/aliases", `{"name": "kiosk"}`).Want(t, 201)
	theirs := under("kiosk", time.Now().Add(time.Millisecond))
	org.Agent.Do(t, theirs).Want(t, 202)

	queued := org.Admin.Post(t, "/api/users/"+id+"/erase", "")
	org.Agent.Do(t, theirs).Want(t, 202)
	awaitJob(t, org.Admin, queued)
	org.Agent.Do(t, under("lovelace", nine)).Want(t, 422, "user_erased")
	org.Agent.Do(t, under("kiosk", nine)).Want(t, 422, "user_erased")
	org.Agent.Do(t, theirs).Want(t, 202)
}
