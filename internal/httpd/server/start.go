package server

import (
	"log/slog"
	"time"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/problem"
)

// A server listens before its engines are up, so that probes can see what it is waiting
// for. Until Open, other requests wait a little, and are then told to try again.

// Await names what the start is waiting for.
func (s *Server) Await(what string) { s.awaited.Store(&what) }

// Open ends the start. Until then, Serve answers only probes.
func (s *Server) Open() {
	s.logRoutes()
	close(s.opened)
}

// awaitOpen waits for Open, and reports whether it came. If the start takes longer than
// the request can wait, awaitOpen answers the request itself.
func (s *Server) awaitOpen(ctx *fasthttp.RequestCtx) bool {
	select {
	case <-s.opened:
		return true
	default:
	}
	patience := readTimeout
	if isProbe(ctx) {
		patience = time.Second / 2
	}
	select {
	case <-s.opened:
		return true
	case <-time.After(patience):
	}
	if string(ctx.Path()) == "/healthz" {
		problem.WriteJSON(ctx, fasthttp.StatusOK, status{"alive"})
	} else {
		problem.Write(ctx, notReady(*s.awaited.Load()))
	}
	return false
}

// logRoutes tells what this process's roles have mounted. The test that walks
// every route takes them from here.
func (s *Server) logRoutes() {
	for _, r := range []*router.Router{s.Streaming, s.Routes} {
		for method, paths := range r.List() {
			for _, path := range paths {
				slog.Debug("route", "method", method, "path", path)
			}
		}
	}
}
