package ingest_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"sluice/internal/event"
	"sluice/internal/testbed"
)

func TestWhatA202PromisesIsInTheStream(t *testing.T) {
	o := newOrg(t)
	var senders sync.WaitGroup
	for i := range 20 { // at once, so that they share commits
		senders.Go(func() {
			id := fmt.Sprint("e", i)
			reply, err := o.Agent.Try(batch(fmt.Sprintf(`"id": %q, "userId": %q, "deviceId": "pc", "windowTitle": "Plan"`, id, o.Email)))
			if err != nil || reply.Status != http.StatusAccepted {
				t.Errorf("got %d %s and %v, want 202", reply.Status, reply.Body, err)
			}
		})
	}
	senders.Wait()

	missing := map[streamed]bool{}
	for i := range 20 {
		missing[streamed{id: fmt.Sprint("e", i), user: o.admin.Member.Num, device: "pc", title: "Plan"}] = true
	}
	events := o.inStream()
	for _, e := range events {
		delete(missing, e)
	}
	if len(events) != 20 || len(missing) > 0 {
		t.Errorf("the stream has %d events, and lacks %+v", len(events), missing)
	}
}

func TestOneBadEventCostsNoOther(t *testing.T) {
	o := newOrg(t)
	reply := o.Agent.Do(t, batch(
		`"id": "a", "userId": "ada"`,
		`"id": "negative", "userId": "ada", "duration": -1`,
		`"id": "torn", "userId": "ad`,
		`"id": "nameless"`,
		`"id": "b", "userId": "ADA"`,
		`"id": "c", "userId": "bob"`,
	)).Want(t, http.StatusAccepted, `"accepted":3`)
	wantRejected(t, reply, "1:out_of_range", "2:malformed", "3:missing")
	events := o.wantInStream("a", "b", "c")
	if events[0].user != events[1].user || events[0].user == events[2].user {
		t.Errorf("got %+v, want one user for ada and ADA, and another for bob", events)
	}
}

func TestARefusedBodyHasItsStatusAndLeavesNothing(t *testing.T) {
	o := newOrg(t)
	good := batch(`"userId": "ada"`).Body
	for _, c := range []struct {
		code, body string
		header     http.Header
		status     int
	}{
		{code: "empty_body", body: " ", status: 400},
		{code: "unreadable_body", body: "[" + good + ", {", status: 400},
		{code: "wrong_organization", body: good + batch(`"userId": "ada", "organizationId": "another"`).Body, status: 403},
		{code: "too_many_events", body: strings.Repeat(good, event.MaxEvents+1), status: 413},
		{code: "body_too_large", body: good + strings.Repeat(" ", event.MaxWireBytes), status: 413},
		{code: "unsupported_encoding", body: good, header: http.Header{"Content-Encoding": {"br"}}, status: 415},
		{code: "unsupported_charset", body: good, header: http.Header{"Content-Type": {"text/plain; charset=none"}}, status: 415},
		{code: "all_rejected", body: batch(`"id": "nameless"`).Body, status: 422},
	} {
		request := testbed.Request{Method: "POST", Path: "/api/agent/batch", Body: c.body, Header: c.header}
		o.Agent.Do(t, request).Want(t, c.status, `"code":"`+c.code+`"`)
	}
	o.wantInStream()
}

func TestACredentialSendsOnlyAsWhomItMay(t *testing.T) {
	o := newOrg(t)
	o.Agent.Do(t, batch(`"id": "by-organization", "userId": "colleague"`)).Want(t, http.StatusAccepted)

	registered := o.Admin.Post(t, "/api/devices/register", `{"name": "Laptop"}`).Want(t, http.StatusCreated)
	device := o.Admin.As(registered.Field(t, "apiKey"))
	for _, own := range []testbed.Client{o.Admin, device} {
		reply := own.Do(t, batch(
			`"id": "unnamed", "deviceId": "claimed"`,
			`"id": "as-colleague", "userId": "colleague"`,
			`"id": "as-stranger", "userId": "stranger"`,
			fmt.Sprintf(`"id": "named", "userId": %q`, o.Email),
		)).Want(t, http.StatusAccepted)
		wantRejected(t, reply, "1:user_not_permitted", "2:user_not_permitted")
	}

	readKey := o.Admin.Post(t, "/api/keys", `{"name": "Reports", "scope": "read"}`).Want(t, http.StatusCreated).Field(t, "apiKey")
	refused := batch(`"id": "refused", "userId": "colleague"`)
	o.Admin.As(readKey).Do(t, refused).Want(t, http.StatusForbidden)
	o.Admin.As("").Do(t, refused).Want(t, http.StatusUnauthorized)

	events := o.wantInStream("by-organization", "unnamed", "named", "unnamed", "named")
	for i, e := range events {
		if isOwn := e.user == o.admin.Member.Num; isOwn != (i > 0) {
			t.Errorf("%+v has the wrong user; the admin is %d", e, o.admin.Member.Num)
		}
	}
	if got, want := events[3].device, registered.Field(t, "deviceId"); got != want {
		t.Errorf("a device key sent as the device %q, want its own, %q", got, want)
	}
}

func TestTitlesAreDroppedBeforeTheStreamWhereTheyAreOff(t *testing.T) {
	o := newOrg(t)
	titled := batch(`"userId": "ada", "windowTitle": "Secret"`)
	o.Agent.Do(t, titled).Want(t, http.StatusAccepted)
	o.Admin.Call(t, "PATCH", "/api/organization", `{"storeWindowTitles": false}`).Want(t, http.StatusOK)
	o.Agent.Do(t, titled).Want(t, http.StatusAccepted)

	events := o.inStream()
	if len(events) != 2 || events[0].title != "Secret" || events[1].title != "" {
		t.Fatalf("got %+v, want the title only while titles were on", events)
	}
	// Or else an event that is sent again after the change would count twice.
	if events[0].id == "" || events[0].id != events[1].id {
		t.Errorf("got %+v, want the same derived id with and without the title", events)
	}
}

func TestAHeartbeatIsAcceptedAndNotStreamed(t *testing.T) {
	o := newOrg(t)
	o.Agent.Do(t, batch(
		`"id": "beat", "type": "heartbeat", "userId": "ada", "deviceId": "pc"`,
		`"id": "a", "userId": "ada"`,
	)).Want(t, http.StatusAccepted, `"accepted":2`)
	o.wantInStream("a")
}

func TestASessionIDStandsForItsUserAndDevice(t *testing.T) {
	o := newOrg(t)
	session := o.Agent.Post(t, "/api/agent/session/start", `{"id": "start", "userId": "ada", "deviceId": "pc"}`).
		Want(t, http.StatusAccepted).Field(t, "sessionId")
	later := batch(fmt.Sprintf(`"id": "later", "sessionId": %q`, session))
	o.Agent.Do(t, later).Want(t, http.StatusAccepted)
	// The id grants nothing to one who may not send for its user.
	wantRejected(t, o.Admin.Do(t, later).Want(t, http.StatusUnprocessableEntity), "0:user_not_permitted")

	events := o.wantInStream("start", "later")
	if want := (streamed{id: "later", user: events[0].user, device: "pc", session: session}); events[1] != want {
		t.Errorf("got %+v, want %+v", events[1], want)
	}
}

func TestAnOpenTelemetryCallIsStreamedAsAReport(t *testing.T) {
	o := newOrg(t)
	export := testbed.Request{Method: "POST", Path: "/v1/logs", Header: http.Header{"Content-Type": {"application/json"}}}
	export.Body = fmt.Sprintf(`{"resourceLogs": [{"scopeLogs": [{"logRecords": [{"timeUnixNano": "%d", "eventName": "claude_code.api_request",
		"attributes": [{"key": "input_tokens", "value": {"intValue": "7"}}]}]}]}]}`, time.Now().UnixNano())
	o.Agent.Oddly().Do(t, export).Want(t, http.StatusOK)
	export.Body += "}"
	o.Agent.Oddly().Do(t, export).Want(t, http.StatusBadRequest, "not OTLP logs")

	runs := o.runs()
	if len(runs) != 1 || runs[0].Report == nil {
		t.Fatalf("got %+v, want one report", runs)
	}
	if r := runs[0].Report; r.Tool != "Claude Code" || r.Input != 7 || !r.Anonymous {
		t.Errorf("got %+v, want 7 tokens of Claude Code from nobody in particular", r)
	}
}

func wantRetryAfter(t *testing.T, r testbed.Reply, code, seconds string) {
	t.Helper()
	r.Want(t, http.StatusServiceUnavailable, `"code":"`+code+`"`)
	if got := r.Header.Get("Retry-After"); got != seconds {
		t.Errorf("got Retry-After %q, want %s", got, seconds)
	}
}

func TestAStreamThatCannotBeReachedGives503WithRetryAfter(t *testing.T) {
	o := newOrg(t)
	o.connection.Close()
	wantRetryAfter(t, o.Agent.Do(t, batch(`"userId": "ada"`)), "stream_unavailable", "2")
}

func TestAFullStreamGives503WithRetryAfterUntilThereIsRoom(t *testing.T) {
	o := newOrg(t)
	// Each size fills what the one before has left, down to less than any event.
	for size := 512 << 10; size > 0; size /= 8 {
		for range 16 {
			if err := queue.Put(t.Context(), make([]byte, size)); err != nil {
				break
			}
		}
	}
	empty := sync.OnceFunc(func() { emptyStream(t) })
	defer empty()
	request := batch(`"id": "a", "userId": "ada"`)
	wantRetryAfter(t, o.Agent.Do(t, request), "stream_full", "5")

	empty()
	testbed.Eventually(t, func() string {
		reply := o.Agent.Do(t, request)
		return testbed.Unless(reply.Status == http.StatusAccepted, "got %d %s, want 202", reply.Status, reply.Body)
	})
	o.wantInStream("a")
}

// emptyStream acknowledges every message, as a processor would.
func emptyStream(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	consumer := must(queue.Consume(ctx))
	defer consumer.Stop()
	go func() {
		for {
			m, _ := consumer.Next(ctx) // after an error, AwaitDrained runs out of time
			if m == nil {
				return
			}
			_ = m.Ack()
		}
	}()
	testbed.Must(t, queue.AwaitDrained(ctx))
}
