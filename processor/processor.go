// Package processor moves events from the stream into ClickHouse.
//
// It acknowledges a message last, once its rows and their marks are on disk.
// An outage is retried without end. Only a message that can never be inserted
// goes to the dead-letter stream.
//
// This file is the second of the four that follow one event; the first is
// ingest/ingest.go. Run gathers about a second of messages into a batch, store turns
// the batch into rows, and flush inserts them. flush also leaves a mark for each user's
// slice, the five minutes of the clock in which the event began, to say that its
// summaries are out of date. The story goes on in aggregator/rebuild.go, which
// picks up those marks.
//
// A run is the events in a message that share a user and a slice, and a report is what
// OpenTelemetry said of a call (both in package wire). A fence names someone who is being
// erased, whose events are dropped (fences.go). To bury a message is to move it to the dead
// letters (deadletter.go).
package processor

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"sluice/internal/event/wire"
	"sluice/internal/lib/pace"
	"sluice/internal/store/stream"
	"sluice/internal/store/warehouse"
)

const (
	// A batch that reaches any of these limits is inserted before its time, which bounds
	// the memory that it holds.
	maxRows     = 200_000
	maxBytes    = 24 << 20
	maxMessages = 10_000
	// linger is the least that a batch waits after its first message. After a quiet
	// spell, that lets the messages just behind it share its insert.
	linger = 20 * time.Millisecond
	// retryDelay is the pause after a failure. It does not grow, so that the backlog of
	// an outage starts to drain as soon as the outage ends.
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
	// FlushInterval is the time from one insert to the next. ClickHouse wants few, large
	// inserts, so the default is a second.
	FlushInterval time.Duration
}

// Processor is one consumer of the stream. Any number may run at once.
type Processor struct {
	Config
	rows      *warehouse.EventRows
	lastFlush time.Time
	// barred is whose events must be dropped, as read when the fences had this digest.
	// See fences.go.
	barred warehouse.Barred
	digest uint64
	// outage keeps the log short while ClickHouse is down.
	outage pace.Outage
}

// New returns a Processor that is not running yet.
func New(c Config) *Processor {
	c.FlushInterval = cmp.Or(c.FlushInterval, time.Second)
	return &Processor{
		Config: c,
		rows:   warehouse.NewEventRows(),
		outage: pace.Outage{Task: "insert events", Warning: "processor cannot write to ClickHouse; events wait in the stream"},
	}
}

// delivery is a message and its events.
type delivery struct {
	message stream.Message
	runs    []wire.Run
}

// Run processes messages until ctx ends, then finishes its current batch if it can.
func (p *Processor) Run(ctx context.Context) {
	// ctx ends the waiting and the retrying. Writes use work, which ends drainTimeout later.
	work, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(drainTimeout, cancel) })
	defer stop()

	var fences sync.WaitGroup
	defer fences.Wait()
	fences.Go(func() { p.watchFences(ctx) })

	for ctx.Err() == nil {
		err := p.consume(ctx, work)
		if err != nil && ctx.Err() == nil {
			slog.Warn("processor cannot read the stream; retrying", "error", err)
			_ = pace.Sleep(ctx, retryDelay) // the loop checks ctx
		}
	}
}

// consume stores one batch after another, until ctx ends or the stream fails.
func (p *Processor) consume(ctx, work context.Context) error {
	consumer, err := p.Stream.Consume(ctx)
	if err != nil {
		return err
	}
	defer consumer.Stop()
	for ctx.Err() == nil {
		batch, err := p.gather(ctx, consumer)
		if len(batch) > 0 { // what came before an error is still worth storing
			p.lastFlush = time.Now()
			release := hold(batch)
			p.store(ctx, work, batch)
			release()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// gather waits for a first message, then takes more until a flush is due.
func (p *Processor) gather(ctx context.Context, consumer *stream.Consumer) (batch []delivery, err error) {
	untilFlush := ctx // gets its deadline with the first message
	var rows, size int
	for rows < maxRows && size < maxBytes && len(batch) < maxMessages {
		m, err := consumer.Next(untilFlush)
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
			untilFlush, cancel = context.WithTimeout(ctx, max(linger, p.FlushInterval-time.Since(p.lastFlush)))
			defer cancel()
		}
		batch = append(batch, delivery{message: m, runs: runs})
		rows += wire.Count(runs)
		size += wire.Size(runs)
	}
	return batch, nil
}

// store retries until the batch is stored or ctx ends. If ClickHouse refuses the rows
// themselves, a retry cannot help, and isolate takes over.
func (p *Processor) store(ctx, work context.Context, batch []delivery) {
	var messages [][]wire.Run
	attempt := func() error {
		newFence, err := p.refreshBarred(work)
		if err != nil {
			return err
		}
		// A retry sends the same rows again, unless it may have to leave someone out.
		if messages == nil || newFence {
			messages = p.withoutBarred(batch)
			p.rows.Fill(messages)
		}
		return p.flush(work, batch, messages)
	}
	for {
		err := attempt()
		if err == nil {
			p.outage.Report(ctx, nil)
			return
		}
		failures.Inc()
		if reason, refused := rowsRefused(err); refused {
			p.isolate(ctx, work, batch, reason)
			return
		}
		p.outage.Report(ctx, err)
		if err := pace.Sleep(ctx, retryDelay); err != nil {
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
	// OpenTelemetry's reports are stored and marked before the events are marked, so
	// that no event shows in the summaries before a report that came earlier.
	if err := p.Warehouse.InsertReports(ctx, messages); err != nil {
		return err
	}
	// From these marks, aggregator/rebuild.go rebuilds the summaries.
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
