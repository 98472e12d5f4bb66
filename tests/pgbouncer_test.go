package tests

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sluice/internal/testbed"
)

// startPgBouncer returns a URL that reaches Postgres through a small pool in
// transaction mode. It wipes the session after each transaction, so whatever
// relies on one fails every time, and not just now and then.
func startPgBouncer(t *testing.T, postgres string) string {
	u, err := url.Parse(postgres)
	testbed.Must(t, err)
	password, _ := u.User.Password()
	addr := testbed.FreeAddr()
	config := fmt.Sprintf(`[databases]
* = host=%s port=%s user=%s password=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %s
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
server_reset_query_always = 1
`, u.Hostname(), u.Port(), u.User.Username(), password, strings.TrimPrefix(addr, "127.0.0.1:"))
	if os.Geteuid() == 0 {
		config += "user = nobody\n"
	}
	file := filepath.Join(t.TempDir(), "pgbouncer.ini")
	testbed.Must(t, os.WriteFile(file, []byte(config), 0o600))
	testbed.Spawn(t, tool(t, "pgbouncer"), file).Await(t, `(process up)`)
	u.Host = addr
	return u.String()
}

func TestServersMigrateAndWorkBehindPgBouncerInTransactionMode(t *testing.T) {
	t.Parallel()
	engines := testbed.StartEngines(t)
	engines.Postgres = startPgBouncer(t, engines.Postgres)
	const remedy = "default_query_exec_mode=cache_describe"
	wantOneLine(t, testbed.Sluice(t, "serve", "--role", "ingest", "--listen", testbed.FreeAddr(), "--nats-url", engines.NATS, "--postgres-url", engines.Postgres), remedy)

	// More of them wait to migrate than the pool has connections.
	engines.Postgres += "&" + remedy
	var fleet []*testbed.Server
	for _, role := range []string{"query", "ingest", "ingest", "processor,aggregator"} {
		s := testbed.NewServer(t, append(engines.Flags(), "--role", role)...)
		s.ClickHouse = engines.ClickHouse
		s.Process.Start(t)
		fleet = append(fleet, s)
	}
	for _, s := range fleet {
		s.AwaitReady(t)
	}
	org := fleet[0].Operator(t)
	sendSeconds(t, fleet[1].As(org.Agent.Bearer), "zelda", 1).Want(t, 202)
	awaitText(t, org.Admin, "/api/events?from="+day, "zelda")
	if rows := fetchExport(t, org.Admin, startExport(t, org.Admin, "events", "csv", exportDays(day, day))); len(rows) == 0 {
		t.Error("the export is empty")
	}
	awaitJob(t, org.Admin, org.Admin.Post(t, "/api/users/"+whoIs(t, org, "zelda")+"/erase", ""))
	sendSeconds(t, fleet[2].As(org.Agent.Bearer), "zelda", 1).Want(t, 422, "user_erased")
}
