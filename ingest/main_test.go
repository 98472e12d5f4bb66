package ingest_test

import (
	"context"
	"flag"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/ingest"
	"sluice/internal/admin"
	"sluice/internal/auth"
	"sluice/internal/directory"
	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/httpd/server"
	"sluice/internal/store/engine"
	"sluice/internal/store/stream"
	"sluice/internal/tenant"
	"sluice/internal/testbed"
)

// The tests share one stream and one Postgres, and run in turn. No processor runs, so
// what a test sends stays in the stream for it to read. Each has its own organization.
var (
	natsURL string
	queue   *stream.Stream
	store   *tenant.Store
	tenants *directory.Directory
	gate    *auth.Service
)

func TestMain(m *testing.M) {
	engine.RunChild()
	flag.Parse()
	if testing.Short() {
		m.Run()
		return
	}
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "sluice-ingest-"))
	defer os.RemoveAll(dir)
	engines := must(engine.Start(ctx, engine.Config{DataDir: dir, NATS: true, Postgres: true}))
	defer func() { _ = engines.Stop() }()
	natsURL = engines.NATSURL
	queue = must(stream.Connect(stream.Config{URL: natsURL}))
	defer queue.Close()
	if err := queue.Ensure(ctx, stream.Shape{MaxBytes: 2 << 20}); err != nil {
		panic(err)
	}
	store = must(tenant.Open(ctx, engines.PostgresURL))
	defer store.Close()
	tenants = directory.New(store)
	gate = must(auth.New(ctx, auth.Config{Store: store, Directory: tenants, OpenRegistration: true}))
	m.Run()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// org is one test's organization, on a server of its own.
type org struct {
	*testbed.Org
	t *testing.T
	// connection is the server's to the stream.
	connection *stream.Stream
	// admin is the scope of the admin's token.
	admin *tenant.Scope
}

func newOrg(t *testing.T) *org {
	if testing.Short() {
		t.Skip("needs NATS and Postgres")
	}
	connection := must(stream.Connect(stream.Config{URL: natsURL}))
	t.Cleanup(connection.Close)
	srv := server.New()
	ingest.New(ingest.Config{Stream: connection, Auth: gate, Directory: tenants}).Mount(srv.Streaming)
	gate.Mount(srv.Routes)
	admin.New(admin.Config{Store: store, Directory: tenants, Auth: gate}).Mount(srv.Routes)
	srv.Open()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = srv.Serve(t.Context(), listener) }()

	registered := testbed.Client{URL: "http://" + listener.Addr().String()}.Register(t, "UTC")
	return &org{Org: registered, t: t, connection: connection, admin: must(gate.Authenticate([]byte(registered.Admin.Bearer)))}
}

// stamp is the timestamp of the tests' events, as a field.
var stamp = fmt.Sprintf(`"timestamp": %d`, time.Now().Add(-time.Hour).UnixMilli())

// batch is a request with one event for each list of fields.
func batch(events ...string) testbed.Request {
	var body strings.Builder
	for _, fields := range events {
		fmt.Fprintf(&body, "{%s, %s}\n", stamp, fields)
	}
	return testbed.Request{Method: "POST", Path: "/api/agent/batch", Body: body.String()}
}

// streamed is an event as the processor would find it.
type streamed struct {
	id, device, session, title string
	user                       uint32
}

// inStream returns the organization's events, in the order in which they were committed.
func (o *org) inStream() (events []streamed) {
	o.t.Helper()
	for _, run := range o.runs() {
		for record := range run.Records {
			uuid, id, encoded := record.Split()
			var content wire.Content
			content.Decode(encoded)
			events = append(events, streamed{
				id: fmt.Sprintf("%x%s", uuid, id), user: run.User,
				device: string(run.Device), session: string(run.Session), title: string(content.WindowTitle),
			})
		}
	}
	return events
}

func (o *org) runs() (runs []wire.Run) {
	o.t.Helper()
	testbed.Must(o.t, queue.EachWaiting(o.t.Context(), func(message []byte) (err error) {
		runs, err = wire.Parse(runs, message)
		return err
	}))
	return slices.DeleteFunc(runs, func(r wire.Run) bool { return r.Org != o.admin.Org.Num })
}

// wantInStream ends the test unless the organization's events have exactly these ids.
func (o *org) wantInStream(ids ...string) []streamed {
	o.t.Helper()
	events := o.inStream()
	if !slices.EqualFunc(events, ids, func(e streamed, id string) bool { return e.id == id }) {
		o.t.Fatalf("the stream has %+v, want the ids %q", events, ids)
	}
	return events
}

// wantRejected compares a reply's rejections, each written as index:code.
func wantRejected(t *testing.T, r testbed.Reply, want ...string) {
	t.Helper()
	var got []string
	for _, p := range testbed.Decode[struct{ Rejected []event.Problem }](t, r).Rejected {
		got = append(got, fmt.Sprintf("%d:%s", p.Index, p.Code))
	}
	if !slices.Equal(got, want) {
		t.Errorf("got the rejections %q, want %q", got, want)
	}
}
