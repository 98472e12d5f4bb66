package bench

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// request is a device's events as NDJSON.
type request struct {
	device *device
	body   []byte
	events int64
	due    time.Time
}

// sink takes one goroutine's requests. send returns once they are acknowledged.
type sink interface {
	send(context.Context, request) error
	close()
}

// until returns a function that reports whether d has passed.
func until(d time.Duration) func() bool {
	end := time.Now().Add(d)
	return func() bool { return time.Now().After(end) }
}

// nextBody appends a device's events for one round to buf. It may append none. With ok
// false, it ends the rounds of the goroutine that asked.
type nextBody func(d *device, round int, buf []byte) (body []byte, ok bool)

// sendInRounds deals the devices out to some goroutines. In each round, a goroutine sends one
// request for each of its devices. One user's devices go at about the same time: otherwise
// the aggregator would have to sum each stretch of a stored past again for every device.
func (r *run) sendInRounds(ctx context.Context, workers int, newSink func() sink, next nextBody) error {
	byUser := make([]*device, len(r.fleet.devices))
	for i := range byUser {
		byUser[i] = &r.fleet.devices[i]
	}
	slices.SortStableFunc(byUser, func(a, b *device) int { return cmp.Compare(a.user, b.user) })
	return parallel(ctx, workers, workers, func(ctx context.Context, w int) error {
		s := newSink()
		defer s.close()
		var buf []byte
		for round := 0; ; round++ {
			for i := w; i < len(byUser); i += workers {
				d := byUser[i]
				before := d.sent.Events
				var ok bool
				buf, ok = next(d, round, buf[:0])
				if !ok || ctx.Err() != nil {
					return ctx.Err()
				}
				if len(buf) == 0 {
					continue
				}
				req := request{device: d, body: buf, events: d.sent.Events - before, due: time.Now()}
				if err := s.send(ctx, req); err != nil {
					return err
				}
			}
		}
	})
}

// flood sends as fast as the sinks take it, until done.
func (r *run) flood(ctx context.Context, batch, connections int, newSink func() sink, done func() bool) error {
	return r.sendInRounds(ctx, connections, newSink, func(d *device, _ int, buf []byte) ([]byte, bool) {
		if done() {
			return buf, false
		}
		return d.Append(buf, batch, &d.sent), true
	})
}

// sendOnce has each device send one request.
func (r *run) sendOnce(ctx context.Context, events int, rec *recorder) error {
	return r.sendInRounds(ctx, min(256, r.Devices), r.server.newSink(rec), func(d *device, round int, buf []byte) ([]byte, bool) {
		if round > 0 {
			return buf, false
		}
		return d.Append(buf, events, &d.sent), true
	})
}

// phase is when in each interval a device sends.
func (r *run) phase(device int) time.Duration {
	return time.Duration(float64(r.Interval) * float64(device) / float64(r.Devices))
}

// sendHistory sends the fleet's past, oldest first, up to each device's last
// turn. That is at least one interval, so that the run finds its users enrolled.
func (r *run) sendHistory(ctx context.Context, rec *recorder) error {
	const step = 500 * eventLength
	end := r.start.Add(r.History + r.Interval)
	return r.sendInRounds(ctx, min(256, r.Devices), r.server.newSink(rec), func(d *device, round int, buf []byte) ([]byte, bool) {
		from := r.start.Add(time.Duration(round) * step)
		if !from.Before(end) {
			return buf, false
		}
		to := from.Add(min(step, end.Sub(from)) + r.phase(d.number))
		return d.AppendUntil(buf, to, &d.sent), true
	})
}

// schedule has each device send once an interval, evenly spread, whether or not
// the server keeps up. The devices' clocks go on where their history ended, so
// they are behind by the time that storing it took.
//
// This goroutine queues each request when it is due, and one for each connection sends them.
func (r *run) schedule(ctx context.Context, rec *recorder) error {
	// Waking for every request would cost a tenth of a core. What this makes
	// a request late by counts as latency.
	const leastSleep = 2 * time.Millisecond
	devices := r.fleet.devices
	busy := make([]sync.Mutex, len(devices)) // in case one request is still out when the next is due
	due := make(chan request, len(devices))
	began := time.Now()
	behind := began.Sub(r.start.Add(r.History + 2*r.Interval))
	g, ctx := errgroup.WithContext(ctx)
	for range r.Connections {
		g.Go(func() error {
			s := &httpSink{target: r.server.target, rec: rec, reuse: r.Reuse}
			defer s.close()
			var buf []byte
			for req := range due {
				d := req.device
				busy[d.number].Lock()
				before := d.sent.Events
				buf = d.AppendUntil(buf[:0], req.due.Add(-behind), &d.sent)
				req.body = buf
				req.events = d.sent.Events - before
				var err error
				if req.events > 0 {
					err = s.send(ctx, req)
				}
				busy[d.number].Unlock()
				if err != nil {
					return err
				}
			}
			return nil
		})
	}
	for n := 0; r.phase(n) < r.Duration && ctx.Err() == nil; n++ {
		at := began.Add(r.phase(n))
		if wait := time.Until(at); wait > 0 {
			time.Sleep(max(wait, leastSleep))
		}
		select {
		case due <- request{device: &devices[n%len(devices)], due: at}:
		case <-ctx.Done():
		}
	}
	close(due)
	err := g.Wait()
	for i := range devices {
		devices[i].conn.close()
	}
	return err
}
