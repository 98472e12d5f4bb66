package auth

import (
	"crypto/rand"
	"encoding/json"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/fasthttp/router"
	"github.com/jackc/pgx/v5"
	"github.com/valyala/fasthttp"

	"sluice/internal/directory"
	"sluice/internal/tenant"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

const password = "a long passphrase, café"

// quick spares the tests the waits, and the slow hashes, that protect a real server.
var quick = tuning{
	followEvery:     20 * time.Millisecond,
	minReadGap:      40 * time.Millisecond,
	rediscoverAfter: 20 * time.Millisecond,
	cost:            cost{memoryKiB: 8, passes: 1, threads: 1},
}

func TestMain(m *testing.M) { pgtest.Main(m) }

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

// startAtFullCost hashes as a real server does, which takes long enough for requests to overlap.
func startAtFullCost(t *testing.T) harness {
	t.Helper()
	slow := quick
	slow.cost = cost{} // the default
	return startWith(t, Config{OpenRegistration: true, tuning: slow})
}

func startWith(t *testing.T, c Config) harness {
	t.Helper()
	if c.Store == nil {
		c.Store = tenant.NewStore(pgtest.Shared)
	}
	c.Directory = directory.New(c.Store)
	if c.tuning == (tuning{}) {
		c.tuning = quick
	}
	service, err := New(t.Context(), c)
	testbed.Must(t, err)
	s := harness{Service: service, t: t, routes: router.New()}.elsewhere()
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
	a.Status = ctx.Response.StatusCode()
	if a.Status != fasthttp.StatusNoContent {
		testbed.Must(s.t, json.Unmarshal(ctx.Response.Body(), &a))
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
	var values []string
	err := pgtest.Shared.AsOwner(ctx, pgx.TxOptions{}, func(tx pgx.Tx) (err error) {
		rows, _ := tx.Query(ctx, statement, args...) // rows carries the error
		values, err = pgx.CollectRows(rows, pgx.RowTo[string])
		return err
	})
	testbed.Must(s.t, err)
	testbed.Must(s.t, s.directory.Sync(ctx))
	return strings.Join(values, "\n")
}
