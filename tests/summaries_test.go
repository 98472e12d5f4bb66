package tests

import (
	"cmp"
	"math/rand/v2"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/jackc/pgx/v5"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

const rollupsWaiting = "sluice_aggregator_rollups_waiting"

// databases reaches behind a server.
type databases struct {
	clickhouse clickhouse.Conn
	postgres   *pgx.Conn
}

func openDatabases(t testing.TB, e *testbed.Engines) (d databases) {
	options, err := clickhouse.ParseDSN(e.ClickHouse)
	testbed.Must(t, err)
	d.clickhouse, err = clickhouse.Open(options)
	testbed.Must(t, err)
	t.Cleanup(func() { _ = d.clickhouse.Close() })
	config, err := pgx.ParseConfig(e.Postgres)
	testbed.Must(t, err)
	config.RuntimeParams["sluice.all_orgs"] = "on"
	d.postgres, err = pgx.ConnectConfig(t.Context(), config)
	testbed.Must(t, err)
	t.Cleanup(func() { _ = d.postgres.PgConn().Conn().Close() })
	return d
}

// ids maps the numbers in a table of Postgres to the ids of the API.
func (d databases) ids(t testing.TB, table string) map[uint32]string {
	ids := map[uint32]string{}
	var num uint32
	var id string
	rows, _ := d.postgres.Query(t.Context(), "SELECT num, id FROM "+table) // rows carries the error
	_, err := pgx.ForEachRow(rows, []any{&num, &id}, func() error {
		ids[num] = id
		return nil
	})
	testbed.Must(t, err)
	return ids
}

// numberOf returns the number of the row of a table of Postgres that has an id of the API.
func (d databases) numberOf(t testing.TB, table, id string) (num uint32) {
	t.Helper()
	testbed.Must(t, d.postgres.QueryRow(t.Context(), "SELECT num FROM "+table+" WHERE id = $1", id).Scan(&num))
	return num
}

// awaitRows waits until ClickHouse has some rows, so that their later absence means something.
func (d databases) awaitRows(t testing.TB, from string) {
	t.Helper()
	testbed.Eventually(t, func() string { return testbed.Unless(d.count(t, from) > 0, "there are no rows of %s", from) })
}

func (d databases) count(t testing.TB, from string) (n uint64) {
	testbed.Must(t, d.clickhouse.QueryRow(t.Context(), "SELECT count() FROM "+from).Scan(&n))
	return n
}

func (d databases) unsettled(t testing.TB) uint64 {
	return d.count(t, "day_versions FINAL WHERE changes > rolled")
}

// summaryWorld is an organization with two projects and 150 days of history, beside another.
type summaryWorld struct {
	databases
	g          *generator
	org, other *testbed.Org
	aggregator *testbed.Server
	project    string
	projectKey testbed.Client
	team       string
	teammates  []string
	// model has the events of the second project.
	model *ledger.Ledger
}

func (w *summaryWorld) send(t *testing.T, n int) {
	for _, c := range []testbed.Client{w.org.Agent, w.other.Agent, w.projectKey} {
		events := w.g.events(n)
		for i, e := range events {
			if e.Model == "small" {
				events[i].Model = ""
			}
		}
		c.Send(t, events...)
		if c == w.projectKey {
			w.model.Add(events...)
		}
	}
}

// settle waits until all that was sent is summed and rolled up.
func (w *summaryWorld) settle(t *testing.T) {
	t.Helper()
	want, err := w.model.Report(w.org.Query(w.g.span()))
	testbed.Must(t, err)
	testbed.Eventually(t, func() string {
		var rebuilds uint64
		testbed.Must(t, w.postgres.QueryRow(t.Context(), "SELECT count(*) FROM rebuilds").Scan(&rebuilds))
		waiting := rebuilds + w.count(t, "changes FINAL WHERE done = 0") + w.unsettled(t) + uint64(w.aggregator.Metric(t, rollupsWaiting))
		return cmp.Or(testbed.Unless(waiting == 0, "%d days or changes wait", waiting),
			w.org.Admin.Differs(t, "/api/admindashboard?projectId="+w.project, want))
	})
}

// check compares every route with daily, for everyone over a long period and under one filter.
func (w *summaryWorld) check(t *testing.T, stage string) {
	t.Helper()
	members := w.ids(t, "members")
	orgs := w.ids(t, "organizations")
	org := w.numberOf(t, "organizations", w.org.ID)
	project := w.numberOf(t, "projects", w.project)
	one := w.numberOf(t, "members", w.teammates[0])
	two := w.numberOf(t, "members", w.teammates[1])
	filters := map[string]func(dailyPart) bool{
		"":                          func(dailyPart) bool { return true },
		"&projectId=" + w.project:   func(p dailyPart) bool { return p.project == project },
		"&userId=" + w.teammates[0]: func(p dailyPart) bool { return p.user == one },
		"&teamId=" + w.team:         func(p dailyPart) bool { return p.user == one || p.user == two },
	}
	for _, filter := range []string{"", pick(w.g, "&projectId="+w.project, "&userId="+w.teammates[0], "&teamId="+w.team)} {
		from, days := w.g.start.AddDate(0, 0, w.g.IntN(25)), 130+w.g.IntN(20)
		if filter != "" {
			from, days = from.AddDate(0, 0, 50), 1+w.g.IntN(90)
		}
		to, tool := from.AddDate(0, 0, days-1), pick(w.g, "Claude", "unknown", "in-house bot")
		// A write that a dead aggregator had sent may still land, once.
		testbed.Eventually(t, func() string {
			parts := readDailyParts(t, w.clickhouse)
			for _, r := range summaryRoutes(members, orgs, tool) {
				report := r.key == "organizationId"
				if report && filter != "" {
					continue
				}
				keep := func(p dailyPart) bool { return report || p.org == org && filters[filter](p) }
				diff := r.differs(t, w.org.Admin, filter+periodParameters(from, to),
					partsBetween(parts, from, to, keep), partsBetween(parts, from.AddDate(0, 0, -days), from.AddDate(0, 0, -1), keep))
				if diff != "" {
					return stage + ": " + diff
				}
			}
			return ""
		})
	}
}

// cutShort kills the aggregator soon after a table has taken new rows. With nobody
// left to repair anything, the routes must agree with daily as it stands.
func (w *summaryWorld) cutShort(t *testing.T, table string) {
	t.Helper()
	newest := func() (version uint64) {
		testbed.Must(t, w.clickhouse.QueryRow(t.Context(), "SELECT max(version) FROM "+table).Scan(&version))
		return version
	}
	before := newest()
	w.send(t, 12)
	testbed.Eventually(t, func() string { return testbed.Unless(newest() > before, "%s has no new rows", table) })
	w.aggregator.Kill()
	w.check(t, "killed after a write to "+table)
	w.aggregator.Start(t)
}

func TestSummariesEqualDailyWhateverTheStateOfTheRollups(t *testing.T) {
	t.Parallel()
	engines := testbed.StartEngines(t)
	server := testbed.Serve(t, append(engines.Flags(), "--role", "ingest,processor,query")...)
	aggregatorFlags := append(engines.Flags(), "--role", "aggregator")
	w := &summaryWorld{
		databases: openDatabases(t, engines), org: server.Operator(t), other: server.Register(t, "Asia/Tokyo"),
		aggregator: testbed.Serve(t, aggregatorFlags...), model: ledger.New(knownAI),
	}
	w.g = &generator{Rand: rand.New(rand.NewPCG(*seed, 21)), zone: time.UTC, users: 6, days: 150, start: nine.AddDate(0, 0, -130)}
	w.project = w.org.Admin.Post(t, "/api/projects", `{"name": "Second"}`).Want(t, http.StatusCreated).Field(t, "id")
	_, w.projectKey = issueKey(t, w.org, "ingest", w.project)
	w.org.Agent.Send(t, ledger.Event{ID: "e", UserID: ada, Timestamp: nine.AddDate(0, 0, -60), Duration: 30 * second, Domain: "claude.ai"})
	w.send(t, 400)
	w.teammates = []string{memberID(t, w.org, user(0)), memberID(t, w.org, user(1))}
	w.team = newTeam(t, w.org, "Pair", w.teammates...)
	w.settle(t)
	w.check(t, "rolled up")

	w.cutShort(t, "daily")
	w.cutShort(t, pick(w.g, "rollups WHERE span = 1", "rollups WHERE span = 8"))
	w.settle(t)

	// Another aggregator takes over from a paused one, which then wakes up.
	w.send(t, 12)
	testbed.Eventually(t, func() string { return testbed.Unless(w.unsettled(t) > 0, "no day is unsettled") })
	paused := w.aggregator
	paused.Signal(syscall.SIGSTOP)
	w.check(t, "paused")
	w.aggregator = testbed.Serve(t, aggregatorFlags...)
	w.org.Admin.Post(t, "/api/users/"+w.teammates[0]+"/merge", `{"userId": %q}`, memberID(t, w.org, ada)).Want(t, http.StatusOK)
	w.org.Admin.Call(t, "PATCH", "/api/organization", `{"timezone": "America/Lima"}`).Want(t, http.StatusOK)
	var err error
	w.org.Zone, err = time.LoadLocation("America/Lima")
	testbed.Must(t, err)
	w.settle(t)
	paused.Signal(syscall.SIGCONT)
	paused.Stop(t)
	w.check(t, "merged and relabelled")

	awaitJob(t, w.org.Admin, w.org.Admin.Post(t, "/api/users/"+whoIs(t, w.org, "someone")+"/erase", ""))
	w.check(t, "without its rollups")
	w.settle(t)
	w.check(t, "rolled up again")
}

func TestReadsGoToTheReadURL(t *testing.T) {
	t.Parallel()
	engines := testbed.StartEngines(t)
	replica := testbed.NewProxy(t, engines.ClickHouse)
	server := testbed.Serve(t, append(engines.Flags(), "--clickhouse-read-url", replica.URL)...)
	org := server.Operator(t)
	replica.Cut()
	org.Agent.Send(t, activity(0))
	d := openDatabases(t, engines)
	d.awaitRows(t, "daily")
	for _, r := range summaryRoutes(nil, nil, "Claude") {
		org.Admin.Do(t, uncached(strings.TrimSuffix(r.path, "?"))).Want(t, http.StatusServiceUnavailable)
	}
	replica.Heal(t)
	org.SettleDay(t, day, ledger.Figures{Events: 1, Active: 30 * second, ActiveUsers: 1})
}
