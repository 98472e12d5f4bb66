// Package bench load-tests Sluice with a simulated fleet, and checks that the
// dashboard then equals what was acknowledged.
//
// There are three modes. In a flood, each connection sends again as soon as it has its
// reply. In a fleet, each device sends on a schedule. Reads stores a year of events, and
// times questions about it. A flood can be compared with baselines, which are other systems
// that are given the same events.
//
// A run has settled when every organization's dashboard shows all that was acknowledged.
// A rate counts until then, not until the last 202. In a fleet, latency counts from when a
// request was due, so a server that falls behind cannot hide it.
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
	err := r.measureSluice(ctx, report)
	if errors.Is(err, ErrMiscount) {
		return report, err
	}
	if err != nil {
		return nil, err
	}
	report.Baselines, err = r.measureBaselines(ctx)
	return report, err
}

func (r *run) measureSluice(ctx context.Context, report *Report) (err error) {
	r.server, err = openServer(ctx, r.Config)
	if err != nil {
		return err
	}
	defer func() {
		report.ServerWarnings = r.server.close()
		if err != nil && len(report.ServerWarnings) > 0 {
			err = fmt.Errorf("%w; the server logged: %s", err, report.ServerWarnings[len(report.ServerWarnings)-1])
		}
	}()
	if r.Mode == modeReads {
		return r.measureReads(ctx, report)
	}
	if err := r.prepare(ctx); err != nil {
		return err
	}
	err = r.measureSending(ctx, report, func(rec *recorder) error {
		if r.Mode == modeFlood {
			return r.flood(ctx, r.Batch, r.Connections, r.server.newSink(rec), until(r.Duration))
		}
		return r.schedule(ctx, rec)
	})
	if err != nil {
		return err
	}
	if r.Mode == modeFlood {
		report.Sluice.PassMillis, err = r.referencePass(ctx)
		if err != nil {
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

	rec := newRecorder()
	meter := r.server.meter(ctx)
	defer meter.stop()
	stopProbe := probe.start(ctx, rec, r.Patience)
	stopProgress := r.showProgress("sluice", rec)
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
