package bench

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"

	"sluice/internal/lib/pace"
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
	return &probe{server: s, org: org}, err
}

// start probes until stop, which waits for the events still on their way.
func (p *probe) start(ctx context.Context, rec *recorder, patience time.Duration) (stop func()) {
	stopping, cancel := context.WithCancel(ctx)
	var done sync.WaitGroup
	done.Go(func() {
		var acknowledged []time.Time // the time of each event's 202
		shown := 0                   // how many of them the dashboard has
		began := time.Now()
		next, lastProgress := began, began
		for pace.Sleep(ctx, 200*time.Millisecond) == nil {
			if stopping.Err() != nil && (shown == len(acknowledged) || time.Since(lastProgress) > patience) {
				return
			}
			if stopping.Err() == nil && time.Now().After(next) {
				// After a failure the same event goes again, as it may have been stored.
				body := fmt.Sprintf(`{"userId": "probe", "id": "%d", "timestamp": %d}`, len(acknowledged), began.Unix())
				if _, err := call(ctx, http.MethodPost, p.server.url+"/api/agent/batch", p.org.APIKey, body); err == nil {
					acknowledged = append(acknowledged, time.Now())
					next = time.Now().Add(900 * time.Millisecond) // which the polls round up to a second
				}
			}
			report, _ := read[ledger.Report](ctx, p.server, p.org, dashboardSince(began)) // a failure shows nothing
			for ; shown < min(int(report.Totals.Events), len(acknowledged)); shown++ {
				lastProgress = time.Now()
				rec.visible(acknowledged[shown])
			}
		}
	})
	return func() {
		cancel()
		done.Wait()
	}
}
