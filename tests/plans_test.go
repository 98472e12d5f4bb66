package tests

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"sluice/internal/lib/pace"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

const usagePath = "/api/organization/usage"

func standingPath(org *testbed.Org) string { return "/api/admin/organizations/" + org.ID }

// subscribe puts an organization on a new plan with these limits, and returns the plan's path.
func subscribe(t *testing.T, operator, org *testbed.Org, limits string) string {
	t.Helper()
	id := operator.Admin.Post(t, "/api/admin/plans", `{"name": "Small %s", %s}`, rand.Text(), limits).Want(t, 201).Field(t, "id")
	operator.Admin.Call(t, "PATCH", standingPath(org), `{"planId": %q}`, id).Want(t, 200, `"effectivePlanId":"`+id)
	return "/api/admin/plans/" + id
}

func TestOperatorKeepsPlans(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	operator, org := server.Operator(t), server.Register(t, "UTC")
	unlimited := org.Admin.Get(t, "/api/organization").Field(t, "planId")
	for body, want := range map[string]string{
		`{}`: "name is required", `{"name": "x", "maxUsers": 0}`: "maxUsers is 0", `{"name": "x", "maxDevices": "many"}`: "maxDevices must be",
	} {
		operator.Admin.Post(t, "/api/admin/plans", body).Want(t, 400, want)
	}
	operator.Admin.Post(t, "/api/admin/plans", `{"name": "Unlimited"}`).Want(t, 409, "name_taken")
	plan := subscribe(t, operator, org, `"maxUsers": 5, "maxDevices": 6, "maxRetentionDays": 30`)
	operator.Admin.Call(t, "PATCH", plan, `{"maxUsers": null, "maxProjects": 2}`).Want(t, 200, `"maxUsers":null,"maxDevices":6,"maxProjects":2`)
	id := operator.Admin.Get(t, plan).Want(t, 200, `"maxProjects":2`).Field(t, "id")
	operator.Admin.Get(t, "/api/admin/plans?limit=1000").Want(t, 200, id, unlimited)
	wantListed(t, operator.Admin, "/api/admin/organizations?status=active&planId="+id, org.ID)
	wantListed(t, operator.Admin, "/api/admin/organizations?q="+org.Email, org.ID)
	org.Admin.Get(t, plan).Want(t, 403)
	org.Admin.Call(t, "PATCH", standingPath(org), `{"planId": %q}`, unlimited).Want(t, 403)

	org.Agent.Do(t, testbed.Batch(activity(0))).Want(t, 422, "too_old")
	org.Admin.Call(t, "PATCH", "/api/organization", `{"retentionDays": 31}`).Want(t, 403, "plan_limit", "retentionDays is 30")

	for body, want := range map[string]string{
		`{"status": "gone"}`: "gone", `{"planEndsAt": "soon"}`: "planEndsAt", `{"planEndsAt": "2020-01-01"}`: "not after",
	} {
		operator.Admin.Call(t, "PATCH", standingPath(org), body).Want(t, 400, want)
	}
	operator.Admin.Call(t, "PATCH", standingPath(org), `{"planId": "none"}`).Want(t, 404, "no plan")
	operator.Admin.Call(t, "DELETE", plan, "").Want(t, 409, "plan_in_use")
	operator.Admin.Call(t, "DELETE", "/api/admin/plans/"+unlimited, "").Want(t, 409, "default_plan")
	operator.Admin.Call(t, "PATCH", "/api/admin/plans/"+unlimited, `{"isDefault": false}`).Want(t, 409, "default_plan")
	operator.Admin.Call(t, "PATCH", standingPath(org), `{"planId": %q}`, unlimited).Want(t, 200)
	operator.Admin.Call(t, "DELETE", plan, "").Want(t, 204)
	operator.Admin.Get(t, plan).Want(t, 404)
	wantTrail(t, operator, id, "plan.create", "plan.update", "plan.delete")
	for _, log := range []*testbed.Org{operator, org} {
		wantTrail(t, log, org.ID, "organization.update", "organization.update")
	}
}

func TestPlanLimitsHoldAgainstRequestsAtOnce(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	org := server.Register(t, "UTC")
	subscribe(t, server.Operator(t), org, `"maxUsers": 4, "maxDevices": 3, "maxProjects": 4`)
	for path, body := range map[string]string{
		"/api/users":            `{"email": "u%d@example.com", "name": "U", "role": "User"}`,
		"/api/devices/register": `{"name": "pc", "fingerprint": "%d"}`,
		"/api/projects":         `{"name": "p%d"}`,
	} {
		var calls []func() (testbed.Reply, error)
		for i := range 12 {
			calls = append(calls, later(org.Admin, "POST", path, fmt.Sprintf(body, i)))
		}
		if n := atOnce(t, calls...); n != 3 {
			t.Errorf("%s: %d succeeded, want 3", path, n)
		}
		org.Admin.Post(t, path, body, 99).Want(t, 403, `"code":"plan_limit"`, "the limit on", "Small")
	}
	org.Admin.Get(t, usagePath).Want(t, 200, `"users":{"used":4,"limit":4}`, `"devices":{"used":3,"limit":3}`,
		`"projects":{"used":4,"limit":4}`, `"monthlyEvents":{"used":0,"limit":null}`)
}

func TestOnlyDevicesInServiceCountAgainstThePlan(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	org := server.Register(t, "UTC")
	subscribe(t, server.Operator(t), org, `"maxDevices": 1`)
	_, first, _ := enrollDevice(t, org, ada, "first")
	enrollDevice(t, org, ada, "first")
	org.Agent.Post(t, "/api/agent/heartbeat", `{"deviceId": "kiosk"}`).Want(t, 202)
	awaitText(t, org.Admin, "/api/devices", "kiosk")
	org.Admin.Call(t, "DELETE", "/api/devices/"+first, "").Want(t, 204)
	enrollDevice(t, org, ada, "second")
	org.Agent.Post(t, "/api/devices/register", `{"name": "pc", "userId": %q, "fingerprint": "first"}`, ada).Want(t, 403, "devices is 1")
}

func TestNewMembersPastThePlanAreRejectedAloneInOrder(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	org := server.Register(t, "UTC")
	plan := subscribe(t, server.Operator(t), org, `"maxUsers": 3`)
	send := func(names ...string) testbed.Reply {
		var events []ledger.Event
		for _, name := range names {
			events = append(events, ledger.Event{UserID: name, Timestamp: nine})
		}
		return org.Agent.Do(t, testbed.Batch(events...))
	}
	wantRejected(t, send("zoe", org.Email, "yan", "bob", "zoe", "abe").Want(t, 202, `"accepted":4`, "plan_limit", "users is 3"), "3:userId 5:userId")
	send("bob").Want(t, 422, "plan_limit")

	zoe := "/api/users/" + whoIs(t, org, "zoe")
	org.Admin.Call(t, "DELETE", zoe, "")
	wantRejected(t, send("bob", "abe").Want(t, 202), "1:userId")
	org.Admin.Call(t, "PATCH", zoe, `{"status": "active"}`).Want(t, 403, "plan_limit")
	server.Operator(t).Admin.Call(t, "PATCH", plan, `{"maxUsers": 4}`).Want(t, 200)
	send("abe").Want(t, 202)
}

func TestSubscriptionBeginsAndEndsWithoutAWrite(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	operator, org := server.Operator(t), server.Register(t, "UTC")
	subscribe(t, operator, org, `"maxMonthlyEvents": 0`)
	send := func() testbed.Reply { return org.Agent.Do(t, testbed.Batch(activity(0))) }
	send().Want(t, 429)
	operator.Admin.Call(t, "PATCH", standingPath(org), `{"planStartsAt": "2100-01-01"}`).Want(t, 200, `"effectivePlanName":"Unlimited"`)
	send().Want(t, 202)

	// wantChangeAt sets a field to a moment soon. Only a reply that came before the moment
	// is held to the first status, so a slow machine cannot fail the test.
	wantChangeAt := func(field string, before, after int) {
		t.Helper()
		moment := time.Now().Add(2 * time.Second)
		operator.Admin.Call(t, "PATCH", standingPath(org), `{%q: %q}`, field, moment.Format(time.RFC3339Nano)).Want(t, 200)
		testbed.Eventually(t, func() string {
			r := send()
			if time.Now().After(moment) {
				return ""
			}
			r.Want(t, before)
			return "the moment has not come"
		})
		withinFiveSeconds(t, after, send)
	}
	wantChangeAt("planStartsAt", 202, 429)
	wantChangeAt("planEndsAt", 429, 202)
	org.Admin.Get(t, usagePath).Want(t, 200, `"planName":"Unlimited"`)
	operator.Admin.Call(t, "PATCH", standingPath(org), `{"planEndsAt": null}`).Want(t, 200)
	send().Want(t, 429)
}

func TestProcessesShareQuotasAndRevocations(t *testing.T) {
	t.Parallel()
	engines := testbed.StartEngines(t)
	postgres := testbed.NewProxy(t, engines.Postgres)
	first := testbed.Serve(t, append(engines.Flags(), "--role", "ingest,query")...)
	second := testbed.Serve(t, "--role", "ingest", "--nats-url", engines.NATS, "--postgres-url", postgres.URL)
	operator := first.Operator(t)
	one := testbed.Batch(activity(0))

	t.Run("revoking and suspending", func(t *testing.T) {
		org := first.Register(t, "UTC")
		id, key := issueKey(t, org, "ingest", "")
		_, device, deviceKey := enrollDevice(t, org, ada, "")
		for _, change := range []struct {
			sender, by         testbed.Client
			method, path, body string
			status             int
		}{
			{key, org.Admin, "DELETE", "/api/keys/" + id, "", 401},
			{deviceKey, org.Admin, "DELETE", "/api/devices/" + device, "", 401},
			{org.Agent, operator.Admin, "PATCH", standingPath(org), `{"status": "suspended"}`, 403},
		} {
			send := func() testbed.Reply { return second.As(change.sender.Bearer).Do(t, one) }
			send().Want(t, 202)
			change.by.Call(t, change.method, change.path, change.body)
			withinFiveSeconds(t, change.status, send)
		}
		org.Admin.Get(t, "/api/organization").Want(t, 403, "organization_suspended")
		operator.Admin.Call(t, "PATCH", standingPath(org), `{"status": "active"}`).Want(t, 200)
		org.Agent.Send(t, activity(0))
		operator.Admin.Call(t, "PATCH", standingPath(operator), `{"status": "suspended"}`).Want(t, 409, "has_superadmin")
	})

	const rate = 20
	limited := func(t *testing.T) *testbed.Org {
		org := first.Register(t, "UTC")
		subscribe(t, operator, org, fmt.Sprint(`"maxRequestRate": `, rate))
		return org
	}
	// An empty batch counts as a request, and is answered without waiting for a disk.
	empty := testbed.Request{Method: "POST", Path: batch, Body: "[]"}
	wantRateRefusal := func(t *testing.T, r testbed.Reply) {
		t.Helper()
		if got := r.Want(t, 429, "rate_limit", "is 20 a second").Header.Get("Retry-After"); got != "1" {
			t.Errorf("got Retry-After %q, want 1", got)
		}
	}

	// Both bounds hold at any speed: a second's worth may come at once, and after
	// that no more than the time has paid for.
	t.Run("one process admits the whole request rate and no more", func(t *testing.T) {
		sender := limited(t).Agent
		began := time.Now()
		admitted := 0
		refused := 0
		for refused < 5*rate {
			r := sender.Do(t, empty)
			if r.Status != 202 {
				wantRateRefusal(t, r)
				if admitted < rate {
					t.Fatalf("refused after %d requests, want %d admitted first", admitted, rate)
				}
				refused++
				continue
			}
			admitted++
			if took := time.Since(began); float64(admitted) > rate*(1+took.Seconds()) || took > testbed.Patience {
				t.Fatalf("admitted %d requests in %s, at a limit of %d a second", admitted, took, rate)
			}
		}
	})

	// The first process is asked for only half the rate, so alone it would never refuse.
	// A refusal proves that it has left a share to the second.
	t.Run("a flood at one process uses up the request rate at the other", func(t *testing.T) {
		org := limited(t)
		ctx, endFlood := context.WithCancel(t.Context())
		var flooding sync.WaitGroup
		defer flooding.Wait()
		defer endFlood()
		flooding.Go(func() {
			pace.Every(ctx, 5*time.Millisecond, "flood the second process", func(context.Context) error {
				_, err := second.As(org.Agent.Bearer).Try(empty)
				return err
			})
		})
		testbed.Eventually(t, func() string {
			usage := testbed.Decode[struct{ RequestRate struct{ Used int } }](t, org.Admin.Get(t, usagePath).Want(t, 200))
			return testbed.Unless(usage.RequestRate.Used > rate, "usage shows %d requests a second, want more than the limit", usage.RequestRate.Used)
		})
		var r testbed.Reply
		testbed.Eventually(t, func() string {
			time.Sleep(2 * time.Second / rate)
			r = org.Agent.Do(t, empty)
			return testbed.Unless(r.Status != 202, "the first process admits all that it is asked for")
		})
		wantRateRefusal(t, r)
	})

	t.Run("events a month", func(t *testing.T) {
		org := first.Register(t, "UTC")
		plan := subscribe(t, operator, org, `"maxMonthlyEvents": 10`)
		there := second.As(org.Agent.Bearer)
		copies := func(n int) []ledger.Event { return slices.Repeat([]ledger.Event{activity(0)}, n) }
		org.Agent.Send(t, append(copies(4), ledger.Event{Type: ledger.Heartbeat, DeviceID: "pc", Timestamp: nine})...)
		awaitText(t, org.Admin, usagePath, `"monthlyEvents":{"used":4,`)
		there.Send(t, copies(1)...)

		postgres.Cut()
		there.Send(t, copies(5)...)
		r := there.Do(t, one).Want(t, 429, "monthly_event_limit", "is 10")
		if wait, _ := strconv.Atoi(r.Header.Get("Retry-After")); wait < 1 || wait > 3600 {
			t.Errorf("got Retry-After %d", wait)
		}
		postgres.Heal(t)
		awaitText(t, org.Admin, usagePath, `"monthlyEvents":{"used":10,"limit":10}`)
		// An empty batch is refused like any other, and adds nothing until then.
		withinFiveSeconds(t, 429, func() testbed.Reply { return org.Agent.Post(t, batch, "[]") })
		org.Agent.Post(t, "/api/agent/heartbeat", `{"deviceId": "pc"}`).Want(t, 202)
		answer(t, open(t, org.Agent, "Content-Length: 1000000\r\n\r\n"+fmt.Sprintf("%9000s", ""))).Want(t, 429)

		second.Kill()
		second.Start(t)
		there.Do(t, one).Want(t, 429)
		operator.Admin.Call(t, "PATCH", plan, `{"maxMonthlyEvents": null}`).Want(t, 200)
		withinFiveSeconds(t, 202, func() testbed.Reply { return there.Do(t, one) })
		second.Stop(t)
		org.Admin.Get(t, usagePath).Want(t, 200, `"monthlyEvents":{"used":11,"limit":null}`)
	})

	t.Run("another default plan", func(t *testing.T) {
		operator.Admin.Post(t, "/api/admin/plans", `{"name": "Free", "isDefault": true, "maxUsers": 1, "maxProjects": 1}`).Want(t, 201)
		first.Register(t, "UTC").Agent.Do(t, one).Want(t, 422, "Free")
		operator.Admin.Get(t, usagePath).Want(t, 200, `"planName":"Unlimited"`)
	})
}
