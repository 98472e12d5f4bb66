package bench

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"

	"sluice/internal/testbed/ledger"
)

// probe measures the time from a 202 until the dashboard shows the event. It
// has an organization of its own, and sends one event a second.
type probe struct {
	server *server
	org    *organization
}

func newProbe(ctx context.Context, s *server) (*probe, error) {
	org, err := s.register(ctx, "Load test probe")
	return &probe{s, org}, err
}

// start probes until stop, which waits for the events still on their way.
func (p *probe) start(ctx context.Context, rec *recorder, patience time.Duration) (stop func()) {
	stopping, cancel := context.WithCancel(ctx)
	var done sync.WaitGroup
	done.Go(func() {
		var acknowledged []time.Time
		began, shown, lastProgress := time.Now(), 0, time.Now()
		for next := began; pause(ctx, 200*time.Millisecond); {
			if stopping.Err() != nil && (shown == len(acknowledged) || time.Since(lastProgress) > patience) {
				return
			}
			if stopping.Err() == nil && time.Now().After(next) {
				// After a failure the same event goes again, as it may have been stored.
				body := fmt.Sprintf(`{"userId": "probe", "id": "%d", "timestamp": %d}`, len(acknowledged), began.Unix())
				if _, err := call(ctx, http.MethodPost, p.server.url+"/api/agent/batch", p.org.APIKey, body); err == nil {
					acknowledged, next = append(acknowledged, time.Now()), time.Now().Add(900*time.Millisecond)
				}
			}
			report, _ := read[ledger.Report](ctx, p.server, p.org, dashboardSince(began)) // a failure shows nothing
			for ; shown < min(int(report.Totals.Events), len(acknowledged)); shown++ {
				lastProgress = time.Now()
				rec.visible(acknowledged[shown])
			}
		}
	})
	return func() { cancel(); done.Wait() }
}
