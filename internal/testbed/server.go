package testbed

import (
	"cmp"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"

	"sluice/internal/store/engine"
)

// Server is one sluice serve, with open registration.
type Server struct {
	*Process
	Client
	Data string
	// GRPC is where the Shared server takes OpenTelemetry over gRPC.
	GRPC string
	// ClickHouse, if set, is the one that the server uses instead of that in Data.
	ClickHouse string
}

// NewServer returns a Server on a new data folder, not yet started.
func NewServer(t testing.TB, flags ...string) *Server { return NewServerIn(t, t.TempDir(), flags...) }

// NewServerIn is NewServer for a given folder.
func NewServerIn(t testing.TB, data string, flags ...string) *Server {
	s := newServer(data, flags)
	s.own(t)
	return s
}

func newServer(data string, flags []string) *Server {
	addr := FreeAddr()
	args := []string{Binary("sluice"), "serve", "--data", data, "--listen", addr, "--open-registration"}
	return &Server{Process: &Process{Args: append(args, flags...)}, Client: Client{URL: "http://" + addr}, Data: data}
}

// Serve starts a Server that ends with the test.
func Serve(t testing.TB, flags ...string) *Server {
	t.Helper()
	s := NewServer(t, flags...)
	s.Start(t)
	return s
}

var (
	sharedOnce sync.Once
	shared     *Server
)

// Shared returns the Server for all tests that keep to organizations of their
// own and break nothing.
func Shared(t testing.TB) *Server {
	t.Helper()
	sharedOnce.Do(func() {
		data, err := os.MkdirTemp(scratch, "shared-")
		Must(t, err)
		grpc := FreeAddr()
		s := newServer(data, []string{"--otlp-grpc-listen", grpc})
		s.GRPC = grpc
		atEnd := func(cleanup func()) {
			mu.Lock()
			defer mu.Unlock()
			cleanups = append(cleanups, cleanup)
		}
		if atEnd(s.KillTree); *sharded {
			shards := startShards(t, data+"-shards", atEnd)
			s.Args, s.ClickHouse = append(s.Args, shards.Flags()...), shards.URL
		}
		s.Start(t)
		shared = s
	})
	if shared == nil {
		t.Fatal("the shared server did not start")
	}
	from := len(shared.Output())
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("output of the shared server:\n%s", shared.Output()[from:])
		}
	})
	return shared
}

// Start runs the server and waits until it is ready.
func (s *Server) Start(t testing.TB) {
	t.Helper()
	s.Process.Start(t)
	s.AwaitReady(t)
}

// AwaitReady waits for /readyz to say 200.
func (s *Server) AwaitReady(t testing.TB) {
	t.Helper()
	Eventually(t, func() string {
		if s.Exited() {
			t.Fatalf("the server exited:\n%s", s.Output())
		}
		r, err := s.Try(Request{Method: "GET", Path: "/readyz"})
		return Unless(err == nil && r.Status == http.StatusOK, "not ready: %v %s", err, r.Body)
	})
}

// SQL returns what sluice sql prints, without its last newline.
func (s *Server) SQL(t testing.TB, query string) string {
	t.Helper()
	r := Sluice(t, "sql", "--data", s.Data, "--clickhouse-url", s.ClickHouse, query)
	if r.Code != 0 {
		t.Fatalf("%s: %s", query, r.Stderr)
	}
	return strings.TrimSuffix(r.Stdout, "\n")
}

// Metric sums the series of /metrics whose lines begin with prefix.
func (s *Server) Metric(t testing.TB, prefix string) (sum float64) {
	t.Helper()
	for line := range strings.Lines(string(s.Get(t, "/metrics").Want(t, http.StatusOK).Body)) {
		if strings.HasPrefix(line, prefix) {
			v, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			Must(t, err)
			sum += v
		}
	}
	return sum
}

// Engines is one sluice engines.
type Engines struct {
	*Process
	Data                       string
	NATS, ClickHouse, Postgres string
}

// StartEngines starts Engines that end with the test.
func StartEngines(t testing.TB) *Engines {
	t.Helper()
	e := &Engines{Data: t.TempDir()}
	e.Process = Spawn(t, Binary("sluice"), "engines", "--data", e.Data)
	e.awaitURLs(t)
	return e
}

// Embedded reaches the engines of a Server that is running.
func (s *Server) Embedded(t testing.TB) *Engines {
	t.Helper()
	urls, err := engine.Running(s.Data)
	Must(t, err)
	return &Engines{Data: s.Data, NATS: urls.NATS, ClickHouse: cmp.Or(s.ClickHouse, urls.ClickHouse), Postgres: urls.Postgres}
}

func (e *Engines) awaitURLs(t testing.TB) {
	t.Helper()
	e.NATS, e.ClickHouse = e.Await(t, `SLUICE_NATS_URL=(\S+)\n`), e.Await(t, `SLUICE_CLICKHOUSE_URL=(\S+)\n`)
	e.Postgres = e.Await(t, `SLUICE_POSTGRES_URL=(\S+)\n`)
}

// Flags point a server at the engines.
func (e *Engines) Flags() []string {
	return []string{"--nats-url", e.NATS, "--clickhouse-url", e.ClickHouse, "--postgres-url", e.Postgres}
}
