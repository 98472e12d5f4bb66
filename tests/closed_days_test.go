package tests

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// agingOrg is an organization whose oldest days are being closed.
type agingOrg struct {
	*testbed.Org
	db  databases
	num uint32
}

func newAgingOrg(t *testing.T, zone string) agingOrg {
	server := testbed.Shared(t)
	o := agingOrg{Org: server.Register(t, zone), db: openDatabases(t, server.Embedded(t))}
	o.num = o.db.numberOf(t, "organizations", o.ID)
	return o
}

// awaitRebuilt returns once history has caught up with every change so far.
func (o agingOrg) awaitRebuilt(t *testing.T) {
	t.Helper()
	testbed.Eventually(t, func() string {
		var waiting bool
		testbed.Must(t, o.db.postgres.QueryRow(t.Context(), "SELECT EXISTS (SELECT FROM rebuilds WHERE org = $1)", o.num).Scan(&waiting))
		return testbed.Unless(!waiting, "history is being rebuilt")
	})
	awaitPassAt(t, o.Org)
}

// closeBefore makes the day of an instant, in a zone, the first open one. It sets
// the zone in the same request, and then lets old events in again.
func closeBefore(t *testing.T, org *testbed.Org, instant time.Time, zoneName string) {
	t.Helper()
	org.Admin.Call(t, "PATCH", "/api/organization", `{"timezone": %q, "retentionDays": %d, "confirm": true}`,
		zoneName, daysSince(t, instant, zoneName)).Want(t, 200)
	awaitJobsEnd(t, org.Admin, "/api/jobs")
	org.Admin.Call(t, "PATCH", "/api/organization", `{"retentionDays": 400}`).Want(t, 200)
}

// daysSince is the retention that keeps the day of an instant, and none before it.
func daysSince(t *testing.T, instant time.Time, zoneName string) int {
	zone, err := time.LoadLocation(zoneName)
	testbed.Must(t, err)
	date := func(of time.Time) string { return of.In(zone).Format(time.DateOnly) }
	days := 1
	for date(time.Now().Add(-time.Duration(days)*24*time.Hour)) > date(instant) {
		days++
	}
	return days
}

func dateAfter(days int) string { return nine.AddDate(0, 0, days).Format(time.DateOnly) }

func TestANewZoneAndANewToolLeaveTheLastClosedDayAlone(t *testing.T) {
	t.Parallel()
	org := newAgingOrg(t, "UTC")
	org.Agent.Send(t,
		ledger.Event{ID: "morning", UserID: ada, Timestamp: nine.Add(-6 * time.Hour), Duration: 3600 * second},
		ledger.Event{ID: "evening", UserID: ada, Timestamp: nine.Add(7 * time.Hour), Duration: 600 * second})
	org.SettleDay(t, day, ledger.Figures{Events: 2, Active: 4200 * second, ActiveUsers: 1})

	closeBefore(t, org.Org, nine.AddDate(0, 0, 1), "Asia/Tokyo")
	org.Admin.Post(t, "/api/catalog", `{"name": "Any", "domains": ["any.example"]}`).Want(t, 201)
	org.awaitRebuilt(t)
	org.SettleDay(t, day, ledger.Figures{Events: 1, Active: 3600 * second, ActiveUsers: 1})
	org.SettleDay(t, dateAfter(1), ledger.Figures{Events: 1, Active: 600 * second, ActiveUsers: 1})
}

func TestASessionStaysOnTheClosedDayThatCountedIt(t *testing.T) {
	t.Parallel()
	org := newAgingOrg(t, "UTC")
	marker := func(kind, session string, hours int, duration ledger.Millis) ledger.Event {
		return ledger.Event{ID: kind + session, Type: kind, UserID: ada, SessionID: session, Timestamp: nine.Add(time.Duration(hours) * time.Hour), Duration: duration}
	}
	org.Agent.Send(t, marker(ledger.SessionStart, "ended", 14, 0), marker(ledger.SessionEnd, "ended", 24, 0), marker(ledger.SessionStart, "open", 0, 0))
	closed := ledger.Figures{Events: 2, TotalSessions: 2, TotalDuration: 10 * 3600 * second, ActiveUsers: 1}
	org.SettleDay(t, day, closed)
	closeBefore(t, org.Org, nine.AddDate(0, 0, 1), "UTC")

	// One session ends late. Another is first heard of now, and began on the closed day.
	org.Agent.Send(t, marker(ledger.SessionEnd, "open", 25, 0), marker(ledger.SessionEnd, "unheard", 26, 30*3600*second))
	// In this zone, the first session would have begun on the open day.
	org.Admin.Call(t, "PATCH", "/api/organization", `{"timezone": "Europe/Athens"}`).Want(t, 200)
	other, _ := inviteAs(t, org.Admin, "lovelace@example.com", "User")
	org.Admin.Post(t, "/api/users/"+other+"/merge", `{"userId": %q}`, memberID(t, org.Org, ada)).Want(t, 200)
	org.awaitRebuilt(t)
	org.SettleDay(t, day, closed)
	org.SettleDay(t, dateAfter(1), ledger.Figures{Events: 3, TotalSessions: 1, TotalDuration: 30 * 3600 * second, ActiveUsers: 1})
	wantFound(t, org.Admin, "/api/sessions?from="+day+"&to="+day+"&userId="+other, "ended open")
}

// mixedHistory puts an organization through changes that must keep what it has counted.
type mixedHistory struct {
	agingOrg
	g        *generator
	zone     string
	from, to string
	requests []testbed.Request
	// users have not been merged away.
	users []int
	// firstOpen is how many days after nine the last closing aimed for.
	firstOpen int
	// totals are those that no setting may change.
	totals ledger.Figures
	// closed is what each closed day showed when it was first seen closed.
	closed map[string]string
}

// mixedZones include the two extremes, and midnights within a UTC hour.
var mixedZones = []string{"UTC", "Asia/Tokyo", "Asia/Kolkata", "Pacific/Kiritimati", "Pacific/Pago_Pago", "Asia/Kathmandu", "America/St_Johns"}

func TestNoMixOfChangesAltersAClosedDayOrTheTotals(t *testing.T) {
	t.Parallel()
	h := &mixedHistory{agingOrg: newAgingOrg(t, "Asia/Kolkata"), zone: "Asia/Kolkata", from: dateAfter(-15), to: dateAfter(25), closed: map[string]string{}}
	h.load(t)
	type step struct {
		name string
		run  func(*testing.T)
	}
	zone, catalog, price, merge := step{"a new zone", h.changeZone}, step{"a new tool", h.addTool}, step{"a new price", h.setPrice}, step{"a merge", h.merge}
	retention := step{"a shorter retention", h.closeDays}
	steps := []step{zone, zone, catalog, price, merge, merge, retention, retention, {"a deletion", h.deleteAndReload}, {"a late session", h.endLate}}
	h.g.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
	for _, s := range slices.Concat([]step{retention}, steps, []step{zone, catalog}) {
		s.run(t)
		t.Logf("%s, in %s", s.name, h.zone)
		h.check(t)
	}
	if len(h.closed) == 0 {
		t.Fatal("no day was closed")
	}
}

func (h *mixedHistory) load(t *testing.T) {
	h.g, h.users = newGenerator(44, h.Zone, 8), []int{0, 1, 2}
	events := h.g.events(1200)
	for i, e := range events {
		if e.SessionID != "" { // a merge joins no sessions, and each day begins some
			events[i].SessionID = fmt.Sprint(e.UserID, e.SessionID[:2], e.Timestamp.Add(time.Duration(len(e.ID))*time.Hour).Unix()/86400)
		}
	}
	model := ledger.New(knownAI)
	model.Add(events...)
	h.requests = []testbed.Request{testbed.Batch(events...)}
	want, err := model.Report(ledger.Query{From: h.from, To: h.to, Zone: h.Zone})
	testbed.Must(t, err)
	h.totals = lasting(want.Totals)
	for i := range 40 {
		when := nine.Add(time.Duration(i) * 5 * time.Hour)
		tool := otelSender{"service.name": "claude-code", "user.email": user(i % 3)}
		h.requests = append(h.requests,
			tool.with(otelValues{"session.id": fmt.Sprint("read", i)}).sum("claude_code.token.usage", false, when.Add(-time.Minute), when, "type", map[string]float64{"input": 1000}),
			tool.with(otelValues{"session.id": fmt.Sprint("call", i)}).log(when, otelValues{"event.name": "api_request", "model": "m", "input_tokens": 70}))
		h.totals.InputTokens += 1070
		h.totals.AIRequests++
		h.totals.Events++
	}
	h.send(t)
	h.check(t)
}

// send sends everything, of which what lies on closed days is rejected.
func (h *mixedHistory) send(t *testing.T) {
	for _, r := range h.requests {
		h.Agent.Do(t, r)
	}
}

// lasting leaves out the figures that follow from the catalog, the prices or who is who.
func lasting(f ledger.Figures) ledger.Figures {
	f.TotalAIUsage, f.Cost, f.ActiveUsers, f.AIUsers = 0, 0, 0, 0
	return f
}

func (h *mixedHistory) read(t *testing.T) ledger.Report {
	return testbed.Decode[ledger.Report](t, h.Admin.Do(t, uncached("/api/admindashboard?from="+h.from+"&to="+h.to)).Want(t, 200))
}

func (h *mixedHistory) check(t *testing.T) {
	t.Helper()
	h.awaitRebuilt(t)
	h.compareClosed(t)
	if diff := lasting(h.read(t).Totals).Diff(h.totals); diff != "" {
		t.Fatalf("the totals changed: %s", diff)
	}
}

func (h *mixedHistory) compareClosed(t *testing.T) {
	t.Helper()
	var firstOpen string
	testbed.Must(t, h.db.postgres.QueryRow(t.Context(),
		"SELECT (date '1970-01-01' + first_open_day)::text FROM organizations WHERE num = $1", h.num).Scan(&firstOpen))
	type named struct {
		Name string
		ledger.Figures
	}
	for _, d := range h.read(t).Days {
		if d.Date >= firstOpen || d.Date < dateAfter(-3) {
			continue
		}
		dates := "?from=" + d.Date + "&to=" + d.Date
		tools := testbed.Decode[struct{ Items []named }](t, h.Admin.Do(t, uncached("/api/analytics/ai"+dates)).Want(t, 200)).Items
		// A merge makes one user of two.
		d.ActiveUsers, d.AIUsers = 0, 0
		for i := range tools {
			tools[i].ActiveUsers, tools[i].AIUsers = 0, 0
		}
		var sessions []string
		for _, s := range allPages[struct {
			SessionID, Status string
			TotalDuration     ledger.Millis
		}](t, h.Admin, "/api/sessions"+dates) {
			sessions = append(sessions, fmt.Sprint(s))
		}
		slices.Sort(sessions)
		shown := fmt.Sprintf("%+v\n%+v\n%v", d.Figures, tools, sessions)
		if first, seen := h.closed[d.Date]; seen && shown != first {
			t.Fatalf("the closed day %s shows\n%s\nand showed\n%s", d.Date, shown, first)
		}
		h.closed[d.Date] = shown
	}
}

func (h *mixedHistory) changeZone(t *testing.T) {
	h.zone = pick(h.g, mixedZones...)
	h.Admin.Call(t, "PATCH", "/api/organization", `{"timezone": %q}`, h.zone).Want(t, 200)
}

func (h *mixedHistory) addTool(t *testing.T) {
	claim := `"domains": ["github.com"]`
	if h.Admin.Post(t, "/api/catalog", `{"name": "First", %s}`, claim).Status != 201 {
		h.Admin.Post(t, "/api/catalog", `{"name": "Second", "applications": ["Code.exe"]}`).Want(t, 201)
	}
}

func (h *mixedHistory) setPrice(t *testing.T) {
	h.Admin.Post(t, "/api/prices", priceBody("m", "3", "1", "15")).Want(t, 201)
}

func (h *mixedHistory) merge(t *testing.T) {
	former, kept := memberID(t, h.Org, user(h.users[0])), memberID(t, h.Org, user(h.users[1]))
	h.Admin.Post(t, "/api/users/"+kept+"/merge", `{"userId": %q}`, former).Want(t, 200)
	h.users = h.users[1:]
}

func (h *mixedHistory) closeDays(t *testing.T) {
	h.firstOpen += 2
	if h.g.IntN(2) == 0 {
		h.zone = pick(h.g, mixedZones...)
	}
	closeBefore(t, h.Org, nine.AddDate(0, 0, h.firstOpen), h.zone)
}

func (h *mixedHistory) deleteAndReload(t *testing.T) {
	id := memberID(t, h.Org, user(pick(h.g, h.users...)))
	awaitJob(t, h.Admin, h.Admin.Post(t, "/api/events/delete", `{"userId": %q, "from": %q, "to": %q}`, id, h.from, h.to))
	h.compareClosed(t)
	h.send(t)
}

// endLate sends the end of a session that began on a closed day, and was never heard of.
func (h *mixedHistory) endLate(t *testing.T) {
	end := ledger.Event{ID: "late", Type: ledger.SessionEnd, UserID: user(2), SessionID: "late", Timestamp: nine.AddDate(0, 0, 9), Duration: 9 * 86400 * second}
	h.Agent.Send(t, end)
	h.requests = append(h.requests, testbed.Batch(end))
	h.totals.Events++
	h.totals.TotalSessions++
	h.totals.TotalDuration += end.Duration
}

func TestAMergeCountsOnceWhatAnExpiredEventRanIntoAnOpenDay(t *testing.T) {
	t.Parallel()
	// Midnight falls within a UTC hour, which then has both expired and open slices.
	org := newAgingOrg(t, "Asia/Kolkata")
	midnight := nine.Add(9*time.Hour + 30*time.Minute)
	org.Agent.Send(t,
		ledger.Event{ID: "across", UserID: ada, Timestamp: midnight.Add(-10 * time.Minute), Duration: 1800 * second},
		ledger.Event{ID: "after", UserID: ada, Timestamp: midnight.Add(10 * time.Minute), Duration: 60 * second})
	open := ledger.Figures{Events: 1, Active: 1260 * second, ActiveUsers: 1}
	org.SettleDay(t, dateAfter(1), open)
	closeBefore(t, org.Org, midnight, "Asia/Kolkata")
	org.Admin.Post(t, "/api/users/"+org.UserID+"/merge", `{"userId": %q}`, memberID(t, org.Org, ada)).Want(t, 200)
	org.awaitRebuilt(t)
	org.Admin.Post(t, "/api/catalog", `{"name": "Any", "domains": ["any.example"]}`).Want(t, 201)
	org.awaitRebuilt(t)
	org.SettleDay(t, dateAfter(1), open)
}

func TestTheRetentionQuestionCountsInTheNewZoneAndCountsReadings(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	reader := otelSender{"service.name": "claude-code", "session.id": "s", "user.email": ada}
	earlier := nine.AddDate(0, 0, -10)
	sendOTLP(t, org.Agent, reader.sum("claude_code.token.usage", false, earlier.Add(-time.Minute), earlier, "type", map[string]float64{"input": 9}))
	var hourly []ledger.Event
	for hour := range 96 {
		hourly = append(hourly, activity(60*hour))
	}
	org.Agent.Send(t, hourly...)
	awaitPassAt(t, org)

	org.Admin.Call(t, "PATCH", "/api/organization", `{"retentionDays": 45}`).Want(t, 409, "would delete 1 OpenTelemetry reading for good")
	for _, name := range []string{"Pacific/Kiritimati", "Pacific/Honolulu"} {
		zone, err := time.LoadLocation(name)
		testbed.Must(t, err)
		year, month, date := nine.AddDate(0, 0, 2).In(zone).Date()
		horizon := time.Date(year, month, date, 0, 0, 0, 0, zone)
		org.Admin.Call(t, "PATCH", "/api/organization", `{"timezone": %q, "retentionDays": %d}`, name, daysSince(t, horizon, name)).
			Want(t, 409, fmt.Sprintf("would delete %.0f raw events and 1 OpenTelemetry reading for good", horizon.Sub(nine).Hours()))
	}
}

func TestASeriesThatWasLongSilentStillCountsOnlyItsIncrease(t *testing.T) {
	t.Parallel()
	org := newAgingOrg(t, "UTC")
	tool, began := otelSender{"service.name": "claude-code", "session.id": "s", "user.email": ada}, nine.AddDate(0, 0, -60)
	for total, when := range map[float64]time.Time{400: began.Add(time.Hour), 1000: began.Add(2 * time.Hour), 1010: nine} {
		sendOTLP(t, org.Agent, tool.sum("claude_code.token.usage", true, began, when, "type", map[string]float64{"input": total}))
	}
	increase := ledger.Figures{InputTokens: 10, ActiveUsers: 1, AIUsers: 1}
	org.SettleDay(t, day, increase)
	oldest := fmt.Sprintf("readings WHERE value = 400 AND org = %d", org.num)
	org.db.awaitRows(t, oldest)
	closeBefore(t, org.Org, nine, "UTC")
	org.Admin.Post(t, "/api/catalog", `{"name": "Any", "domains": ["any.example"]}`).Want(t, 201)
	org.awaitRebuilt(t)
	org.SettleDay(t, day, increase)
	if org.db.count(t, oldest) > 0 {
		t.Error("a reading that nothing depends on has not expired")
	}
}

func TestDeletingEventsGoesByTheDaysThatTheDashboardShows(t *testing.T) {
	t.Parallel()
	org := newAgingOrg(t, "UTC")
	org.Agent.Send(t, activity(0), activity(16*60)) // the second at 01:00 UTC of the next day
	one := ledger.Figures{Events: 1, Active: 30 * second, ActiveUsers: 1}
	org.SettleDay(t, dateAfter(1), one)
	closeBefore(t, org.Org, nine.AddDate(0, 0, 1), "UTC")
	// Here the second event is on the closed date, and so counts on the first open one.
	org.Admin.Call(t, "PATCH", "/api/organization", `{"timezone": "America/Los_Angeles"}`).Want(t, 200)
	deleteDay := func(date string) testbed.Reply {
		return org.Admin.Post(t, "/api/events/delete", `{"userId": %q, "from": %q, "to": %[2]q}`, memberID(t, org.Org, ada), date)
	}
	deleteDay(day).Want(t, 400, "the first day whose events have not expired")
	awaitJob(t, org.Admin, deleteDay(dateAfter(1)))
	org.SettleDay(t, dateAfter(1), ledger.Figures{})
	org.SettleDay(t, day, one)
}
