package auth

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/fasthttp/router"
	"github.com/jackc/pgx/v5"
	"github.com/valyala/fasthttp"

	"sluice/internal/directory"
	"sluice/internal/store/engine"
	"sluice/internal/tenant"
)

const password = "a long passphrase, café"

var postgresURL string

func TestMain(m *testing.M) {
	engine.RunChild()
	if err := run(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(m *testing.M) error {
	dir, err := os.MkdirTemp("", "sluice-auth-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	engines, err := engine.Start(context.Background(), engine.Config{DataDir: dir, Postgres: true})
	if err != nil {
		return err
	}
	postgresURL = engines.PostgresURL
	m.Run()
	return engines.Stop()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// harness is one process's view of the shared database.
type harness struct {
	*Service
	t      *testing.T
	routes *router.Router
	client net.IP
}

// elsewhere is the same process, seen by a client at a new address.
func (s harness) elsewhere() harness {
	s.client = append(net.IP{0xfd}, rand.Text()[:15]...)
	return s
}

func start(t *testing.T, openRegistration bool) harness {
	t.Helper()
	return startWith(t, Config{OpenRegistration: openRegistration})
}

func startWith(t *testing.T, c Config) harness {
	t.Helper()
	store, err := tenant.Open(t.Context(), postgresURL)
	check(t, err)
	t.Cleanup(store.Close)
	c.Store, c.Directory = store, directory.New(store)
	service, err := New(t.Context(), c)
	check(t, err)
	s := harness{service, t, router.New(), nil}.elsewhere()
	s.Mount(s.routes)
	return s
}

type fields map[string]string

func (f fields) String() string {
	text, _ := json.Marshal(f) // strings cannot fail
	return string(text)
}

// answer has the fields of every reply.
type answer struct {
	Grant
	Code, Detail, DeviceID, Email, Role, Timezone string
	Status                                        int    `json:"-"`
	RetryAfter                                    string `json:"-"`
}

// call posts body, or gets the path if body is empty.
func (s harness) call(path, bearer, body string, wantStatus int) answer {
	s.t.Helper()
	a := s.try(path, bearer, body)
	if a.Status != wantStatus {
		s.t.Fatalf("%s: got %d %s %q, want %d", path, a.Status, a.Code, a.Detail, wantStatus)
	}
	return a
}

func (s harness) try(path, bearer, body string) (a answer) {
	s.t.Helper()
	var ctx fasthttp.RequestCtx
	ctx.SetRemoteAddr(&net.TCPAddr{IP: s.client})
	ctx.Request.SetRequestURI(path)
	if body != "" {
		ctx.Request.Header.SetMethod(fasthttp.MethodPost)
		ctx.Request.SetBodyString(body)
	}
	if bearer != "" {
		ctx.Request.Header.Set("Authorization", "bearer  "+bearer)
	}
	s.routes.Handler(&ctx)
	if a.Status = ctx.Response.StatusCode(); a.Status != fasthttp.StatusNoContent {
		check(s.t, json.Unmarshal(ctx.Response.Body(), &a))
	}
	a.RetryAfter = string(ctx.Response.Header.Peek("Retry-After"))
	return a
}

// registration is a valid body with a new address, then the given keys and values.
func registration(changes ...string) fields {
	f := fields{"organizationName": "Acme", "email": "Ada-" + rand.Text() + "@Example.com", "name": "Ada", "password": password}
	for i := 0; i < len(changes); i += 2 {
		f[changes[i]] = changes[i+1]
	}
	return f
}

func (s harness) register(changes ...string) answer {
	s.t.Helper()
	f := registration(changes...)
	a := s.call("/api/auth/register", "", f.String(), 201)
	a.Email = f["email"]
	return a
}

func (s harness) login(email, password, organizationID string, wantStatus int) answer {
	s.t.Helper()
	return s.call("/api/auth/login", "", fields{"email": email, "password": password, "organizationId": organizationID}.String(), wantStatus)
}

func (s harness) refresh(token string, wantStatus int) answer {
	s.t.Helper()
	return s.call("/api/auth/refresh", "", fields{"refreshToken": token}.String(), wantStatus)
}

// sql runs a statement across tenants, waits for the directory to learn of it, and
// returns the first column.
func (s harness) sql(statement string, args ...any) string {
	s.t.Helper()
	ctx := s.t.Context()
	conn, err := pgx.Connect(ctx, postgresURL+"&sluice.all_orgs=on")
	check(s.t, err)
	rows, _ := conn.Query(ctx, statement, args...) // rows carries the error
	values, err := pgx.CollectRows(rows, pgx.RowTo[string])
	check(s.t, errors.Join(err, conn.Close(ctx), s.directory.Sync(ctx)))
	return strings.Join(values, "\n")
}
