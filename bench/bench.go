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
	"slices"
	"time"

	"sluice/internal/event"
	"sluice/internal/lib/proc"
)

// Config describes a run. Run checks it, and sets no defaults.
type Config struct {
	// URL is a running server that allows open registration. If it is empty,
	// Run starts Binary as a server of its own, in a temporary folder.
	URL    string `json:"url,omitempty"`
	Binary string `json:"-"`
	// Mode is "flood" (as fast as it goes), "fleet" (each device every Interval) or
	// "reads" (questions about a year of Stored events). For reads, Users are those
	// of the first organization, and Devices, which may be 0, send beside a second round.
	Mode string `json:"mode"`
	Seed uint64 `json:"seed"`

	Organizations int `json:"organizations"`
	Users         int `json:"users"`
	Devices       int `json:"devices"`
	// DeviceKeys registers each device, so that it sends with a key of its own.
	DeviceKeys bool          `json:"deviceKeys"`
	Duration   time.Duration `json:"durationNanos"`
	// Connections is how many requests may be in flight.
	Connections int `json:"connections"`

	// Batch is the events in a request of a flood. Stored are sent before it.
	Batch  int   `json:"batch,omitempty"`
	Stored int64 `json:"stored,omitempty"`

	// Interval is the time between a fleet device's requests. History is how
	// much of the fleet's past is sent first.
	Interval time.Duration `json:"intervalNanos,omitempty"`
	History  time.Duration `json:"historyNanos,omitempty"`
	// Reuse is how a fleet connects: "none" (anew for each request), "device"
	// (each keeps its own connection) or "pool" (as behind a proxy).
	Reuse string `json:"reuse,omitempty"`

	// Compare lists baselines for a flood: "postgres", "clickhouse", "jetstream".
	Compare []string `json:"compare,omitempty"`
	// VictoriaLogs is the path of its binary, to measure it too.
	VictoriaLogs string `json:"-"`
	// Merge has ClickHouse merge every table before its size is taken.
	Merge bool `json:"merge"`
	// Patience is how long a wrong dashboard may stand still before it is judged.
	Patience time.Duration `json:"-"`

	// Progress, if not nil, gets a line each second.
	Progress io.Writer `json:"-"`
}

// ErrMiscount says that the dashboard differs from what was acknowledged.
var ErrMiscount = errors.New("the dashboard does not equal what was acknowledged")

func (c *Config) check() error {
	flood, reads := c.Mode == "flood", c.Mode == "reads"
	switch {
	case !flood && !reads && c.Mode != "fleet":
		return fmt.Errorf("mode is %q; use flood, fleet or reads", c.Mode)
	case !reads && (c.Organizations < 1 || c.Users < c.Organizations || c.Devices < c.Users):
		return fmt.Errorf("%d organizations, %d users and %d devices: each must be at least the one before, and at least 1",
			c.Organizations, c.Users, c.Devices)
	case c.Duration < time.Second:
		return fmt.Errorf("duration is %s, below the least of 1s", c.Duration)
	case c.Connections < 1:
		return fmt.Errorf("connections is %d, below the least of 1", c.Connections)
	case flood && c.Connections > c.Devices:
		return fmt.Errorf("%d connections are more than the %d devices", c.Connections, c.Devices)
	case flood && (c.Batch < 1 || c.Batch > event.MaxEvents):
		return fmt.Errorf("batch is %d; it must be from 1 to %d", c.Batch, event.MaxEvents)
	case !flood && (c.Interval < time.Second || c.Interval > time.Hour):
		return fmt.Errorf("interval is %s; it must be from 1s to 1h", c.Interval)
	case !flood && !slices.Contains([]string{"none", "device", "pool"}, c.Reuse):
		return fmt.Errorf("reuse is %q; use none, device or pool", c.Reuse)
	case reads:
		return c.checkReads()
	case !flood && (len(c.Compare) > 0 || c.VictoriaLogs != "" || c.Stored != 0):
		return errors.New("baselines and stored events are for a flood; a fleet takes history")
	case flood && c.History != 0:
		return errors.New("history is for a fleet; a flood takes a number of stored events")
	}
	return c.checkBaselines()
}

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
