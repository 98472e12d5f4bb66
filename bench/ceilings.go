package bench

import (
	"context"
	"errors"
	"time"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/store/engine"
	"sluice/internal/store/stream"
	"sluice/internal/store/warehouse"
)

// ceiling measures the most that one engine could take, were nothing else in the way. It
// makes batches of about size events, and counts only the time that write reports for them.
func (r *run) ceiling(ctx context.Context, b Baseline, size int, write func(*wire.Batch) (time.Duration, error)) (Baseline, error) {
	r.sayf("measuring %s", b.Name)
	var (
		decoder event.Decoder
		batch   wire.Batch
		buf     []byte
		spent   time.Duration
	)
	const mostEvents = 20e6 // which JetStream keeps, as nothing consumes them
	done := until(r.Duration)
	next := 0
	for !done() && b.Events < mostEvents {
		batch.Reset()
		for n := 0; n < size; n += r.Batch {
			d := &r.fleet.devices[next%r.Devices]
			next++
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
		if err := errors.Join(err, ctx.Err()); err != nil {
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
