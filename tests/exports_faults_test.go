package tests

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/lib/proc"
	"sluice/internal/store/warehouse"
	"sluice/internal/testbed"
	"sluice/query"
)

// fillEventsSQL spreads events over the 30 days from a date, among one
// organization's members, whose numbers follow each other.
const fillEventsSQL = `
INSERT INTO events (org, project, user, timestamp, slice, id_uuid, version, type, device, session, application, domain, window_title)
WITH cityHash64(number) AS h, h %% %[4]d AS person
SELECT %[1]d, %[2]d, %[3]d + person,
       toDateTime64('%[5]s', 3, 'UTC') + toIntervalMillisecond(intDiv(number * 30 * 86400000, %[6]d)) AS at, toStartOfFiveMinutes(at),
       generateUUIDv4(number), bitShiftLeft(h %% 60000, 32), 'activity', concat('pc-', person), concat('s-', person, '-', toYYYYMMDD(at)),
       ['chrome.exe', 'Code.exe', 'slack.exe'][1 + h %% 3], ['claude.ai', '', '', 'github.com', ''][1 + h %% 5],
       concat('Quarterly report ', h %% 100000, ', draft - Documents')
FROM numbers(%[6]d)
SETTINGS max_insert_block_size = 250000, min_insert_block_size_rows = 250000`

var filledDays = exportDays(day, nine.AddDate(0, 0, 29).Format(time.DateOnly))

// fillEvents gives an organization members, and writes events straight to the table.
func fillEvents(t testing.TB, engines *testbed.Engines, org *testbed.Org, members, events int) {
	t.Helper()
	postgres, err := pgx.Connect(t.Context(), engines.Postgres)
	testbed.Must(t, err)
	defer postgres.Close(t.Context())
	_, err = postgres.Exec(t.Context(), `SET sluice.all_orgs = 'on'`)
	testbed.Must(t, err)
	var num, project, first int
	testbed.Must(t, postgres.QueryRow(t.Context(), `
		WITH p AS (SELECT p.org, p.num FROM projects p JOIN organizations o ON o.num = p.org WHERE o.id = $1),
		m AS (INSERT INTO members (org, role_id, email, name)
		      SELECT org, (SELECT id FROM roles WHERE name = 'User'), 'user' || n || '@example.com', 'User ' || n
		      FROM p, generate_series(1, $2) n RETURNING num)
		SELECT org, num, (SELECT min(num) FROM m) FROM p`, org.ID, members).Scan(&num, &project, &first))
	db, err := warehouse.Open(t.Context(), engines.ClickHouse)
	testbed.Must(t, err)
	defer db.Close()
	testbed.Must(t, db.Maintain(t.Context(), fmt.Sprintf(fillEventsSQL, num, project, first, members, day, events)))
}

// The first process reads ClickHouse slowly, so that it can be caught in mid-export.
func TestExportOutlivesItsProcess(t *testing.T) {
	t.Parallel()
	engines := testbed.StartEngines(t)
	proxy := testbed.NewProxy(t, engines.ClickHouse)
	doomed := testbed.Serve(t, append(engines.Flags(), "--role", "query", "--clickhouse-read-url", proxy.URL)...)
	org := doomed.Register(t, "UTC")
	const events = 150_000
	fillEvents(t, engines, org, 1500, events)
	leaver, demoted := hire(t, org, "Admin"), hire(t, org, "Admin")
	proxy.Throttle(t, "downstream", 2000)

	path := startExport(t, org.Admin, "events", "csv", filledDays)
	testbed.Eventually(t, func() string {
		x := testbed.Decode[query.Export](t, org.Admin.Get(t, path))
		return testbed.Unless(x.Status == "running" && x.Bytes > 0 && x.Rows > 0 && x.Progress > 0 && x.Progress < 1, "got %+v", x)
	})
	org.Admin.Get(t, path+"/file").Want(t, 409, "not_completed")
	// These wait behind it, while their requesters' rights change.
	left, narrowed := startExport(t, leaver.Client, "events", "csv", filledDays), startExport(t, demoted.Client, "events", "csv", filledDays)
	org.Admin.Call(t, "DELETE", leaver.path, "").Want(t, 204)
	org.Admin.Call(t, "PATCH", demoted.path, `{"role": "User"}`).Want(t, 200)
	doomed.Kill()

	flags := append(engines.Flags(), "--role", "query")
	one, another := testbed.Serve(t, flags...), testbed.Serve(t, flags...)
	awaitExport(t, one.As(org.Admin.Bearer), path, "completed")
	rows, ids := fetchExport(t, another.As(org.Admin.Bearer), path), map[string]bool{}
	for _, row := range rows {
		ids[row["id"]] = true
		if !strings.HasPrefix(row["email"], "user") {
			t.Fatalf("got %v, want an email", row)
		}
	}
	if len(rows) != events || len(ids) != events {
		t.Errorf("got %d rows with %d ids, want %d", len(rows), len(ids), events)
	}
	if got := fetchExport(t, one.As(demoted.Bearer), narrowed); len(got) > 0 {
		t.Errorf("got %d of other people's events after a demotion", len(got))
	}
	org.Admin = one.As(org.Admin.Bearer)
	org.Admin.Call(t, "PATCH", leaver.path, `{"status": "active"}`).Want(t, 200)
	back := one.As(logInTo(t, org, leaver.email, testbed.Password).Want(t, 200).Field(t, "token"))
	if x := awaitExport(t, back, left, "failed"); !strings.Contains(x.Error, "deactivated") {
		t.Errorf("got the error %q, want it to say that the user was deactivated", x.Error)
	}
}

var exportEvents = flag.Int("export-events", 10_000_000, "how many events BenchmarkExport exports")

// BenchmarkExport exports and downloads the events of 5,000 people, while
// another organization keeps sending. Run it with -benchtime 1x.
func BenchmarkExport(b *testing.B) {
	events := *exportEvents
	engines := testbed.StartEngines(b)
	server := testbed.Serve(b, engines.Flags()...)
	org, neighbour := server.Register(b, "UTC"), server.Register(b, "UTC")
	began := time.Now()
	fillEvents(b, engines, org, 5000, events)
	fmt.Printf("stored %d events in %s\n", events, time.Since(began).Round(time.Second))
	for _, format := range query.ExportFormats() {
		b.Run(format, func(b *testing.B) {
			w := exportWatch{sluice: server.Pid(), clickhouse: clickHousePid(b, engines)}
			var x query.Export
			for b.Loop() {
				path := startExport(b, org.Admin, "events", format, filledDays)
				x = query.Export{}
				for x.FinishedAt == nil {
					w.sample()
					w.send(b, neighbour.Agent)
					x = testbed.Decode[query.Export](b, org.Admin.Get(b, path))
					time.Sleep(100 * time.Millisecond)
				}
			}
			if x.Rows != int64(events) {
				b.Fatalf("got %+v, want %d rows", x, events)
			}
			b.ReportMetric(w.download(b, org.Admin, x).Seconds(), "download-s")
			b.ReportMetric(float64(x.Bytes)/1e6, "file-MB")
			b.ReportMetric(float64(w.sluiceBytes)/1e6, "sluice-peak-MB")
			b.ReportMetric(float64(w.clickhouseBytes)/1e6, "clickhouse-peak-MB")
			b.ReportMetric(float64(w.slowestSend.Milliseconds()), "slowest-send-ms")
		})
	}
}

func clickHousePid(b *testing.B, engines *testbed.Engines) int {
	for _, pid := range proc.Family(engines.Pid()) {
		if libraries, _ := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid)); bytes.Contains(libraries, []byte("libchdb")) {
			return pid
		}
	}
	b.Fatal("no process of the engines is ClickHouse")
	return 0
}

// exportWatch keeps the worst that it has seen.
type exportWatch struct {
	sluice, clickhouse           int
	sluiceBytes, clickhouseBytes int64
	slowestSend                  time.Duration
}

func (w *exportWatch) sample() {
	w.sluiceBytes, w.clickhouseBytes = max(w.sluiceBytes, proc.Of(w.sluice).Bytes), max(w.clickhouseBytes, proc.Of(w.clickhouse).Bytes)
}

func (w *exportWatch) send(b *testing.B, agent testbed.Client) {
	e := activity(0)
	e.Timestamp = time.Now()
	agent.Send(b, e)
	w.slowestSend = max(w.slowestSend, time.Since(e.Timestamp))
}

func (w *exportWatch) download(b *testing.B, c testbed.Client, x query.Export) time.Duration {
	began := time.Now()
	req, err := http.NewRequest("GET", c.URL+x.FileURL, nil)
	testbed.Must(b, err)
	req.Header.Set("Authorization", "Bearer "+c.Bearer)
	resp, err := http.DefaultClient.Do(req)
	testbed.Must(b, err)
	defer resp.Body.Close()
	left := x.Bytes
	for left > 0 {
		n, err := io.CopyN(io.Discard, resp.Body, min(left, 16<<20))
		testbed.Must(b, err)
		left -= n
		w.sample()
	}
	return time.Since(began)
}
