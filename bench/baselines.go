package bench

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/store/engine"
	"sluice/internal/store/stream"
	"sluice/internal/store/warehouse"
)

// Each baseline runs alone, after Sluice has stopped, and is given the same
// devices' events from their start.

type engineBaseline func(*run, context.Context, *engine.Engines) (Baseline, error)

var engineBaselines = map[string]engineBaseline{
	"postgres": (*run).measurePostgres, "clickhouse": (*run).measureClickHouse, "jetstream": (*run).measureJetStream,
}

func (c *Config) checkBaselines() error {
	for _, name := range c.Compare {
		if engineBaselines[name] == nil {
			return fmt.Errorf("cannot compare with %q; use postgres, clickhouse or jetstream", name)
		}
	}
	if c.VictoriaLogs != "" {
		if _, err := exec.LookPath(c.VictoriaLogs); err != nil {
			return fmt.Errorf("cannot run VictoriaLogs: %w", err)
		}
	}
	return nil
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
		if r.fleet, err = r.newFleet(r.fleet.orgs); err != nil {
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
		DataDir: dir, Progress: r.Progress, Postgres: name == "postgres", ClickHouse: name == "clickhouse", NATS: name == "jetstream",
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
	b.Events, b.EventsPerSecond, b.LatencyMillis = res.Events, res.EventsPerSecond, res.LatencyMillis
	return b, err
}

func (r *run) measureVictoriaLogs(ctx context.Context) (Baseline, error) {
	c, err := startChild(ctx, "/health", func(dir, addr string) []string {
		return []string{r.VictoriaLogs, "-storageDataPath=" + dir, "-httpListenAddr=" + addr, "-retentionPeriod=5y", "-loggerLevel=ERROR"}
	})
	if err != nil {
		return Baseline{}, err
	}
	defer c.stop()
	t, err := newTarget(c.url, "/insert/jsonline?_msg_field=windowTitle&_time_field=timestamp")
	if err != nil {
		return Baseline{}, err
	}
	b, err := r.floodBaseline(ctx, Baseline{Name: "VictoriaLogs", Note: "replies before disk, keeps duplicates; counted until its last reply"},
		func(rec *recorder) sink { return &httpSink{target: t, rec: rec} })
	if err != nil {
		return b, err
	}
	// It answers 200 also to lines that it drops, so ask what it took.
	peer := &server{url: c.url}
	if took := int64(peer.metric(ctx, `vl_rows_ingested_total{type="jsonline"}`)); took != b.Events {
		return b, fmt.Errorf("VictoriaLogs took %d of the %d events that it acknowledged", took, b.Events)
	}
	_, _ = call(ctx, http.MethodGet, c.url+"/internal/force_flush", "", "") // the pause is for versions without it
	pause(ctx, 6*time.Second)
	var size int64
	_ = filepath.WalkDir(c.data(), func(_ string, d fs.DirEntry, err error) error {
		if err == nil { // a merge may remove files meanwhile
			if info, err := d.Info(); err == nil && !d.IsDir() {
				size += info.Size()
			}
		}
		return nil
	})
	b.BytesPerEvent = float64(size) / float64(b.Events)
	return b, nil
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

// ceiling times only write, on batches of about size events that are made beforehand.
func (r *run) ceiling(ctx context.Context, b Baseline, size int, write func(*wire.Batch) (time.Duration, error)) (Baseline, error) {
	r.sayf("measuring %s", b.Name)
	var (
		decoder event.Decoder
		batch   wire.Batch
		buf     []byte
		spent   time.Duration
	)
	const mostEvents = 20e6 // which JetStream keeps, as nothing consumes them
	for next, done := 0, until(r.Duration); !done() && b.Events < mostEvents; {
		batch.Reset()
		for n := 0; n < size; n, next = n+r.Batch, next+1 {
			d := &r.fleet.devices[next%r.Devices]
			buf = d.Append(buf[:0], r.Batch, &d.sent)
			err := decode(&decoder, buf, func(e *event.Event) {
				b.Events++
				batch.Add(uint32(1+d.user%r.Organizations), 1, uint32(1+d.user), e)
			})
			if err != nil {
				return b, err
			}
		}
		took, err := write(&batch)
		if err = errors.Join(err, ctx.Err()); err != nil {
			return b, err
		}
		spent += took
	}
	b.EventsPerSecond = float64(b.Events) / spent.Seconds()
	return b, nil
}

func (r *run) measureClickHouse(ctx context.Context, e *engine.Engines) (Baseline, error) {
	db, err := warehouse.Open(ctx, e.ClickHouseURL)
	if err != nil {
		return Baseline{}, err
	}
	defer db.Close()
	if err := db.Migrate(ctx); err != nil {
		return Baseline{}, err
	}
	rows := warehouse.NewEventRows()
	b := Baseline{Name: "ClickHouse alone", Note: "a ceiling: only the synced inserts of 200,000 ready rows, on one connection"}
	return r.ceiling(ctx, b, 200_000, func(batch *wire.Batch) (time.Duration, error) {
		runs, err := batch.Runs()
		if err != nil {
			return 0, err
		}
		rows.Fill([][]wire.Run{runs})
		began := time.Now()
		err = db.Insert(ctx, rows.Block)
		return time.Since(began), err
	})
}

func (r *run) measureJetStream(ctx context.Context, e *engine.Engines) (Baseline, error) {
	s, err := stream.Connect(stream.Config{URL: e.NATSURL, InProcess: e.InProcessNATS()})
	if err != nil {
		return Baseline{}, err
	}
	defer s.Close()
	if err := s.Ensure(ctx, stream.Shape{MaxBytes: 8 << 30}); err != nil {
		return Baseline{}, err
	}
	b := Baseline{Name: "JetStream alone", Note: "a ceiling: only the synced publishing of ready groups of 8,000 events"}
	return r.ceiling(ctx, b, 8000, func(batch *wire.Batch) (time.Duration, error) {
		began := time.Now()
		err := s.NewCommitter().Commit(batch) // a used one would slow down, as nothing drains the stream
		return time.Since(began), err
	})
}
