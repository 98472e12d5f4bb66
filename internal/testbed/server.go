package testbed

import (
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
)

// Server is one sluice serve, with open registration.
type Server struct {
	*Process
	Client
	// Data is the folder of its embedded engines.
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
	s.endWith(t)
	return s
}

func newServer(data string, flags []string) *Server {
	addr := FreeAddr()
	args := []string{Binary("sluice"), "serve", "--data", data, "--listen", addr, "--open-registration"}
	return &Server{
		Process: &Process{Args: append(args, flags...)},
		Client:  Client{URL: "http://" + addr},
		Data:    data,
	}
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

// Shared returns the Server for all tests that keep to organizations of their own and
// break nothing. The first call starts it.
func Shared(t testing.TB) *Server {
	t.Helper()
	sharedOnce.Do(func() {
		data, err := os.MkdirTemp(scratch, "shared-")
		Must(t, err)
		grpc := FreeAddr()
		s := newServer(data, []string{"--otlp-grpc-listen", grpc})
		s.GRPC = grpc
		afterAll(s.KillTree)
		if *sharded {
			shards := startShards(t, data+"-shards", afterAll)
			s.Args = append(s.Args, shards.Flags()...)
			s.ClickHouse = shards.URL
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
