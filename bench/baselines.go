package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"sluice/internal/event"
	"sluice/internal/store/engine"
)

// Each baseline runs alone, after Sluice has stopped, and is given the same
// devices' events from their start.

type engineBaseline func(*run, context.Context, *engine.Engines) (Baseline, error)

var engineBaselines = map[string]engineBaseline{
	"postgres":   (*run).measurePostgres,
	"clickhouse": (*run).measureClickHouse,
	"jetstream":  (*run).measureJetStream,
}

func (r *run) measureBaselines(ctx context.Context) (all []Baseline, err error) {
	var steps []func(context.Context) (Baseline, error)
	if r.VictoriaLogs != "" {
		steps = append(steps, r.measureVictoriaLogs)
	}
	for _, name := range r.Compare {
		steps = append(steps, func(ctx context.Context) (Baseline, error) { return r.withEngine(ctx, name) })
	}
	for _, step := range steps {
		r.fleet, err = r.newFleet(r.fleet.orgs)
		if err != nil {
			return all, err
		}
		b, err := step(ctx)
		if err != nil {
			return all, fmt.Errorf("measure a baseline: %w", err)
		}
		all = append(all, b)
	}
	return all, nil
}

func (r *run) withEngine(ctx context.Context, name string) (_ Baseline, err error) {
	dir, err := os.MkdirTemp("", "sluice-bench-")
	if err != nil {
		return Baseline{}, err
	}
	defer os.RemoveAll(dir)
	e, err := engine.Start(ctx, engine.Config{
		DataDir:    dir,
		Progress:   r.Progress,
		Postgres:   name == "postgres",
		ClickHouse: name == "clickhouse",
		NATS:       name == "jetstream",
	})
	if err != nil {
		return Baseline{}, err
	}
	defer func() { err = errors.Join(err, e.Stop()) }()
	return engineBaselines[name](r, ctx, e)
}

// floodBaseline floods sinks just as Sluice was flooded.
func (r *run) floodBaseline(ctx context.Context, b Baseline, newSink func(*recorder) sink) (Baseline, error) {
	rec := newRecorder()
	stop := r.showProgress(b.Name, rec)
	err := r.flood(ctx, r.Batch, r.Connections, func() sink { return newSink(rec) }, until(r.Duration))
	took := time.Since(rec.began)
	stop()
	res := rec.result(rec.events.Load(), took, took)
	b.Events = res.Events
	b.EventsPerSecond = res.EventsPerSecond
	b.LatencyMillis = res.LatencyMillis
	return b, err
}

// decode calls each for the events of a request.
func decode(d *event.Decoder, body []byte, each func(*event.Event)) error {
	if err := d.Reset(body, event.Options{Now: time.Now().UnixMilli()}); err != nil {
		return err
	}
	for e := d.Next(); e != nil; e = d.Next() {
		each(e)
	}
	if rejected := d.Rejected(); len(rejected) > 0 {
		return errors.New(rejected[0].Message)
	}
	return d.Err()
}
