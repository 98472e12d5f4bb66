// Package pgtest starts a real Postgres for the tests of one package, and reads and
// writes it as another process would. A test package calls Main from its TestMain.
package pgtest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"sluice/internal/lib/refusal"
	"sluice/internal/store/engine"
	"sluice/internal/store/pg"
	"sluice/internal/testbed"
)

var (
	// DataDir is the engine's folder, and URL is that of Shared.
	DataDir, URL string
	// Shared serves the tests that only need organizations of their own.
	Shared *pg.DB
)

// Main starts Postgres, runs the tests and cleans up.
func Main(m *testing.M) {
	engine.RunChild()
	if err := run(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(m *testing.M) (err error) {
	DataDir, err = os.MkdirTemp("", "sluice-pg-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(DataDir)
	engines, err := engine.Start(context.Background(), engine.Config{DataDir: DataDir, Postgres: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, engines.Stop()) }()
	URL = engines.PostgresURL
	Shared, err = pg.Open(context.Background(), URL)
	if err != nil {
		return err
	}
	defer Shared.Close()
	m.Run()
	return nil
}

func connect(t testing.TB, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	testbed.Must(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

// EmptyDatabase creates a database, and returns its URL.
func EmptyDatabase(t testing.TB) *url.URL {
	t.Helper()
	name := "test_" + strings.ToLower(rand.Text())
	_, err := connect(t, URL).Exec(t.Context(), "CREATE DATABASE "+name)
	testbed.Must(t, err)
	u, err := url.Parse(URL)
	testbed.Must(t, err)
	u.Path = "/" + name
	return u
}

// Open migrates a database, and keeps it open until the test ends.
func Open(t testing.TB, url string) *pg.DB {
	t.Helper()
	db, err := pg.Open(t.Context(), url)
	testbed.Must(t, err)
	t.Cleanup(db.Close)
	return db
}

// Try runs a statement as Sluice would, and returns its error.
func Try(t testing.TB, db *pg.DB, r pg.Reach, sql string, args ...any) error {
	return db.Send(t.Context(), r, func(b *pgx.Batch) { b.Queue(sql, args...) })
}

// Exec runs a statement across tenants, which must succeed.
func Exec(t testing.TB, db *pg.DB, sql string, args ...any) {
	t.Helper()
	testbed.Must(t, Try(t, db, pg.AllOrgs, sql, args...))
}

// AsOwner runs SQL as the URL's own role, across tenants and without a time limit.
func AsOwner(t testing.TB, db *pg.DB, sql string) error {
	return db.AsOwner(t.Context(), pgx.TxOptions{}, func(tx pgx.Tx) error {
		_, err := tx.Exec(t.Context(), sql)
		return err
	})
}

// Column returns the one column of a query's rows.
func Column[T any](t testing.TB, db *pg.DB, r pg.Reach, sql string, args ...any) []T {
	t.Helper()
	var values []T
	err := db.Send(t.Context(), r, func(b *pgx.Batch) { b.Queue(sql, args...).Query(pg.Collect(&values, pgx.RowTo[T])) })
	testbed.Must(t, err)
	return values
}

// Begin runs a statement across tenants, in a transaction that the test ends when it chooses.
func Begin(t testing.TB, url, sql string, args ...any) pgx.Tx {
	t.Helper()
	tx, err := connect(t, url).Begin(t.Context())
	testbed.Must(t, err)
	_, err = tx.Exec(t.Context(), `SET LOCAL sluice.all_orgs = 'on'`)
	testbed.Must(t, err)
	_, err = tx.Exec(t.Context(), sql, args...)
	testbed.Must(t, err)
	return tx
}

// NewOrg makes an organization without members, and returns its number.
func NewOrg(t testing.TB, db *pg.DB) uint32 {
	t.Helper()
	return Column[uint32](t, db, pg.AllOrgs, `INSERT INTO organizations (name, plan_id) SELECT 'Acme', id FROM plans WHERE is_default RETURNING num`)[0]
}

// Denied reports whether Postgres refused for lack of a privilege.
func Denied(err error) bool {
	const insufficientPrivilege = "42501"
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && e.Code == insufficientPrivilege
}

// Code is a refusal's code, "" for no error, and "unavailable" for any other.
func Code(err error) string {
	if e, ok := refusal.As(err); ok {
		return e.Code
	}
	if err != nil {
		return "unavailable"
	}
	return ""
}
