package server

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/valyala/fasthttp/fasthttpadaptor"
)

var routeSeconds = promauto.NewHistogramVec(prometheus.HistogramOpts{
	Name: "sluice_query_request_seconds", Help: "Time to answer a request that takes no events, by the class of its status.",
	Buckets: prometheus.ExponentialBuckets(0.001, 2.5, 11)}, []string{"status"})

// Metrics mounts /metrics on the server, or if private is not nil, moves it
// there and adds pprof. Call it before Open, and run the result.
func (s *Server) Metrics(private net.Listener) (run func(context.Context)) {
	scrape := promhttp.Handler()
	metrics := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.health.waitingFor() // refreshes the engines' gauges
		scrape.ServeHTTP(w, r)
	})
	if private == nil {
		s.Routes.GET("/metrics", fasthttpadaptor.NewFastHTTPHandler(metrics))
		return func(context.Context) {}
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metrics)
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	return func(ctx context.Context) {
		srv := &http.Server{Handler: guarded(mux), ReadHeaderTimeout: readTimeout}
		defer context.AfterFunc(ctx, func() { srv.Close() })()
		if err := srv.Serve(private); ctx.Err() == nil {
			slog.Error("the metrics address stopped serving", "error", err)
		}
	}
}
