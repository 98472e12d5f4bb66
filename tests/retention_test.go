package tests

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/admin"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// awaitJobsEnd waits until a path lists some jobs, and all of them have finished.
func awaitJobsEnd(t *testing.T, c testbed.Client, path string) {
	t.Helper()
	unfinished := func(j admin.Job) bool { return j.FinishedAt == nil }
	testbed.InTurn(t, func() string {
		r := c.Get(t, path).Want(t, 200)
		jobs := testbed.Decode[struct{ Items []admin.Job }](t, r).Items
		return testbed.Unless(len(jobs) > 0 && !slices.ContainsFunc(jobs, unfinished), "the jobs are %s", r.Body)
	})
}

func TestSummariesOutliveTheirEventsWhateverComesLater(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	org, d := server.Register(t, "Asia/Kolkata"), openDatabases(t, server.Embedded(t))
	num := d.numberOf(t, "organizations", org.ID)
	g, model := newGenerator(42, org.Zone, 10), ledger.New(knownAI)
	from, to := g.span()
	// nine is 40 days ago, so this ends in the middle of the events.
	const keptDays = 35
	year, month, date := time.Now().Add(-keptDays * 24 * time.Hour).In(org.Zone).Date()
	horizon := time.Date(year, month, date, 0, 0, 0, 0, org.Zone)
	expiring := map[string]bool{}
	events := g.events(800)
	for i, e := range events {
		events[i].SessionID = strings.Repeat(e.SessionID+e.UserID+fmt.Sprint(e.Timestamp.Before(horizon)), min(len(e.SessionID), 1))
		if e.Timestamp.Before(horizon) {
			expiring[e.ID] = true
		}
	}
	events = append(events, ledger.Event{ID: "old", UserID: user(1), Timestamp: nine, Duration: second, Domain: "old.example", WindowTitle: "Ancient"})
	org.Agent.Send(t, events...)
	model.Add(events...)
	org.Settle(t, model, from, to)
	reader := otelSender{"service.name": "claude-code", "session.id": "s", "user.email": user(1)}
	sendOTLP(t, org.Agent, reader.sum("claude_code.token.usage", false, from.AddDate(0, 0, -5), from.AddDate(0, 0, -4), "type", map[string]float64{"input": 9}))
	readingDay := from.AddDate(0, 0, -4).In(org.Zone).Format(time.DateOnly)
	readings := ledger.Figures{InputTokens: 9, ActiveUsers: 1, AIUsers: 1}
	org.SettleDay(t, readingDay, readings)
	expiringRows := []string{
		fmt.Sprintf("events WHERE org = %d AND slice < %d", num, horizon.Unix()),
		fmt.Sprintf("slice_sums WHERE org = %d AND slice < %d - 3600", num, horizon.Unix()),
		fmt.Sprintf("readings WHERE org = %d", num),
		fmt.Sprintf("texts WHERE org = %d AND position(words, 'ancient') > 0", num),
	}
	for _, rows := range expiringRows {
		d.awaitRows(t, rows)
	}

	org.Admin.Call(t, "PATCH", "/api/organization", `{"retentionDays": 400}`).Want(t, 200) // nothing would go
	org.Admin.Call(t, "PATCH", "/api/organization", `{"retentionDays": %d, "name": "Renamed"}`, keptDays).
		Want(t, 409, "confirmation_required", fmt.Sprintf("would delete %d raw events", len(expiring)+1))
	org.Admin.Get(t, "/api/organization").Want(t, 200, `"retentionDays":400`, `"name":"Org of`)
	org.Admin.Call(t, "PATCH", "/api/organization", `{"retentionDays": %d, "confirm": true}`, keptDays).Want(t, 200)
	awaitJobsEnd(t, org.Admin, "/api/jobs")
	for _, rows := range expiringRows {
		if n := d.count(t, rows); n > 0 {
			t.Errorf("%d rows of %s remain", n, rows)
		}
	}
	org.Admin.Get(t, "/api/audit?action=events.expire").Want(t, 200, horizon.Format(time.DateOnly))
	org.Settle(t, model, from, to)

	// A longer retention does not reopen a day, and the first open one can still be added to.
	org.Admin.Call(t, "PATCH", "/api/organization", `{"retentionDays": 400}`).Want(t, 200)
	late := ledger.Event{ID: "late", UserID: user(0), Timestamp: horizon.Add(-time.Millisecond), Duration: second}
	org.Agent.Do(t, testbed.Batch(late)).Want(t, 422, "older than retention")
	late.Timestamp = horizon
	org.Agent.Send(t, late)
	model.Add(late)
	org.Settle(t, model, from, to)

	rebuilt := func() {
		t.Helper()
		testbed.Eventually(t, func() string {
			var waiting bool
			testbed.Must(t, d.postgres.QueryRow(t.Context(), "SELECT EXISTS (SELECT FROM rebuilds WHERE org = $1)", num).Scan(&waiting))
			return testbed.Unless(!waiting, "history is being rebuilt")
		})
		awaitPassAt(t, org)
	}
	org.Admin.Post(t, "/api/catalog", `{"name": "Old", "domains": ["old.example"]}`).Want(t, 201)
	rebuilt()
	org.Settle(t, model, from, to)

	// A merge gives the expired days to the member who remains.
	org.Admin.Post(t, "/api/users/"+memberID(t, org, user(0))+"/merge", `{"userId": %q}`, memberID(t, org, user(1))).Want(t, 200)
	merged := ledger.New(knownAI)
	for _, e := range append(events, late) {
		e.UserID = strings.Replace(e.UserID, user(1), user(0), 1)
		merged.Add(e)
	}
	rebuilt()
	q := org.Query(from, to)
	q.User = user(0)
	want, err := merged.Report(q)
	testbed.Must(t, err)
	testbed.Eventually(t, func() string { return org.Admin.Differs(t, "/api/analytics/user/"+memberID(t, org, user(0)), want) })
	org.Settle(t, merged, from, to)

	// Another zone moves the open days' events, though none onto an expired day.
	totals := func(last time.Time) string {
		q := org.Query(from, last)
		r := org.Admin.Do(t, uncached("/api/admindashboard?from="+q.From+"&to="+q.To)).Want(t, 200)
		f := testbed.Decode[ledger.Report](t, r).Totals
		return fmt.Sprint(f.Events, f.Active, f.Idle, f.InputTokens)
	}
	before := totals(horizon.Add(-time.Hour)) + totals(to)
	org.Admin.Call(t, "PATCH", "/api/organization", `{"timezone": "Pacific/Honolulu"}`).Want(t, 200)
	rebuilt()
	if got := totals(horizon.Add(-time.Hour)) + totals(to); got != before {
		t.Errorf("after a change of zone: got %s, want %s", got, before)
	}
	org.SettleDay(t, readingDay, readings)
}

// awaitPassAt returns once a pass has ended that began after this call.
func awaitPassAt(t *testing.T, org *testbed.Org) {
	t.Helper()
	id := fmt.Sprint(time.Now().UnixNano())
	org.Agent.Send(t, ledger.Event{ID: id, Type: ledger.SessionStart, UserID: org.Email, SessionID: id, Timestamp: justNow})
	testbed.Eventually(t, func() string {
		return testbed.Unless(strings.Contains(foundIDs(t, org.Admin, "/api/sessions?userId="+org.UserID), id), "no pass has ended")
	})
}

func TestAPlanThatShortensRetentionAsksFirst(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	operator, org := server.Operator(t), server.Register(t, "UTC")
	plan := subscribe(t, operator, org, `"maxRetentionDays": 100`)
	org.Agent.Send(t, activity(0), activity(1), activity(1))
	want := ledger.Figures{Events: 2, Active: 60 * second, ActiveUsers: 1}
	org.SettleDay(t, day, want)
	operator.Admin.Call(t, "PATCH", plan, `{"maxRetentionDays": 30}`).Want(t, 409, "would delete 2 raw events")
	short := operator.Admin.Post(t, "/api/admin/plans", `{"name": %q, "maxRetentionDays": 30}`, org.ID).Want(t, 201).Field(t, "id")
	operator.Admin.Call(t, "PATCH", standingPath(org), `{"planId": %q, "planStartsAt": "2100-01-01"}`, short).Want(t, 409, "would delete 2 raw events")

	asked := askForPage(t, org.Admin, "POST", "/settings/organization", "do=save&name=A&timezone=UTC&retentionDays=30").Want(t, 200, `name="confirmed"`)
	if text := pageText(asked); !regexp.MustCompile(`Shorten retention\? The shorter retention would delete 2 raw events for good, and keep the daily summaries\. `).MatchString(text) {
		t.Errorf("the page says %s", text)
	}
	wantFound(t, org.Admin, searchPath, "e e")
	operator.Admin.Call(t, "PATCH", plan, `{"maxRetentionDays": 30, "confirm": true}`).Want(t, 200)
	awaitFound(t, org.Admin, searchPath, "")
	org.SettleDay(t, day, want)
}
