// Package processor moves events from the stream into ClickHouse.
//
// It acknowledges a message last, once its rows and their marks are on disk.
// An outage is retried without end. Only a message that can never be inserted
// goes to the dead-letter stream.
package processor

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"sluice/internal/event/wire"
	"sluice/internal/store/stream"
	"sluice/internal/store/warehouse"
)

const (
	// ClickHouse wants few, large inserts: one a second, or a full one sooner.
	flushInterval = time.Second
	maxRows       = 200_000
	maxBytes      = 24 << 20
	maxMessages   = 10_000
	// linger lets the messages behind a first one catch up with it.
	linger     = 20 * time.Millisecond
	retryDelay = 500 * time.Millisecond
	// drainTimeout is how long a stop waits for the insert in progress.
	drainTimeout = 5 * time.Second
)

var (
	insertedEvents = promauto.NewCounter(prometheus.CounterOpts{
		Name: "sluice_processor_events_total", Help: "Events inserted into ClickHouse, copies included."})
	flushSeconds = promauto.NewHistogram(prometheus.HistogramOpts{
		Name: "sluice_processor_flush_seconds", Help: "Time to insert a batch and mark its slices."})
	failures = promauto.NewCounter(prometheus.CounterOpts{
		Name: "sluice_processor_failures_total", Help: "Inserts that failed."})
)

// Config names the two ends.
type Config struct {
	Stream    *stream.Stream
	Warehouse *warehouse.DB
}

// Processor is one consumer of the stream. Any number may run at once.
type Processor struct {
	Config
	rows      *warehouse.EventRows
	lastFlush time.Time
	// barred is as of the fences that had this digest.
	barred warehouse.Barred
	digest uint64
}

// New returns a Processor that is not running yet.
func New(c Config) *Processor { return &Processor{Config: c, rows: warehouse.NewEventRows()} }

// delivery is a message and its events.
type delivery struct {
	message stream.Message
	runs    []wire.Run
}

// Run processes messages until ctx ends, then finishes the batch in hand if it can.
func (p *Processor) Run(ctx context.Context) {
	work, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(drainTimeout, cancel) })()
	var keeper sync.WaitGroup
	defer keeper.Wait()
	keeper.Go(func() { p.keepFences(ctx) })
	for ctx.Err() == nil {
		if err := p.consume(ctx, work); err != nil && ctx.Err() == nil {
			slog.Warn("processor cannot read the stream; retrying", "error", err)
			pause(ctx)
		}
	}
}

func (p *Processor) consume(ctx, work context.Context) error {
	consumer, err := p.Stream.Consume(ctx)
	if err != nil {
		return err
	}
	defer consumer.Stop()
	for ctx.Err() == nil && err == nil {
		var batch []delivery
		batch, err = p.gather(ctx, consumer)
		if len(batch) > 0 {
			p.lastFlush = time.Now()
			release := hold(batch)
			p.store(ctx, work, batch)
			release()
		}
	}
	return err
}

// gather waits for a first message, then takes more until a flush is due.
func (p *Processor) gather(ctx context.Context, consumer *stream.Consumer) (batch []delivery, err error) {
	window := ctx
	for rows, size := 0, 0; rows < maxRows && size < maxBytes && len(batch) < maxMessages; {
		m, err := consumer.Next(window)
		if m == nil {
			return batch, err
		}
		runs, err := wire.Parse(nil, m.Data())
		if err != nil {
			p.bury(ctx, m, err.Error())
			continue
		}
		if len(batch) == 0 {
			var cancel context.CancelFunc
			window, cancel = context.WithTimeout(ctx, max(linger, flushInterval-time.Since(p.lastFlush)))
			defer cancel()
		}
		batch = append(batch, delivery{m, runs})
		rows, size = rows+wire.Count(runs), size+wire.Size(runs)
	}
	return batch, nil
}

// store retries until the batch is stored or ctx ends. When ClickHouse refuses
// the rows themselves, it halves the batch to find the messages at fault.
func (p *Processor) store(ctx, work context.Context, batch []delivery) {
	var messages [][]wire.Run
	for attempt := 0; ; attempt++ {
		changed, err := p.learnBarred(work)
		if err == nil {
			if changed || messages == nil {
				messages = p.admitted(batch)
				p.rows.Fill(messages)
			}
			err = p.flush(work, batch, messages)
		}
		if err == nil {
			return
		}
		failures.Inc()
		if reason, refused := refusal(err); refused {
			if p.rows.ForgetTexts(); len(batch) == 1 {
				p.bury(work, batch[0].message, reason)
				return
			}
			p.store(ctx, work, batch[:len(batch)/2])
			p.store(ctx, work, batch[len(batch)/2:])
			return
		}
		if attempt%60 == 0 && ctx.Err() == nil {
			slog.Warn("processor cannot write to ClickHouse; events wait in the stream", "error", err)
		}
		if pause(ctx); ctx.Err() != nil {
			return
		}
	}
}

// flush makes a batch durable, then lets the stream forget it. A crash between
// any two steps redelivers the batch, which is safe: reads deduplicate.
func (p *Processor) flush(ctx context.Context, batch []delivery, messages [][]wire.Run) error {
	began := time.Now()
	if err := p.Warehouse.Insert(ctx, p.rows.Block); err != nil {
		return err
	}
	// Reports are marked first, so that no event shows before a report that came earlier.
	if err := p.Warehouse.InsertReports(ctx, messages); err != nil {
		return err
	}
	if err := p.Warehouse.MarkChanged(ctx, p.rows.Marks, p.rows.InsertedAt); err != nil {
		return err
	}
	for _, d := range batch {
		_ = d.message.Ack() // if this is lost, the message comes again
	}
	insertedEvents.Add(float64(p.rows.Block.Rows()))
	flushSeconds.Observe(time.Since(began).Seconds())
	return nil
}

// hold keeps the batch from being redelivered until release is called.
func hold(batch []delivery) (release func()) {
	done := make(chan struct{})
	go func() {
		tick := time.NewTicker(stream.AckWait / 2)
		defer tick.Stop()
		for {
			select {
			case <-done:
				return
			case <-tick.C:
				for _, d := range batch {
					_ = d.message.InProgress() // fails for one already acknowledged
				}
			}
		}
	}()
	return func() { close(done) }
}

func pause(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(retryDelay):
	}
}
