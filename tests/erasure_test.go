package tests

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/admin"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// awaitJob follows the job that a reply has queued.
func awaitJob(t *testing.T, c testbed.Client, queued testbed.Reply) {
	t.Helper()
	path := queued.Want(t, 202, `"status":"pending"`).Header.Get("Location")
	testbed.InTurn(t, func() string {
		j := testbed.Decode[admin.Job](t, c.Get(t, path).Want(t, 200))
		return testbed.Unless(j.Status == "completed" && j.Progress == 1, "the job is %+v", j)
	})
}

// traces names each table of either database that has a row with the word in it, or in
// ClickHouse, one that meets the condition and has the condition's columns.
func (d databases) traces(t *testing.T, word, column, condition string) (found []string) {
	t.Helper()
	var tables []struct {
		Name string `ch:"table"`
		Has  uint8  `ch:"has"`
	}
	testbed.Must(t, d.clickhouse.Select(t.Context(), &tables, `
		SELECT table, max(name = ?) AS has FROM system.columns
		WHERE database = currentDatabase() AND table NOT LIKE '%\_of\_%' GROUP BY table ORDER BY table`, column))
	hasColumn := false
	for _, table := range tables {
		hasColumn = hasColumn || table.Has == 1
		where := fmt.Sprintf("positionCaseInsensitive(toString(tuple(*)), '%s') > 0", word)
		if table.Has == 1 && table.Name != "fences" { // which bars the bare numbers
			where += " OR " + condition
		}
		if d.count(t, table.Name+" WHERE "+where) > 0 {
			found = append(found, table.Name)
		}
	}
	if d.count(t, fmt.Sprintf("system.mutations WHERE positionCaseInsensitive(command, '%s') > 0", word)) > 0 {
		found = append(found, "system.mutations")
	}
	rows, _ := d.postgres.Query(t.Context(), `SELECT tablename::text FROM pg_tables WHERE schemaname = 'public' ORDER BY 1`) // rows carries the error
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	testbed.Must(t, err)
	if len(tables) == 0 || len(names) == 0 || column != "" && !hasColumn {
		t.Fatalf("there are %d tables in ClickHouse and %d in Postgres; want some in each, and one with the column %q", len(tables), len(names), column)
	}
	for _, name := range names {
		var has bool
		testbed.Must(t, d.postgres.QueryRow(t.Context(), `SELECT EXISTS (SELECT FROM `+name+` t WHERE t::text ILIKE $1)`, "%"+word+"%").Scan(&has))
		if has {
			found = append(found, "postgres "+name)
		}
	}
	return found
}

// filesWith lists the files under some folders that hold the word as it is. It ends
// the test if a folder has no file at all.
func filesWith(t *testing.T, word string, folders ...string) (found []string) {
	t.Helper()
	for _, folder := range folders {
		searched := 0
		_ = filepath.WalkDir(folder, func(path string, _ fs.DirEntry, _ error) error {
			content, err := os.ReadFile(path)
			if err != nil {
				return nil // a folder, or a file that has just been removed
			}
			searched++
			if bytes.Contains(content, []byte(word)) {
				found = append(found, path)
			}
			return nil
		})
		if searched == 0 {
			t.Fatalf("there is no file under %s to search", folder)
		}
	}
	return found
}

// personalRequests are all that a person might send, with a word of theirs in every text.
func personalRequests(word, name string) []testbed.Request {
	var events []ledger.Event
	for i, at := range []time.Time{nine.AddDate(-1, 0, 0), nine, justNow} {
		e := ledger.Event{UserID: name, DeviceID: word + "-pc", SessionID: fmt.Sprint(word, "-session-", i), Timestamp: at}
		start, use := e, e
		start.ID, start.Type = word+"-start", ledger.SessionStart
		use.ID, use.Duration, use.Application, use.Domain, use.WindowTitle = word+"-use", 60*second, word+".exe", word+".example", "Diary of "+word
		events = append(events, start, use)
	}
	tool := otelSender{"service.name": "claude-code", "user.email": name}
	return []testbed.Request{
		testbed.Batch(events...),
		tool.with(otelValues{"session.id": word + "-calls"}).log(nine, otelValues{"event.name": "api_request", "model": word + "-model", "input_tokens": 7}),
		tool.with(otelValues{"session.id": word + "-readings"}).sum("claude_code.token.usage", false, nine, nine.Add(time.Minute), "type", map[string]float64{"input": 9}),
		testbed.Batch(ledger.Event{Type: ledger.Heartbeat, DeviceID: word + "-pc", Timestamp: justNow}),
	}
}

func TestErasureDuringIngestLeavesNoTraceAndSparesTheRest(t *testing.T) {
	t.Parallel()
	const word, email, alias, former = "zelda", "zelda@example.com", `CORP\zelda`, "zelda.old@example.com"
	server := testbed.Serve(t)
	org, engines := server.Register(t, "Europe/Berlin"), server.Embedded(t)
	d := openDatabases(t, engines)

	id, invitation := inviteAs(t, org.Admin, email, "Manager")
	her := server.As(acceptWith(t, org.Admin, invitation, testbed.Password).Want(t, 200).Field(t, "token"))
	device := server.As(her.Post(t, "/api/devices/register", `{"name": "Zelda's laptop", "fingerprint": "zelda-print"}`).Want(t, 201).Field(t, "apiKey"))
	org.Admin.Post(t, "/api/users/"+id+"/aliases", `{"name": %q}`, alias).Want(t, 201)
	newTeam(t, org, "Castle", id)
	old := slices.Concat(personalRequests(word, email), personalRequests(word, alias)[:1], personalRequests(word+"2", former))
	for _, r := range old {
		if reply := org.Agent.Do(t, r); reply.Status > 202 {
			t.Fatalf("got %d %s", reply.Status, reply.Body)
		}
	}
	formerID := memberID(t, org, former)
	hers := fmt.Sprintf("user IN (%d, %d)", d.numberOf(t, "members", id), d.numberOf(t, "members", formerID))
	org.Admin.Post(t, "/api/users/"+id+"/merge", `{"userId": %q}`, formerID).Want(t, 200)
	everywhere := []string{"calls", "daily", "events", "hour_sums", "readings", "rollups", "sessions", "slice_sums", "texts", "tool_sessions", "user_days",
		"postgres accounts", "postgres aliases", "postgres audit_details", "postgres devices", "postgres keys", "postgres members"}
	testbed.Eventually(t, func() string {
		got := d.traces(t, word, "user", hers)
		return testbed.Unless(!slices.ContainsFunc(everywhere, func(table string) bool { return !slices.Contains(got, table) }), "she is only in %q", got)
	})
	export := startExport(t, org.Admin, "events", "csv", exportDays(day, day))
	awaitExport(t, org.Admin, export, "completed")

	// One dead letter holds an event of hers and one of someone else's.
	execClickHouse(t, engines.ClickHouse, "ALTER TABLE events ADD CONSTRAINT picky CHECK model != 'poison'")
	innocent := ledger.Event{ID: "innocent", UserID: user(0), Timestamp: justNow, Duration: second}
	org.Agent.Send(t, innocent, ledger.Event{ID: "zelda-poison", Type: ledger.AIRequest, UserID: email, Timestamp: justNow, Model: "poison"})
	server.AwaitMetric(t, "sluice_dead_letters", func(n float64) bool { return n == 1 })
	execClickHouse(t, engines.ClickHouse, "ALTER TABLE events DROP CONSTRAINT picky")
	folders := []string{filepath.Join(server.Data, "clickhouse"), filepath.Join(server.Data, "nats"), filepath.Join(server.Data, "logs")}
	if len(filesWith(t, word, folders[0])) == 0 || len(filesWith(t, word, folders[1])) == 0 {
		t.Fatal("her name is not in the engines' files, so that their lacking it would prove nothing")
	}

	l := startLoad(t, org, server.URL)
	var sending sync.WaitGroup
	sending.Go(func() { // until her key is refused
		for i := 0; t.Context().Err() == nil; i++ {
			e := ledger.Event{ID: fmt.Sprint("zelda-", i), Timestamp: justNow, WindowTitle: "Still zelda"}
			if r, err := device.Try(testbed.Batch(e)); err == nil && r.Status == 401 {
				return
			}
		}
	})
	l.awaitProgress(t)
	queued := org.Admin.Post(t, "/api/users/"+id+"/erase", "")
	her.Get(t, "/api/me").Want(t, 401)
	testbed.Eventually(t, func() string {
		j := testbed.Decode[admin.Job](t, org.Admin.Get(t, queued.Header.Get("Location")))
		return testbed.Unless(j.Progress > 0, "the job is %+v", j)
	})
	server.KillTree()
	server.Start(t)
	awaitJob(t, org.Admin, queued)
	sending.Wait()
	if found := slices.Concat(openDatabases(t, engines).traces(t, word, "user", hers), filesWith(t, word, folders[0], folders[2])); len(found) > 0 {
		t.Errorf("on completion she is still in %q", found)
	}
	org.Admin.Get(t, export).Want(t, 404)

	server.Stop(t)
	server.Start(t)
	org.Agent.Do(t, old[0]).Want(t, 422, "user_erased")
	for _, r := range append(old, testbed.Batch(ledger.Event{ID: "by-id", UserID: id, Timestamp: nine})) {
		org.Agent.Do(t, r)
	}
	succeed(t, testbed.Sluice(t, "deadletter", "replay", "--data", server.Data), "Replayed")
	l.record(innocent)
	l.verify(t, server.Data)
	server.Stop(t) // which writes the devices that it has seen
	server.Start(t)
	d = openDatabases(t, engines)
	if found := slices.Concat(d.traces(t, word, "user", hers), filesWith(t, word, folders...)); len(found) > 0 || strings.Contains(server.Output(), word) {
		t.Errorf("after the replay she is in %q, or in the log", found)
	}
	if got := d.traces(t, id, "", ""); slices.ContainsFunc(got, func(table string) bool { return !strings.HasPrefix(table, "postgres audit_log") }) {
		t.Errorf("her id is in %q, want it in the audit log alone", got)
	}
	org.Admin.Get(t, "/api/audit?entityType=job").Want(t, 200, `"user.erase"`, `"erasure.complete"`)

	// A later event starts a new member, who does not get the old ones of its batch.
	later := ledger.Event{ID: "later", UserID: email, Timestamp: time.Now().Truncate(time.Millisecond), Duration: second}
	earlier := later
	earlier.ID, earlier.Timestamp = "earlier", justNow
	org.Agent.Do(t, testbed.Batch(earlier, later, earlier)).Want(t, 202, `"accepted":1,`, `"index":0`, `"index":2`, "user_erased")
	newID, _, newDevice := enrollDevice(t, org, email, "")
	newDevice.Do(t, testbed.Batch(ledger.Event{ID: "backlog", Timestamp: justNow})).Want(t, 422, "user_erased")
	awaitFound(t, org.Admin, "/api/events?userId="+newID, "later")
	if newID == id {
		t.Error("the new member has the old id")
	}
}

func TestErasureSparesOtherMembershipsAndTheLastAdmin(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	org, other := server.Register(t, "UTC"), server.Register(t, "UTC")
	both := hire(t, org, "User")
	_, invitation := inviteAs(t, other.Admin, both.email, "User")
	acceptWith(t, other.Admin, invitation, testbed.Password).Want(t, 200)
	sendSeconds(t, org.Agent, both.email, 5).Want(t, 202)
	sendSeconds(t, other.Agent, both.email, 7).Want(t, 202)
	awaitSeconds(t, org.Admin, "/api/admindashboard", 5)

	org.Admin.Post(t, "/api/users/"+org.UserID+"/erase", "").Want(t, 409, "last_admin")
	awaitJob(t, org.Admin, org.Admin.Post(t, both.path+"/erase", ""))
	org.Admin.Post(t, both.path+"/erase", "").Want(t, 404)
	org.SettleDay(t, day, ledger.Figures{})
	logInTo(t, org, both.email, testbed.Password).Want(t, 401)
	there := server.As(logInTo(t, other, both.email, testbed.Password).Want(t, 200).Field(t, "token"))
	sendSeconds(t, other.Agent, both.email, 1).Want(t, 202)
	awaitSeconds(t, there, "/api/admindashboard", 8)
}

func TestDeletingAProjectOrAnOrganizationTakesAllBeneathIt(t *testing.T) {
	t.Parallel()
	server := testbed.Serve(t)
	org, d := server.Register(t, "UTC"), openDatabases(t, server.Embedded(t))
	org.Admin.Call(t, "PATCH", "/api/organization", `{"name": "Hyrule"}`).Want(t, 200)
	project := org.Admin.Post(t, "/api/projects", `{"name": "Pilot"}`).Want(t, 201).Field(t, "id")
	_, key := issueKey(t, org, "ingest", project)
	for _, r := range personalRequests("gerudo", ada) {
		key.Do(t, r)
	}
	for _, r := range personalRequests("hyrule", ada) {
		org.Agent.Do(t, r)
	}
	one := ledger.Figures{TotalSessions: 1, Active: 60 * second, AIRequests: 1, InputTokens: 16, Events: 3, ActiveUsers: 1, AIUsers: 1}
	org.SettleDay(t, day, ledger.Figures{TotalSessions: 2, Active: 120 * second, AIRequests: 2, InputTokens: 32, Events: 6, ActiveUsers: 1, AIUsers: 1})
	ofProject := fmt.Sprint("project = ", d.numberOf(t, "projects", project))
	ofOrg := fmt.Sprint("org = ", d.numberOf(t, "organizations", org.ID))
	for _, word := range []string{"gerudo", "hyrule", org.Email} {
		if len(d.traces(t, word, "", "")) == 0 {
			t.Fatalf("%s is in no table, so that its absence would prove nothing", word)
		}
	}

	usual := testbed.Decode[struct{ Items []struct{ ID string } }](t, org.Admin.Get(t, "/api/projects")).Items[0].ID
	org.Admin.Call(t, "DELETE", "/api/projects/"+usual, "").Want(t, 409, "default_project")
	queued := org.Admin.Call(t, "DELETE", "/api/projects/"+project, "")
	key.Do(t, testbed.Batch(activity(0))).Want(t, 401)
	awaitJob(t, org.Admin, queued)
	if found := d.traces(t, "gerudo", "project", ofProject); len(found) > 0 {
		t.Errorf("the project is still in %q", found)
	}
	org.SettleDay(t, day, one)

	queued = org.Admin.Call(t, "DELETE", "/api/organization", "")
	org.Agent.Do(t, testbed.Batch(activity(0))).Want(t, 403)
	awaitJob(t, org.Admin, queued)
	for _, word := range []string{"hyrule", org.Email} {
		if found := d.traces(t, word, "org", ofOrg); len(found) > 0 {
			t.Errorf("%s is still in %q", word, found)
		}
	}
	org.Admin.Get(t, "/api/me").Want(t, 401)
	server.Get(t, "/deleted/"+queued.Field(t, "id")).Want(t, 200, "The organization is deleted")
	server.Register(t, "UTC").Admin.Get(t, queued.Header.Get("Location")).Want(t, 404)
}

func TestDeletedEventsCanBeLoadedAgain(t *testing.T) {
	t.Parallel()
	server := testbed.Serve(t)
	org := server.Register(t, "Asia/Kathmandu")
	g := newGenerator(41, org.Zone, 6)
	all := g.events(600)
	bad := titled("bad", 0, "Mistaken "+org.ID)
	bad.UserID, bad.DeviceID, bad.Timestamp = user(1), "laptop", g.start.AddDate(0, 0, 3)
	all = append(all, bad)
	// Copies of one event on two devices would leave the shorter behind.
	all = slices.DeleteFunc(all, func(e ledger.Event) bool {
		return slices.ContainsFunc(all, func(o ledger.Event) bool { return o.ID == e.ID && o.DeviceID != e.DeviceID })
	})
	settle := func(keep func(ledger.Event) bool) {
		t.Helper()
		model := ledger.New(knownAI)
		model.Add(slices.DeleteFunc(slices.Clone(all), func(e ledger.Event) bool { return !keep(e) })...)
		from, to := g.span()
		org.Settle(t, model, from, to)
	}
	org.Agent.Send(t, all...)
	days := org.Query(g.start.AddDate(0, 0, 2), g.start.AddDate(0, 0, 4))
	outside := func(e ledger.Event) bool {
		date := e.Timestamp.In(org.Zone).Format(time.DateOnly)
		return date < days.From || date > days.To
	}
	remove := func(whose string) testbed.Reply {
		return org.Admin.Post(t, "/api/events/delete", `{%s, "from": %q, "to": %q}`, whose, days.From, days.To)
	}
	remove(`"projectId": ""`).Want(t, 400, "either userId or deviceId")
	remove(`"deviceId": "no such"`).Want(t, 404)
	org.Admin.Post(t, "/api/events/delete", `{"userId": %q, "from": %q, "to": %q}`, org.UserID, days.To, days.From).Want(t, 400, "is after")

	testbed.Eventually(t, func() string {
		return testbed.Unless(org.Admin.Get(t, "/api/devices/laptop").Status == 200, "no device")
	})
	textsWithTitle := fmt.Sprintf("SELECT count() FROM texts WHERE position(words, 'mistaken %s') > 0", org.ID[:8])
	testbed.Eventually(t, func() string { return testbed.Unless(server.SQL(t, textsWithTitle) != "0", "no text holds the title") })
	first := remove(fmt.Sprintf(`"userId": %q`, memberID(t, org, user(0))))
	awaitJob(t, org.Admin, remove(`"deviceId": "laptop"`))
	awaitJob(t, org.Admin, first)
	settle(func(e ledger.Event) bool { return outside(e) || e.UserID != user(0) && e.DeviceID != "laptop" })
	if got := server.SQL(t, textsWithTitle); got != "0" {
		t.Errorf("%s texts still hold the deleted title", got)
	}

	org.Agent.Send(t, all...)
	settle(func(ledger.Event) bool { return true })
	awaitFound(t, org.Admin, "/api/events?q=mistaken&from="+days.From, "bad")
}
