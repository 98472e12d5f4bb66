package server

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/valyala/fasthttp"
	"github.com/valyala/fasthttp/fasthttpadaptor"

	"sluice/internal/httpd/problem"
	"sluice/internal/lib/guard"
)

const (
	checkTimeout = 2 * time.Second
	// checkReuse keeps a flood of probes away from the engines.
	checkReuse = 250 * time.Millisecond
)

var engineUp = promauto.NewGaugeVec(prometheus.GaugeOpts{
	Name: "sluice_engine_up", Help: "Whether an engine that this process uses answers."}, []string{"engine"})

var routeSeconds = promauto.NewHistogramVec(prometheus.HistogramOpts{
	Name: "sluice_query_request_seconds", Help: "Time to answer a request that takes no events, by the class of its status.",
	Buckets: prometheus.ExponentialBuckets(0.001, 2.5, 11)}, []string{"status"})

func isProbe(ctx *fasthttp.RequestCtx) bool {
	path := string(ctx.Path())
	return path == "/healthz" || path == "/readyz" || path == "/metrics"
}

// Await names what the start is waiting for.
func (s *Server) Await(what string) { s.awaited.Store(&what) }

// Open ends the start. Until then, Serve answers only probes.
func (s *Server) Open() {
	s.logRoutes()
	close(s.opened)
}

// awaitOpen holds a request through an ordinary start, and answers it if this one is longer.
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

func notReady(waitingFor ...string) error {
	return problem.New(fasthttp.StatusServiceUnavailable, "not_ready", "waiting for %s", strings.Join(waitingFor, " and "))
}

// Check asks whether an engine answers.
type Check struct {
	Engine string
	Ping   func(context.Context) error
	// Optional says that the process is ready even while the engine is down.
	Optional bool
}

type health struct {
	checks []Check

	mu      sync.Mutex
	checked time.Time
	down    []string
}

// Watch adds a check to /readyz and /metrics. Call it before Open.
func (s *Server) Watch(c Check) { s.health.checks = append(s.health.checks, c) }

type status struct {
	Status string `json:"status"`
}

func (s *Server) mountHealth() {
	s.Routes.GET("/healthz", func(ctx *fasthttp.RequestCtx) { problem.WriteJSON(ctx, fasthttp.StatusOK, status{"alive"}) })
	s.Routes.GET("/readyz", problem.Handle(func(ctx *fasthttp.RequestCtx) error {
		if waiting := s.health.waitingFor(); len(waiting) > 0 {
			return notReady(waiting...)
		}
		problem.WriteJSON(ctx, fasthttp.StatusOK, status{"ready"})
		return nil
	}))
}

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

// waitingFor runs the checks, and names the needed engines that are down.
func (h *health) waitingFor() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	if time.Since(h.checked) > checkReuse {
		ctx, cancel := context.WithTimeout(context.Background(), checkTimeout)
		defer cancel()
		errs := make([]error, len(h.checks))
		var wg sync.WaitGroup
		for i, c := range h.checks {
			wg.Go(func() {
				errs[i] = guard.Run(func() error { return c.Ping(ctx) })
			})
		}
		wg.Wait()
		h.checked, h.down = time.Now(), nil
		for i, c := range h.checks {
			up := 1.0
			if errs[i] != nil {
				if up = 0; !c.Optional {
					h.down = append(h.down, c.Engine)
				}
			}
			engineUp.WithLabelValues(c.Engine).Set(up)
		}
	}
	return h.down
}
