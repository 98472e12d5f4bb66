package server

import (
	"log/slog"

	"github.com/fasthttp/router"
)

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
