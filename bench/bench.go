// Package bench load-tests Sluice with a simulated fleet, and checks that the
// dashboard then equals what was acknowledged.
//
// A rate counts until the last event is in the summaries, not until the last
// 202. In fleet mode, latency counts from when a request was due, so a server
// that falls behind cannot hide it.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"time"

	"sluice/internal/lib/proc"
)

// ErrMiscount says that the dashboard differs from what was acknowledged.
var ErrMiscount = errors.New("the dashboard does not equal what was acknowledged")

// run is the state of one Run.
type run struct {
	Config
	server *server
	fleet  *fleet
	start  time.Time // of the devices' first events
}

// Run measures, and returns the report. With ErrMiscount it returns the report too.
func Run(ctx context.Context, c Config) (*Report, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	if c.Progress == nil {
		c.Progress = io.Discard
	}
	r := &run{Config: c}
	report := &Report{Config: c, Date: time.Now().UTC(), Machine: fmt.Sprintf("%d cores, %s", runtime.NumCPU(), proc.Processor())}
	if err := r.measureSluice(ctx, report); err != nil {
		if errors.Is(err, ErrMiscount) {
			return report, err
		}
		return nil, err
	}
	var err error
	report.Baselines, err = r.measureBaselines(ctx)
	return report, err
}

func (r *run) measureSluice(ctx context.Context, report *Report) (err error) {
	if r.server, err = openServer(ctx, r.Config); err != nil {
		return err
	}
	defer func() {
		if report.ServerWarnings = r.server.close(); err != nil && len(report.ServerWarnings) > 0 {
			err = fmt.Errorf("%w; the server logged: %s", err, report.ServerWarnings[len(report.ServerWarnings)-1])
		}
	}()
	if r.Mode == "reads" {
		return r.measureReads(ctx, report)
	}
	if err := r.prepare(ctx); err != nil {
		return err
	}
	err = r.measureSending(ctx, report, func(rec *recorder) error {
		if r.Mode == "flood" {
			return r.flood(ctx, r.Batch, r.Connections, r.server.newSink(rec), until(r.Duration))
		}
		return r.schedule(ctx, rec)
	})
	if err != nil {
		return err
	}
	if r.Mode == "flood" {
		if report.Sluice.PassMillis, err = r.referencePass(ctx); err != nil {
			return err
		}
	}
	r.sayf("measuring storage")
	report.Sluice.BytesPerEvent, err = r.server.storage(ctx, r.Merge, r.fleet.acknowledged().Events)
	return err
}

// measureSending fills in report.Sluice for what send sends.
func (r *run) measureSending(ctx context.Context, report *Report, send func(*recorder) error) error {
	probe, err := newProbe(ctx, r.server)
	if err != nil {
		return err
	}
	stored := r.fleet.acknowledged().Events

	rec, meter := newRecorder(), r.server.meter(ctx)
	defer meter.stop()
	stopProbe, stopProgress := probe.start(ctx, rec, r.Patience), r.showProgress("sluice", rec)
	err = send(rec)
	sent := time.Since(rec.began)
	stopProgress()
	if err != nil {
		stopProbe()
		return err
	}
	report.Miscount, err = r.settle(ctx)
	settled := time.Since(rec.began)
	stopProbe()
	if err != nil {
		return err
	}
	total := r.fleet.acknowledged().Events
	report.Sluice = rec.result(total-stored, sent, settled)
	report.Sluice.Processes = meter.result(total - stored)
	report.Sluice.StoredEvents = total
	if report.Miscount != "" {
		return fmt.Errorf("%w: %s", ErrMiscount, report.Miscount)
	}
	return nil
}

func (r *run) sayf(format string, args ...any) { fmt.Fprintf(r.Progress, format+"\n", args...) }

// pause reports whether d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
