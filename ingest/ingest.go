// Package ingest takes events and OpenTelemetry, and puts them on the stream, which is a
// queue on disk in NATS JetStream.
//
// It answers with success only once the accepted events are synced to the stream's disk.
// After any other answer, or none, sending the same request again is safe. One
// bad event never costs the others.
//
// This file is the first of the four that follow one event from a socket to a chart. Read
// Collector.handle: it finds the sender's organization, decodes the body into a batch,
// finds each event's user, and commits the batch to the stream. The story goes on in
// processor/processor.go, which takes the batch from there.
package ingest

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"sync"
	"time"

	"github.com/fasthttp/router"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
	"sluice/internal/directory"
	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/httpd/problem"
	"sluice/internal/lib/pace"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/stream"
	"sluice/internal/tenant"
)

var (
	acceptedEvents = promauto.NewCounter(prometheus.CounterOpts{
		Name: "sluice_ingest_events_total", Help: "Events acknowledged to their senders."})
	rejectedEvents = promauto.NewCounterVec(prometheus.CounterOpts{
		Name: "sluice_ingest_rejected_events_total", Help: "Events rejected one by one."}, []string{"code"})
	refusedRequests = promauto.NewCounterVec(prometheus.CounterOpts{
		Name: "sluice_ingest_refused_requests_total", Help: "Requests refused as a whole."}, []string{"status", "code"})
	requestSeconds = promauto.NewHistogram(prometheus.HistogramOpts{
		Name: "sluice_ingest_request_seconds", Help: "Time from a request's headers to its reply.",
		Buckets: prometheus.ExponentialBuckets(0.001, 2.5, 11)})
)

var (
	errStreamFull = &refusal.Error{
		Kind: refusal.Unavailable, Code: "stream_full", RetryAfter: 5,
		Detail: "the stream is full of events that wait to be processed; send the same batch again",
	}
	errStreamShare = &refusal.Error{
		Kind: refusal.Unavailable, Code: "stream_full", RetryAfter: 5,
		Detail: "the stream is nearly full, and this organization's events take more than a fair share of it; send the same batch again",
	}
	errStreamDown = &refusal.Error{
		Kind: refusal.Unavailable, Code: "stream_unavailable", RetryAfter: 2,
		Detail: "the stream cannot store events at present; send the same batch again",
	}
)

// Config names what a Collector needs.
type Config struct {
	Stream    *stream.Stream
	Auth      *auth.Service
	Directory *directory.Directory
}

// Collector serves the routes that take events.
type Collector struct {
	auth      *auth.Service
	directory *directory.Directory
	committer *stream.Committer
	requests  sync.Pool // of *request

	// outage keeps the log short while the stream refuses, however many senders there are.
	outageMu sync.Mutex
	outage   pace.Outage
}

// New returns a Collector.
func New(c Config) *Collector {
	return &Collector{
		auth:      c.Auth,
		directory: c.Directory,
		committer: c.Stream.NewCommitter(),
		outage:    pace.Outage{Task: "commit events", Warning: "ingest is answering 503"},
	}
}

// routes are the paths under /api/agent/. Each takes one event of its type, except
// batch, which takes many of any type.
var routes = map[string]event.Type{
	"batch":         0,
	"session/start": event.SessionStart,
	"activity":      event.Activity,
	"ai-usage":      event.AIUsage,
	"heartbeat":     event.Heartbeat,
	"session/end":   event.SessionEnd,
}

// Mount adds the routes. They read their own bodies.
func (c *Collector) Mount(r *router.Router) {
	for path, routeType := range routes {
		r.POST("/api/agent/"+path, func(ctx *fasthttp.RequestCtx) {
			if err := c.handle(ctx, routeType); err != nil {
				problem.Write(ctx, refuse(string(ctx.Path()), err))
			}
			requestSeconds.Observe(time.Since(ctx.Time()).Seconds())
		})
	}
	c.mountOTLP(r)
}

// handle serves one request. routeType is the type of a one-event route, or 0.
func (c *Collector) handle(ctx *fasthttp.RequestCtx, routeType event.Type) error {
	// The organization and project come from the credential alone, never from the body.
	scope, err := c.auth.FromRequest(ctx)
	if err != nil {
		return err
	}
	hasEvents := routeType != event.Heartbeat // a heartbeat does not count against a plan
	r, meter, err := c.open(scope, hasEvents, ctx.Time())
	if err != nil {
		return err
	}
	defer c.close(r)

	// 1. Decode. Nothing has changed yet if the body turns out to be unreadable.
	if err := r.decode(ctx, routeType); err != nil {
		return err
	}
	// 2. Find the users. This may create members, which a retry finds again.
	if err := r.assignUsers(); err != nil {
		return err
	}
	// 3. Commit. After a failure some events may be stored, and count once.
	if err := c.commit(&r.batch); err != nil {
		return err
	}
	// 4. Answer. The events are on disk, where processor/processor.go finds them.
	meter.Count(r.stored)
	r.reply(ctx)
	return nil
}

// open begins a request, if its sender may send now. The caller must close it, and count
// the events that it stores on the meter, which holds the organization to its plan.
func (c *Collector) open(scope *tenant.Scope, hasEvents bool, now time.Time) (*request, *directory.Meter, error) {
	if scope.Kind == tenant.ReadKey {
		return nil, nil, refusal.New(refusal.Forbidden, "forbidden", "this key's scope is read; send events with an ingest key or a device key")
	}
	meter, err := c.directory.Admit(scope.Org, hasEvents)
	if err != nil {
		return nil, nil, err
	}
	r, _ := c.requests.Get().(*request)
	if r == nil {
		r = &request{directory: c.directory}
	}
	r.begin(scope, now)
	return r, meter, nil
}

func (c *Collector) close(r *request) {
	r.body.Release()
	if r.worthKeeping() {
		c.requests.Put(r)
	}
}

// commit returns once the batch is on the stream's disk, or else a refusal that asks for a retry.
func (c *Collector) commit(b *wire.Batch) error {
	err := c.committer.Commit(b)
	if err == nil {
		return nil
	}
	c.outageMu.Lock()
	c.outage.Report(context.Background(), err)
	c.outageMu.Unlock()
	switch {
	case errors.Is(err, stream.ErrFull):
		return errStreamFull
	case errors.Is(err, stream.ErrOverShare):
		return errStreamShare
	}
	return errStreamDown
}

// refuse counts a failed request, and returns what its sender may be told.
func refuse(path string, err error) *refusal.Error {
	e, ok := refusal.As(err)
	if !ok {
		slog.Error("request failed", "path", path, "error", err)
		e = problem.Unavailable
	}
	refusedRequests.WithLabelValues(strconv.Itoa(problem.Of(e).Status), e.Code).Inc()
	return e
}
