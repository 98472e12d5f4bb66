package tests

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
	"sluice/query"
)

// startExport takes the request's other fields as JSON, and returns the export's path.
func startExport(t testing.TB, c testbed.Client, report, format, more string) string {
	t.Helper()
	r := c.Post(t, "/api/exports", `{"report": %q, "format": %q, %s}`, report, format, more).Want(t, 202, `"status":"pending"`)
	return "/api/exports/" + r.Field(t, "id")
}

func exportDays(from, to string) string { return fmt.Sprintf(`"from": %q, "to": %q`, from, to) }

func awaitExport(t testing.TB, c testbed.Client, path, status string) (x query.Export) {
	t.Helper()
	testbed.Eventually(t, func() string {
		x = testbed.Decode[query.Export](t, c.Get(t, path).Want(t, 200))
		if x.FinishedAt != nil && x.Status != status {
			t.Fatalf("got %+v, want it %s", x, status)
		}
		return testbed.Unless(x.Status == status, "got %+v, want it %s", x, status)
	})
	return x
}

// fetchExport waits for an export, and returns its rows without their absent cells.
func fetchExport(t *testing.T, c testbed.Client, path string) (rows []map[string]string) {
	t.Helper()
	x := awaitExport(t, c, path, "completed")
	file := c.Get(t, x.FileURL).Want(t, 200)
	if got := file.Header.Get("Content-Length"); got != fmt.Sprint(x.Bytes) {
		t.Fatalf("got Content-Length %q, want %d", got, x.Bytes)
	}
	read := map[string]func(*testing.T, []byte) []map[string]string{"csv": csvRows, "json": jsonRows, "parquet": parquetRows}
	rows = read[x.Format](t, file.Body)
	if int64(len(rows)) != x.Rows || x.Progress != 1 {
		t.Fatalf("got %d rows in the file of %+v", len(rows), x)
	}
	return rows
}

func csvRows(t *testing.T, file []byte) (rows []map[string]string) {
	records, err := csv.NewReader(bytes.NewReader(bytes.TrimPrefix(file, []byte("\uFEFF")))).ReadAll()
	testbed.Must(t, err)
	for _, record := range records[1:] {
		row := map[string]string{}
		for i, cell := range record {
			if name := records[0][i]; cell != "" && !strings.HasSuffix(name, "Local") {
				row[name] = strings.TrimPrefix(cell, "'")
			}
		}
		rows = append(rows, row)
	}
	return rows
}

func jsonRows(t *testing.T, file []byte) (rows []map[string]string) {
	var objects []map[string]any
	decoder := json.NewDecoder(bytes.NewReader(file))
	decoder.UseNumber()
	testbed.Must(t, decoder.Decode(&objects))
	for _, object := range objects {
		row := map[string]string{}
		for name, value := range object {
			row[name] = fmt.Sprint(value)
		}
		rows = append(rows, row)
	}
	return rows
}

func parquetRows(t *testing.T, file []byte) (rows []map[string]string) {
	reader := parquet.NewReader(bytes.NewReader(file))
	fields, one := reader.Schema().Fields(), make([]parquet.Row, 1)
	for range reader.NumRows() {
		if n, err := reader.ReadRows(one); n != 1 {
			t.Fatal(err)
		}
		row := map[string]string{}
		for i, value := range one[0] {
			switch name, kind := fields[i].Name(), fields[i].Type().String(); {
			case value.IsNull():
			case kind == "DOUBLE":
				row[name] = strconv.FormatFloat(value.Double(), 'f', -1, 64)
			case kind == "DATE":
				row[name] = time.Unix(int64(value.Int32())*86400, 0).UTC().Format(time.DateOnly)
			case strings.HasPrefix(kind, "TIMESTAMP"):
				row[name] = time.UnixMilli(value.Int64()).UTC().Format("2006-01-02T15:04:05.000Z")
			default:
				row[name] = value.String()
			}
		}
		rows = append(rows, row)
	}
	return rows
}

// sumRows adds up the figures that the rows have.
func sumRows(rows []map[string]string) (f ledger.Figures) {
	for _, row := range rows {
		cell := func(name string, scale float64) int64 {
			n, _ := strconv.ParseFloat(row[name], 64) // an absent cell is 0
			return int64(math.Round(n * scale))
		}
		f.TotalSessions += cell("totalSessions", 1)
		f.TotalDuration += ledger.Millis(cell("totalDuration", 1e3))
		f.Active += ledger.Millis(cell("activeSeconds", 1e3))
		f.Idle += ledger.Millis(cell("idleSeconds", 1e3))
		f.TotalAIUsage += ledger.Millis(cell("totalAIUsage", 1e3))
		f.AIRequests += cell("aiRequests", 1)
		f.InputTokens += cell("inputTokens", 1)
		f.CachedInputTokens += cell("cachedInputTokens", 1)
		f.OutputTokens += cell("outputTokens", 1)
		f.Cost += ledger.NanoUSD(cell("costUsd", 1e9))
		f.Events += cell("events", 1)
		f.ActiveUsers += cell("activeUsers", 1)
		f.AIUsers += cell("aiUsers", 1)
	}
	return f
}

func rowsWhere(rows []map[string]string, name, value string) []map[string]string {
	return slices.DeleteFunc(slices.Clone(rows), func(row map[string]string) bool { return row[name] != value })
}

// exportAll returns a report's rows, which must be the same in every format.
func exportAll(t *testing.T, c testbed.Client, report, more string) []map[string]string {
	t.Helper()
	rows := fetchExport(t, c, startExport(t, c, report, "json", more))
	for _, format := range []string{"csv", "parquet"} {
		if got := fetchExport(t, c, startExport(t, c, report, format, more)); !slices.EqualFunc(got, rows, maps.Equal) {
			t.Fatalf("%s: got %.900s as %s\nbut %.900s as JSON", report, fmt.Sprint(got), format, fmt.Sprint(rows))
		}
	}
	return rows
}

// The period begins on a day whose midnight the clocks skip or repeat, and has
// events just outside both of its ends.
func TestExportedTotalsMatchTheModel(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "America/Havana")
	change := lastClockChange(org.Zone)
	g := &generator{Rand: rand.New(rand.NewPCG(*seed, 9)), zone: org.Zone, users: 3, days: 6, start: change.Add(-48 * time.Hour)}
	model, events := ledger.New(knownAI), g.events(900)
	org.Agent.Send(t, events...)
	model.Add(events...)
	from, to := g.span()
	org.Settle(t, model, from, to)
	whole := org.Query(from, to)

	for _, q := range []ledger.Query{org.Query(change, change.Add(50*time.Hour)), whole} {
		want, err := model.Report(q)
		testbed.Must(t, err)
		got := map[string][]map[string]string{}
		for _, report := range query.ExportReports() {
			got[report.Name] = exportAll(t, org.Admin, report.Name, exportDays(q.From, q.To))
		}
		for _, row := range got["events"] {
			stamp, err := time.Parse(time.RFC3339, row["timestamp"])
			testbed.Must(t, err)
			row["date"] = stamp.In(org.Zone).Format(time.DateOnly)
		}
		if len(got["organization"]) != len(want.Days) || int64(len(got["events"])) != want.Totals.Events {
			t.Errorf("got %d days and %d events, want %d and %d", len(got["organization"]), len(got["events"]), len(want.Days), want.Totals.Events)
		}
		if !slices.IsSortedFunc(got["events"], func(a, b map[string]string) int { return cmp.Compare(a["timestamp"], b["timestamp"]) }) {
			t.Error("the events are not oldest first")
		}
		for _, day := range want.Days {
			wantExportedDay(t, got, day)
		}
	}
}

func wantExportedDay(t *testing.T, reports map[string][]map[string]string, day ledger.Day) {
	t.Helper()
	rows := func(report string) []map[string]string { return rowsWhere(reports[report], "date", day.Date) }
	sums := day.Figures
	sums.ActiveUsers, sums.AIUsers = 0, 0
	tokens := ledger.Figures{InputTokens: day.InputTokens, CachedInputTokens: day.CachedInputTokens, OutputTokens: day.OutputTokens, Cost: day.Cost}
	ai := tokens
	ai.TotalAIUsage, ai.AIRequests = day.TotalAIUsage, day.AIRequests
	features := sumRows(rows("features"))
	features.ActiveUsers = int64(len(rowsWhere(rows("features"), "isActive", "true")))
	features.AIUsers = int64(len(rowsWhere(rows("features"), "isAIUser", "true")))
	sessions := ledger.Figures{TotalSessions: int64(len(rows("sessions"))), TotalDuration: sumRows(rows("sessions")).TotalDuration}
	for report, diff := range map[string]string{
		"organization":  sumRows(rows("organization")).Diff(day.Figures),
		"features":      features.Diff(day.Figures),
		"comprehensive": sumRows(rows("comprehensive")).Diff(sums),
		"ai-usage":      sumRows(rows("ai-usage")).Diff(ai),
		"events":        sumRows(rows("events")).Diff(tokens),
		"sessions":      sessions.Diff(ledger.Figures{TotalSessions: day.TotalSessions, TotalDuration: day.TotalDuration}),
	} {
		if diff != "" {
			t.Errorf("%s on %s: %s", report, day.Date, diff)
		}
	}
}

func TestExportedEventsSentBackChangeNothing(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	org := server.Register(t, "Asia/Kathmandu")
	g := &generator{Rand: rand.New(rand.NewPCG(*seed, 10)), zone: org.Zone, users: 3, days: 3, start: nine}
	model, events := ledger.New(knownAI), g.events(300)
	for i, title := range []string{`=HYPERLINK("x")`, "'quoted", "-1,\n\"2\"", "日本語 <b>"} {
		events = append(events, activity(i))
		events[len(events)-1].WindowTitle = title
	}
	org.Agent.Send(t, events...)
	model.Add(events...)
	// Neither has an id, and only one has a price.
	org.Agent.Post(t, batch, `[{"type": "ai_request", "userId": "CORP\\bo", "timestamp": %q, "costUsd": 0},
		{"type": "ai_request", "userId": "CORP\\bo", "timestamp": %[1]q}]`, at(0)).Want(t, 202, `"accepted":2`)
	for _, id := range []string{"priced", "unpriced"} {
		model.Add(ledger.Event{ID: id, Type: ledger.AIRequest, UserID: "bo", Timestamp: nine})
	}
	from, to := g.span()
	org.Settle(t, model, from, to)
	q := org.Query(from, to)
	before := exportAll(t, org.Admin, "events", exportDays(q.From, q.To))
	if got := rowsWhere(before, "windowTitle", `=HYPERLINK("x")`); len(got) != 1 || got[0]["email"] != ada || got[0]["userId"] != memberID(t, org, ada) {
		t.Errorf("got %v, want Ada's one event with that title", got)
	}
	if got := rowsWhere(rowsWhere(before, "name", `corp\bo`), "costUsd", "0"); len(got) != 1 {
		t.Errorf("got %v, want Bo's one request that cost 0", got)
	}

	x := awaitExport(t, org.Admin, startExport(t, org.Admin, "events", "json", exportDays(q.From, q.To)), "completed")
	org.Agent.Post(t, batch, "%s", org.Admin.Get(t, x.FileURL).Body).Want(t, 202, fmt.Sprintf(`"accepted":%d,"rejected":[],"warnings":[]`, x.Rows))
	// Once this later event shows, so does all that was sent before it.
	marker := ledger.Event{ID: "marker", UserID: ada, Timestamp: to}
	org.Agent.Send(t, marker)
	model.Add(marker)
	org.Settle(t, model, from, to)
	after := fetchExport(t, org.Admin, startExport(t, org.Admin, "events", "json", exportDays(q.From, q.To)))
	if !slices.EqualFunc(after[:len(after)-1], before, maps.Equal) {
		t.Errorf("got %d events that differ from the %d before", len(after)-1, len(before))
	}
}

func TestFeaturesDescribeOnePersonsDay(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	a, b, c := activity(0), activity(1), activity(2)
	a.DeviceID, a.Application, a.Domain = "pc", "chrome.exe", "claude.ai"
	b.DeviceID, b.Application, b.Domain = "pc", "chrome.exe", "github.com"
	c.DeviceID, c.Application, c.Duration = "laptop", "Code.exe", 60*second
	org.Agent.Send(t, a, b, c)
	org.SettleDay(t, day, ledger.Figures{Events: 3, Active: 120 * second, TotalAIUsage: 30 * second, ActiveUsers: 1, AIUsers: 1})
	rows := exportAll(t, org.Admin, "features", exportDays(day, nine.AddDate(0, 0, 3).Format(time.DateOnly)))
	for name, want := range map[string]string{
		"date": day, "email": ada, "dayOfWeek": fmt.Sprint(1 + int(nine.Weekday()+6)%7), "aiShare": "0.25",
		"devices": "2", "tools": "1", "applications": "2", "domains": "2", "models": "0",
	} {
		if len(rows) != 1 || rows[0][name] != want {
			t.Errorf("got %v, want one row whose %s is %s", rows, name, want)
		}
	}
}

func TestEmptyExportsAreValidFiles(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	for _, report := range query.ExportReports() {
		want := map[string]int{"organization": 1}[report.Name]
		if got := exportAll(t, org.Admin, report.Name, exportDays(day, day)); len(got) != want {
			t.Errorf("%s: got %v, want %d rows", report.Name, got, want)
		}
	}
}

func TestExportsAreCheckedListedAuditedAndDeleted(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	for body, want := range map[string]string{
		`{"format": "csv"}`:                                       "report is required",
		`{"report": "events"}`:                                    "format is required",
		`{"report": "all", "format": "csv"}`:                      `report \"all\" is not one of events, sessions`,
		`{"report": "events", "format": "xlsx"}`:                  `format \"xlsx\" is not one of csv, json, parquet`,
		`{"report": "events", "format": "csv", "from": "Monday"}`: `from \"Monday\" is not a date`,
		`{"report": "events", "format": "csv", "to": 5}`:          "to must be a string",
	} {
		org.Admin.Post(t, "/api/exports", body).Want(t, 400, want)
	}
	older, newer := startExport(t, org.Admin.Oddly(), " AI_Usage", "CSV", exportDays(day, day)), startExport(t, org.Admin.Oddly(), "events", "json", `"to": null`)
	first := org.Admin.Get(t, "/api/exports?limit=1").Want(t, 200, strings.TrimPrefix(newer, "/api/exports/"))
	id := strings.TrimPrefix(older, "/api/exports/")
	org.Admin.Get(t, "/api/exports?limit=1&cursor="+first.Field(t, "nextCursor")).Want(t, 200, id, `"nextCursor":null`)

	x := awaitExport(t, org.Admin, older, "completed")
	if got := x.ExpiresAt.Sub(*x.FinishedAt); got != 24*time.Hour {
		t.Errorf("the export is kept for %s, want 24 hours", got)
	}
	file := org.Admin.Get(t, x.FileURL).Want(t, 200, "\uFEFFdate,userId,email,name,tool,model,")
	if got, want := file.Header.Get("Content-Disposition"), `attachment; filename="sluice-ai-usage-`+day+"-to-"+day+`.csv"`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	org.Admin.Call(t, "DELETE", older, "").Want(t, 204)
	org.Admin.Call(t, "DELETE", older, "").Want(t, 404)
	org.Admin.Get(t, x.FileURL).Want(t, 404)
	org.Admin.Get(t, "/api/exports?limit=1").Want(t, 200, `"nextCursor":null`)
	wantTrail(t, org, id, "export.create", "export.download", "export.delete")
}

func TestExportsCoverOnlyWhomTheirRequesterMaySee(t *testing.T) {
	t.Parallel()
	org, stranger := testbed.Shared(t).Register(t, "UTC"), testbed.Shared(t).Register(t, "UTC")
	manager, viewer, member := hire(t, org, "Manager"), hire(t, org, "Viewer"), hire(t, org, "User")
	team := newTeam(t, org, "Team", manager.id, member.id)
	project := org.Admin.Post(t, "/api/projects", `{"name": "Second"}`).Want(t, 201).Field(t, "id")
	_, sender := issueKey(t, org, "ingest", project)
	_, reader := issueKey(t, org, "read", project)
	for name, seconds := range map[string]int{manager.email: 1, viewer.email: 2, member.email: 4} {
		sendSeconds(t, org.Agent, name, seconds).Want(t, 202)
	}
	sendSeconds(t, sender, ada, 8).Want(t, 202)
	sendSeconds(t, stranger.Agent, ada, 16).Want(t, 202)
	org.SettleDay(t, day, ledger.Figures{Events: 4, Active: 15 * second, ActiveUsers: 4})

	days := exportDays(day, day)
	for i, c := range []struct {
		by            testbed.Client
		filter        string
		people, total ledger.Millis
	}{
		{org.Admin, "", 15, 15}, {manager.Client, "", 5, 5}, {viewer.Client, "", 2, 15}, {member.Client, "", 4, 4}, {reader, "", 8, 8},
		{org.Admin, `, "teamId": "` + team + `"`, 5, 5}, {org.Admin, `, "projectId": "` + project + `"`, 8, 8},
		{manager.Client, `, "userId": "` + member.id + `"`, 4, 4},
	} {
		for report, want := range map[string]ledger.Millis{"events": c.people, "features": c.people, "comprehensive": c.people, "organization": c.total} {
			rows := fetchExport(t, c.by, startExport(t, c.by, report, "json", days+c.filter))
			for _, row := range rows {
				row["activeSeconds"] += row["duration"]
			}
			if got := sumRows(rows).Active; got != want*second {
				t.Errorf("case %d, %s: got %d ms, want %d s", i, report, got, want)
			}
		}
	}
	const ask = `{"report": "organization", "format": "csv", "userId": %q}`
	viewer.Post(t, "/api/exports", ask, member.id).Want(t, 403)
	stranger.Admin.Post(t, "/api/exports", ask, member.id).Want(t, 404)
	org.Agent.Post(t, "/api/exports", ask, member.id).Want(t, 403)

	path := startExport(t, manager.Client, "events", "csv", days)
	file := awaitExport(t, manager.Client, path, "completed").FileURL
	for _, other := range []testbed.Client{org.Admin, member.Client, reader, stranger.Admin} {
		other.Get(t, path).Want(t, 404)
		other.Get(t, file).Want(t, 404)
		other.Call(t, "DELETE", path, "").Want(t, 404)
	}
	org.Admin.As("").Get(t, file).Want(t, 401)
	stranger.Admin.Get(t, "/api/exports").Want(t, 200, `"items":[]`)
	manager.Get(t, file).Want(t, 200, member.email)
	org.Admin.Call(t, "DELETE", teamPlace(team, member.id), "").Want(t, 204)
	manager.Get(t, file).Want(t, 403, "no longer")

	totals := awaitExport(t, viewer.Client, startExport(t, viewer.Client, "organization", "csv", days), "completed").FileURL
	org.Admin.Call(t, "PATCH", viewer.path, `{"role": "User"}`).Want(t, 200)
	viewer.Get(t, totals).Want(t, 403, "no longer")
}
