package tests

import (
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/ClickHouse/clickhouse-go/v2"

	"sluice/internal/lib/proc"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

func wantOneLine(t *testing.T, r testbed.Result, want string) {
	t.Helper()
	if r.Code == 0 || strings.Count(r.Stderr, "\n") != 1 || !strings.Contains(r.Stderr, want) || strings.Contains(r.Stderr, "hunter2") {
		t.Errorf("got exit code %d and %q, want a failure in one line with %q and no password", r.Code, r.Stderr, want)
	}
}

func execClickHouse(t *testing.T, url, statement string) {
	t.Helper()
	options, err := clickhouse.ParseDSN(url)
	testbed.Must(t, err)
	conn, err := clickhouse.Open(options)
	testbed.Must(t, err)
	defer conn.Close()
	testbed.Must(t, conn.Exec(t.Context(), statement))
}

func TestStartFailuresGetOneLine(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	testbed.Must(t, err)
	defer taken.Close()
	serve := func(env []string, flags ...string) testbed.Result {
		return testbed.Run(t, env, append([]string{testbed.Binary("sluice"), "serve", "--data", t.TempDir(), "--listen", testbed.FreeAddr()}, flags...)...)
	}
	closed := testbed.FreeAddr()
	wantOneLine(t, serve(nil, "--listen", taken.Addr().String()), "already in use")
	wantOneLine(t, serve(nil, "--data", testbed.Shared(t).Data), "in use by another server")
	wantOneLine(t, serve([]string{"PATH=", "XDG_CACHE_HOME=" + t.TempDir()}), "npm")
	wantOneLine(t, serve([]string{"SLUICE_ROLE=ingest"}, "--nats-url", "nats://u:hunter2@"+closed), "NATS at "+closed)
	wantOneLine(t, serve([]string{"SLUICE_CLICKHOUSE_URL=clickhouse://u:hunter2@" + closed}, "--role", "processor"), "ClickHouse at "+closed)
	wantOneLine(t, serve(nil, "--role", "ingest", "--postgres-url", "postgres://u:hunter2@"+closed+"/db"), closed)
	wantOneLine(t, serve(nil, "--role", "processor", "--clickhouse-url", "http://u:hunter2@"+closed), "clickhouse://")
	wantOneLine(t, serve(nil, "--role", "injest"), "injest")
	wantOneLine(t, testbed.Sluice(t, "sql", "--data", t.TempDir(), "SELECT 1"), "no server is running")
}

func TestDemoKeepsItsDataAndLeavesNoProcess(t *testing.T) {
	t.Parallel()
	server := testbed.Serve(t, "--demo")
	email, password := server.Await(t, `Email +(\S+)\n`), server.Await(t, `Password +(\S+)\n`)
	key, path, body := server.Await(t, `Bearer (\S+)'`), server.Await(t, `curl http://[^/]+(\S+)`), server.Await(t, `-d '(.*)'`)
	server.As(key).Post(t, path, body).Want(t, http.StatusAccepted)
	admin := server.As(server.Post(t, "/api/auth/login", `{"email": %q, "password": %q}`, email, password).Want(t, http.StatusOK).Field(t, "token"))
	shown := func() string {
		busy := 0
		for _, d := range testbed.Decode[ledger.Report](t, admin.Get(t, "/api/admindashboard").Want(t, http.StatusOK)).Days {
			if d.AIUsers > 5 {
				busy++
			}
		}
		people := string(admin.Get(t, "/api/admindashboard/top-users?limit=100").Body)
		return testbed.Unless(busy >= 18 && strings.Contains(people, "you@example.com"), "%d busy days, and people %.200s", busy, people)
	}
	testbed.Eventually(t, shown)

	family := proc.Family(server.Pid())
	server.Signal(syscall.SIGINT)
	if code := server.Wait(t); code != 0 || len(family) < 3 || slices.ContainsFunc(family, proc.Alive) {
		t.Fatalf("exit code %d; of processes %v some may be left", code, family)
	}
	server.Start(t)
	if problem := shown(); problem != "" { // with the token from before
		t.Error(problem)
	}
	if bad := regexp.MustCompile(`level=(WARN|ERROR).*`).FindString(server.Output()); bad != "" {
		t.Errorf("an ordinary run logged %s", bad)
	}
}

func TestTwoServersMigrateAtOnceAndRefuseNewerData(t *testing.T) {
	t.Parallel()
	engines := testbed.StartEngines(t)
	a, b := testbed.NewServer(t, engines.Flags()...), testbed.NewServer(t, engines.Flags()...)
	a.Process.Start(t)
	b.Process.Start(t)
	a.AwaitReady(t)
	b.AwaitReady(t)
	org := a.Register(t, "UTC")
	b.As(org.Agent.Bearer).Send(t, activity(0))
	org.Admin.URL = b.URL
	org.SettleDay(t, day, ledger.Figures{Events: 1, Active: 30 * second, ActiveUsers: 1})

	execClickHouse(t, engines.ClickHouse, "INSERT INTO schema_versions (version) SELECT 999")
	wantOneLine(t, testbed.Sluice(t, append([]string{"serve", "--listen", testbed.FreeAddr()}, engines.Flags()...)...), "version 999")
}

func TestOrgCreateWorksWithAndWithoutAServer(t *testing.T) {
	t.Parallel()
	server := testbed.NewServer(t)
	create := func(email string) string {
		r := testbed.Sluice(t, "org", "create", "--data", server.Data, "--name", "Acme", "--email", email)
		password := regexp.MustCompile(`password +(\S+)`).FindStringSubmatch(r.Stdout)
		if r.Code != 0 || password == nil {
			t.Fatalf("got %+v", r)
		}
		return password[1]
	}
	passwords := map[string]string{"before@example.com": create("before@example.com")}
	server.Start(t)
	passwords["during@example.com"] = create("during@example.com")
	for email, password := range passwords {
		server.Post(t, "/api/auth/login", `{"email": %q, "password": %q}`, email, password).Want(t, http.StatusOK)
	}
}

func TestSQLPrintsRowsAndOnlyReads(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	got := server.SQL(t, `SELECT 1, 'a\tb\n', NULL, toDate('2026-03-02'), 0.5, [1, 2] UNION ALL SELECT 2, '?', NULL, toDate(0), 1e9, [] ORDER BY 1`)
	rows := strings.Split(got, "\n")
	slices.Sort(rows)
	if want := []string{"1\ta\\tb\\n\t\\N\t2026-03-02\t0.5\t[1 2]", "2\t?\t\\N\t1970-01-01\t1000000000\t[]"}; !slices.Equal(rows, want) {
		t.Errorf("got %q, want %q", rows, want)
	}
	wantOneLine(t, testbed.Sluice(t, "sql", "--data", server.Data, "--clickhouse-url", server.ClickHouse, "TRUNCATE TABLE schema_versions"), "ClickHouse says")
}
