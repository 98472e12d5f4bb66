package bench

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"sluice/internal/lib/pace"
)

// recorder keeps what happened in each second of a run.
type recorder struct {
	began  time.Time
	events atomic.Int64

	mu       sync.Mutex
	seconds  []second
	refusals map[string]int64
}

type second struct {
	events             int64
	latencies, visible []float32 // milliseconds
}

func newRecorder() *recorder { return &recorder{began: time.Now(), refusals: map[string]int64{}} }

// at returns the second that holds t. The caller holds r.mu.
func (r *recorder) at(t time.Time) *second {
	i := int(t.Sub(r.began) / time.Second)
	for len(r.seconds) <= i {
		r.seconds = append(r.seconds, second{})
	}
	return &r.seconds[i]
}

func millisSince(t time.Time) float32 { return float32(time.Since(t).Microseconds()) / 1000 }

func (r *recorder) acknowledged(req request) {
	r.events.Add(req.events)
	latency := millisSince(req.due)
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.at(time.Now())
	s.events += req.events
	s.latencies = append(s.latencies, latency)
}

func (r *recorder) refused(cause string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refusals[cause]++
}

// visible notes that the dashboard has begun to show an event of the probe's.
func (r *recorder) visible(acknowledged time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.at(acknowledged)
	s.visible = append(s.visible, millisSince(acknowledged))
}

// spread sorts its argument.
func spread(values []float32) Spread {
	if len(values) == 0 {
		return Spread{}
	}
	slices.Sort(values)
	rank := func(percent int) float32 { return values[(len(values)*percent+99)/100-1] }
	return Spread{P50: rank(50), P95: rank(95), P99: rank(99), Worst: rank(100)}
}

func spreads(seconds []second) (latency, visible Spread, requests int64) {
	var latencies, visibles []float32
	for _, s := range seconds {
		latencies = append(latencies, s.latencies...)
		visibles = append(visibles, s.visible...)
	}
	return spread(latencies), spread(visibles), int64(len(latencies))
}

func (r *recorder) result(events int64, sent, settled time.Duration) Result {
	r.mu.Lock()
	defer r.mu.Unlock()
	res := Result{
		Events:                events,
		SendingSeconds:        sent.Seconds(),
		SettledSeconds:        settled.Seconds(),
		Refusals:              r.refusals,
		EventsPerSecond:       float64(events) / settled.Seconds(),
		AcknowledgedPerSecond: float64(events) / sent.Seconds(),
	}
	res.LatencyMillis, res.VisibleMillis, res.Requests = spreads(r.seconds)
	res.RequestsPerSecond = float64(res.Requests) / sent.Seconds()
	whole := r.seconds[:min(len(r.seconds), int(sent/time.Second))]
	for i := range whole {
		latency, visible, _ := spreads(whole[i : i+1])
		res.Timeline = append(res.Timeline, Second{
			Events:        whole[i].events,
			P50Millis:     latency.P50,
			P99Millis:     latency.P99,
			VisibleMillis: visible.Worst,
		})
	}
	for i := range res.Quarters {
		q := &res.Quarters[i]
		q.LatencyMillis, q.VisibleMillis, _ = spreads(whole[len(whole)*i/4 : len(whole)*(i+1)/4])
	}
	return res
}

// showProgress says how each second went, until stop.
func (r *run) showProgress(name string, rec *recorder) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() {
		for i := 0; ; i++ {
			start := rec.began.Add(time.Duration(i) * time.Second)
			if err := pace.Sleep(ctx, time.Until(start.Add(time.Second))); err != nil {
				return
			}
			rec.mu.Lock()
			s := *rec.at(start)
			latency := spread(s.latencies)
			refusals := sum(rec.refusals)
			rec.mu.Unlock()
			r.sayf("%-12s %4ds  %9s events/s  p99 %6.1f ms  %d refusals  %s events",
				name, i+1, count(s.events), latency.P99, refusals, count(rec.events.Load()))
		}
	})
	return func() {
		cancel()
		wg.Wait()
	}
}

func sum[N int64 | float64](m map[string]N) (total N) {
	for _, n := range m {
		total += n
	}
	return total
}
