package server

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/problem"
	"sluice/internal/lib/guard"
)

const (
	// checkTimeout lets a probe get its answer even when an engine hangs.
	checkTimeout = 2 * time.Second
	// checkReuse keeps a flood of probes away from the engines.
	checkReuse = 250 * time.Millisecond
)

var engineUp = promauto.NewGaugeVec(prometheus.GaugeOpts{
	Name: "sluice_engine_up", Help: "Whether an engine that this process uses answers."}, []string{"engine"})

func isProbe(ctx *fasthttp.RequestCtx) bool {
	path := string(ctx.Path())
	return path == "/healthz" || path == "/readyz" || path == "/metrics"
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

// health is the checks, and the last result of running them.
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

// waitingFor names the needed engines that are down. It reuses a recent answer.
func (h *health) waitingFor() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	if time.Since(h.checked) > checkReuse {
		h.down = runChecks(h.checks)
		h.checked = time.Now()
	}
	return h.down
}

// runChecks pings all the engines at once, sets their gauges, and names the needed
// ones that are down.
func runChecks(checks []Check) (down []string) {
	ctx, cancel := context.WithTimeout(context.Background(), checkTimeout)
	defer cancel()
	errs := make([]error, len(checks))
	var wg sync.WaitGroup
	for i, c := range checks {
		wg.Go(func() {
			errs[i] = guard.Run(func() error { return c.Ping(ctx) })
		})
	}
	wg.Wait()
	for i, c := range checks {
		if errs[i] == nil {
			engineUp.WithLabelValues(c.Engine).Set(1)
			continue
		}
		engineUp.WithLabelValues(c.Engine).Set(0)
		if !c.Optional {
			down = append(down, c.Engine)
		}
	}
	return down
}
