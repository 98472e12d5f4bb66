package engine_test

import (
	"context"
	"database/sql"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	_ "github.com/ClickHouse/clickhouse-go/v2"
	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"sluice/internal/lib/pace"
	"sluice/internal/store/engine"
)

// serveCommand makes the test binary a server that a test can kill. It prints
// the databases' URLs when ready, and stops when its input ends.
const serveCommand = "serve-engines"

func TestMain(m *testing.M) {
	engine.RunChild()
	if len(os.Args) == 3 && os.Args[1] == serveCommand {
		if err := serve(os.Args[2]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	m.Run()
}

func serve(dir string) error {
	e, err := engine.Start(context.Background(), all(dir))
	if err != nil {
		return err
	}
	fmt.Println(e.PostgresURL, e.ClickHouseURL)
	_, _ = io.Copy(io.Discard, os.Stdin)
	return e.Stop()
}

func all(dir string) engine.Config {
	return engine.Config{DataDir: dir, NATS: true, ClickHouse: true, Postgres: true, Progress: os.Stderr}
}

func skipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("starts ClickHouse or Postgres")
	}
}

func start(t *testing.T, c engine.Config) *engine.Engines {
	t.Helper()
	if c.ClickHouse || c.Postgres {
		skipIfShort(t)
	}
	began := time.Now()
	e, err := engine.Start(t.Context(), c)
	must(t, err)
	t.Logf("started in %s", time.Since(began).Round(time.Millisecond))
	t.Cleanup(func() { must(t, e.Stop()) })
	return e
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want one with %q", err, want)
	}
}

func eventually(t *testing.T, what string, ok func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	if err := pace.Until(ctx, 10*time.Millisecond, func() (bool, error) { return ok(), nil }); err != nil {
		t.Fatalf("timed out waiting until %s", what)
	}
}

// open connects to either database.
func open(t *testing.T, url string) *sql.DB {
	t.Helper()
	driver := "clickhouse"
	if strings.HasPrefix(url, "postgres") {
		driver = "pgx"
	}
	db, err := sql.Open(driver, url)
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func execute(t *testing.T, db *sql.DB, statements ...string) {
	t.Helper()
	for _, s := range statements {
		if _, err := db.Exec(s); err != nil {
			t.Fatalf("%s: %v", s, err)
		}
	}
}

// value returns a query's one value as text, or else its error.
func value(db *sql.DB, query string) string {
	var v string
	if err := db.QueryRow(query).Scan(&v); err != nil {
		return "error: " + err.Error()
	}
	return v
}

func wantValue(t *testing.T, db *sql.DB, query, want string) {
	t.Helper()
	if got := value(db, query); got != want {
		t.Errorf("%s: got %s, want %s", query, got, want)
	}
}

func connectJetStream(t *testing.T, e *engine.Engines) jetstream.JetStream {
	t.Helper()
	conn, err := nats.Connect(e.NATSURL, nats.InProcessServer(e.InProcessNATS()),
		nats.MaxReconnects(-1), nats.ReconnectWait(20*time.Millisecond))
	must(t, err)
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	must(t, err)
	return js
}
