package tenant

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/lib/refusal"
	"sluice/internal/store/engine"
)

var (
	dataDir, postgresURL string
	// shared serves the tests that only need organizations of their own.
	shared *Store
)

func TestMain(m *testing.M) {
	engine.RunChild()
	if err := run(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(m *testing.M) (err error) {
	if dataDir, err = os.MkdirTemp("", "sluice-tenant-"); err != nil {
		return err
	}
	defer os.RemoveAll(dataDir)
	engines, err := engine.Start(context.Background(), engine.Config{DataDir: dataDir, Postgres: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, engines.Stop()) }()
	postgresURL = engines.PostgresURL
	if shared, err = Open(context.Background(), postgresURL); err != nil {
		return err
	}
	defer shared.Close()
	m.Run()
	return nil
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// emptyDatabase creates a database, and returns its URL.
func emptyDatabase(t *testing.T) *url.URL {
	t.Helper()
	name := "test_" + strings.ToLower(rand.Text())
	_, err := shared.pool.Exec(t.Context(), "CREATE DATABASE "+name)
	check(t, err)
	u, err := url.Parse(postgresURL)
	check(t, err)
	u.Path = "/" + name
	return u
}

func open(t *testing.T, url string) *Store {
	t.Helper()
	s, err := Open(t.Context(), url)
	check(t, err)
	t.Cleanup(s.Close)
	return s
}

// exec writes as another process would: straight to Postgres.
func exec(t testing.TB, s *Store, sql string, args ...any) {
	t.Helper()
	check(t, s.send(t.Context(), allOrgs, func(b *pgx.Batch) { b.Queue(sql, args...) }))
}

func column[T any](t testing.TB, s *Store, r reach, sql string, args ...any) []T {
	t.Helper()
	var values []T
	check(t, s.send(t.Context(), r, func(b *pgx.Batch) { b.Queue(sql, args...).Query(collect(&values, pgx.RowTo[T])) }))
	return values
}

// begin opens a transaction across tenants that the test ends when it chooses.
func begin(t *testing.T, url, sql string, args ...any) pgx.Tx {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	check(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	tx, err := conn.Begin(t.Context())
	check(t, err)
	_, err = tx.Exec(t.Context(), `SET LOCAL sluice.all_orgs = 'on'`)
	check(t, err)
	_, err = tx.Exec(t.Context(), sql, args...)
	check(t, err)
	return tx
}

func randomHash() Hash { return sha256.Sum256([]byte(rand.Text())) }

// testOrg is a new organization, and a directory that has its key cached.
type testOrg struct {
	*Directory
	admin, ingest *Scope
	key           Hash
}

func newOrg(t testing.TB, s *Store) testOrg {
	t.Helper()
	o := testOrg{Directory: NewDirectory(s), key: randomHash()}
	check(t, o.Sync(t.Context()))
	email := strings.ToLower(rand.Text()) + "@example.com"
	var err error
	o.admin, err = s.CreateOrganization(t.Context(), Founding{
		OrganizationName: "Acme", Timezone: "Asia/Kathmandu", Email: email, Name: "Admin",
		Account: Account{Email: email}, Key: Key{Hash: o.key}, RefreshToken: randomHash(),
	})
	check(t, err)
	o.ingest, err = o.KeyScope(t.Context(), o.key)
	check(t, err)
	return o
}

func (o testOrg) resolve(t testing.TB, name string) Subject {
	t.Helper()
	subjects, err := o.Resolve(t.Context(), o.ingest, []string{name})
	check(t, err)
	return subjects[0]
}

// device registers a device for the named member, and returns its cached key.
func (o testOrg) device(t testing.TB, name string) (Hash, *Scope) {
	t.Helper()
	key := randomHash()
	_, _, err := o.store.RegisterDevice(t.Context(), o.ingest, o.resolve(t, name).Num, Device{Name: "pc"}, Key{Hash: key})
	check(t, err)
	scope, err := o.KeyScope(t.Context(), key)
	check(t, err)
	return key, scope
}

// code is "" for no error, and "unavailable" for one that is not a problem.
func code(err error) string {
	if e, ok := refusal.As(err); ok {
		return e.Code
	} else if err != nil {
		return "unavailable"
	}
	return ""
}

func (o testOrg) wantKey(t *testing.T, key Hash, want string) *Scope {
	t.Helper()
	scope, err := o.KeyScope(t.Context(), key)
	if code(err) != want {
		t.Fatalf("got %q (%v), want %q", code(err), err, want)
	}
	return scope
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
