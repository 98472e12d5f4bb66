// Package server is the HTTP server that every role shares. It bounds the time
// and memory that a request may take, turns a panic into one failed request,
// and answers /healthz, /readyz and /metrics.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/problem"
	"sluice/internal/lib/guard"
)

const (
	// headerBytes has room for a token and cookies.
	headerBytes = 16 << 10
	// readTimeout covers the headers and the start of the body. See Body for the rest.
	readTimeout = 10 * time.Second
	// idleTimeout keeps the connection of an agent that sends every 30 seconds.
	idleTimeout = 75 * time.Second
	// drainTimeout is how long a stop waits for requests. It outlasts a commit that times out.
	drainTimeout = 20 * time.Second
	// smallBodyBytes is the limit on a body for Routes, which is read before its sender is known.
	smallBodyBytes = 1 << 20
)

// Server routes requests. Mount every route before Open.
type Server struct {
	// Routes get their body already read, as ctx.PostBody().
	Routes *router.Router
	// Streaming routes read theirs with a Body, once they know who is sending.
	Streaming *router.Router
	// Proxies are those whom ClientAddress believes. The default is none.
	Proxies Proxies

	health health
	// opened is closed by Open. Until then, awaited is what the start is waiting for.
	opened  chan struct{}
	awaited atomic.Pointer[string]
}

// New returns a Server with only the routes for probes and metrics.
func New() *Server {
	s := &Server{Routes: newRouter(), Streaming: newRouter(), opened: make(chan struct{})}
	s.Await("its start")
	// A request tries the Streaming routes first, and the others only if none matches.
	s.Streaming.NotFound = problem.Handle(s.routeWithBody)
	s.Routes.NotFound = problem.Handle(func(ctx *fasthttp.RequestCtx) error {
		return problem.New(fasthttp.StatusNotFound, "not_found", "this server has no route %s %.200q", ctx.Method(), ctx.Path())
	})
	s.mountHealth()
	return s
}

func newRouter() *router.Router {
	r := router.New()
	r.RedirectFixedPath = false
	r.MethodNotAllowed = problem.Handle(func(ctx *fasthttp.RequestCtx) error {
		return problem.New(fasthttp.StatusMethodNotAllowed, "method_not_allowed",
			"%.200q does not take %s; use %s", ctx.Path(), ctx.Method(), ctx.Response.Header.Peek("Allow"))
	})
	return r
}

func (s *Server) routeWithBody(ctx *fasthttp.RequestCtx) error {
	var body Body
	defer body.Release()
	data, err := body.Read(ctx, smallBodyBytes)
	if err != nil {
		return err
	}
	ctx.Request.SetBodyRaw(data)
	s.Routes.Handler(ctx)
	if !isProbe(ctx) {
		class := strconv.Itoa(ctx.Response.StatusCode()/100) + "xx"
		routeSeconds.WithLabelValues(class).Observe(time.Since(ctx.Time()).Seconds())
	}
	return nil
}

func (s *Server) handle(ctx *fasthttp.RequestCtx) {
	err := guard.Run(func() error {
		s.route(ctx)
		return nil
	})
	if err != nil {
		slog.Error("a request panicked", "path", string(ctx.Path()))
		ctx.Response.Reset()
		problem.Write(ctx, err)
	}
	if ctx.Response.StatusCode() >= fasthttp.StatusBadRequest {
		discardBody(ctx)
	}
}

func (s *Server) route(ctx *fasthttp.RequestCtx) {
	if !s.awaitOpen(ctx) {
		return
	}
	if len(s.Proxies) > 0 {
		ctx.SetUserValue(proxiesKey{}, &s.Proxies)
	}
	s.Streaming.Handler(ctx)
}

// Listen opens addr, and says what to do if it is taken.
func Listen(addr string) (net.Listener, error) {
	// No keep-alive probes: idleTimeout closes a dead connection sooner.
	config := net.ListenConfig{KeepAlive: -1}
	config.SetMultipathTCP(false) // it makes every accept cost more
	l, err := config.Listen(context.Background(), "tcp", addr)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("address %s is already in use; stop what listens there, or choose another", addr)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %q: %w", addr, err)
	}
	return l, nil
}

// Serve answers on l until ctx ends, then lets the requests in flight finish.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	srv := &fasthttp.Server{
		Handler:        s.handle,
		ErrorHandler:   unreadable,
		Logger:         debugLogger{},
		ReadBufferSize: headerBytes,
		ReadTimeout:    readTimeout,
		WriteTimeout:   time.Minute,
		IdleTimeout:    idleTimeout,
		// A Body does the reading, so that it can reserve memory first.
		StreamRequestBody:            true,
		DisablePreParseMultipartForm: true,
		// An idle connection gives its buffers back.
		ReduceMemoryUsage:     true,
		NoDefaultServerHeader: true,
		SecureErrorLogMessage: true,
		CloseOnShutdown:       true,
	}
	served := make(chan error, 1)
	go func() { served <- srv.Serve(l) }()
	select {
	case err := <-served:
		return fmt.Errorf("serve: %w", err)
	case <-ctx.Done():
	}
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	if err := srv.ShutdownWithContext(drain); errors.Is(err, context.DeadlineExceeded) {
		slog.Warn("stopping with requests still in flight; their senders will retry")
	}
	_ = l.Close() // in case Serve had not begun
	return nil
}

// unreadable answers a request that never reached a handler.
func unreadable(ctx *fasthttp.RequestCtx, err error) {
	_, headersTooLarge := errors.AsType[*fasthttp.ErrSmallBuffer](err)
	switch {
	case headersTooLarge:
		problem.Write(ctx, problem.New(fasthttp.StatusRequestHeaderFieldsTooLarge, "headers_too_large",
			"the request's headers are over the limit of %d bytes", headerBytes))
	case isTimeout(err):
		problem.Write(ctx, errTooSlow)
	default:
		problem.Write(ctx, problem.New(fasthttp.StatusBadRequest, "bad_request", "the request is not valid HTTP/1.1"))
	}
}

func isTimeout(err error) bool {
	timeout, ok := errors.AsType[net.Error](err)
	return ok && timeout.Timeout()
}

// debugLogger takes fasthttp's complaints, which are about clients.
type debugLogger struct{}

func (debugLogger) Printf(format string, args ...any) { slog.Debug(fmt.Sprintf(format, args...)) }
