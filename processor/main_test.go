package processor_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ClickHouse/ch-go"
	"github.com/prometheus/client_golang/prometheus"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/store/engine"
	"sluice/internal/store/stream"
	"sluice/internal/store/warehouse"
	"sluice/internal/testbed"
	"sluice/processor"
)

// The tests share one stream and one ClickHouse, so they run in turn. Each has its own
// organization and its own processor, and leaves the stream empty.
var (
	queue      *stream.Stream
	clickhouse *warehouse.DB
	lastOrg    uint32
)

func TestMain(m *testing.M) {
	engine.RunChild()
	flag.Parse()
	if testing.Short() {
		m.Run()
		return
	}
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "sluice-processor-"))
	defer os.RemoveAll(dir)
	engines := must(engine.Start(ctx, engine.Config{DataDir: dir, NATS: true, ClickHouse: true}))
	defer func() { _ = engines.Stop() }()
	clickhouse = must(warehouse.Open(ctx, engines.ClickHouseURL))
	defer clickhouse.Close()
	if err := clickhouse.Migrate(ctx); err != nil {
		panic(err)
	}
	queue = must(stream.Connect(stream.Config{URL: engines.NATSURL}))
	defer queue.Close()
	if err := queue.Ensure(ctx, stream.Shape{MaxBytes: 16 << 20}); err != nil {
		panic(err)
	}
	m.Run()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Every event of the tests is in this project, and begins with this slice.
const project = 1

var slice = time.Now().Truncate(wire.SliceSeconds * time.Second)

// org is the organization of one test.
type org struct {
	t   *testing.T
	num uint32
}

func newOrg(t *testing.T) *org {
	if testing.Short() {
		t.Skip("needs NATS and ClickHouse")
	}
	lastOrg++
	o := &org{t: t, num: lastOrg}
	t.Cleanup(func() {
		ctx := context.Background()
		for letter, err := range queue.DeadLetters(ctx) {
			testbed.Must(t, err)
			testbed.Must(t, queue.Discard(ctx, letter))
		}
	})
	return o
}

// startProcessor runs one until stop is called, or the test ends.
func (o *org) startProcessor() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { processor.New(processor.Config{Stream: queue, Warehouse: clickhouse}).Run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	o.t.Cleanup(stop)
	return stop
}

// activity is an event of the test's organization.
type activity struct {
	id, title    string
	user, millis uint32
}

func (o *org) message(events ...activity) []byte {
	var b wire.Batch
	for _, a := range events {
		b.Add(o.num, project, a.user, &event.Event{
			Type: event.Activity, Timestamp: slice.UnixMilli(), Duration: a.millis, ID: []byte(a.id), WindowTitle: []byte(a.title),
		})
	}
	return messageOf(&b)
}

func messageOf(b *wire.Batch) []byte { return b.AppendTo(nil, func() []byte { return nil })[0] }

func (o *org) put(messages ...[]byte) {
	o.t.Helper()
	for _, m := range messages {
		testbed.Must(o.t, queue.Put(o.t.Context(), m))
	}
}

func (o *org) streamHasMessages() bool {
	o.t.Helper()
	waiting, err := queue.HasMessages(o.t.Context())
	testbed.Must(o.t, err)
	return waiting
}

func (o *org) awaitEmptyStream() {
	o.t.Helper()
	testbed.Eventually(o.t, func() string { return testbed.Unless(!o.streamHasMessages(), "messages still wait in the stream") })
}

// wantStored compares the organization's events, each written as id:milliseconds.
func (o *org) wantStored(want ...string) {
	o.t.Helper()
	var got []string
	var row string
	sql := fmt.Sprintf("SELECT concat(id_text, ':', toString(bitShiftRight(version, 32))) FROM events FINAL WHERE org = %d ORDER BY id_text", o.num)
	testbed.Must(o.t, clickhouse.Each(o.t.Context(), sql, func() error {
		got = append(got, row)
		return nil
	}, &row))
	if !slices.Equal(got, want) {
		o.t.Errorf("got the events %q, want %q", got, want)
	}
}

// wantMarked compares the users whose slice is marked for the aggregator.
func (o *org) wantMarked(want ...uint32) {
	o.t.Helper()
	changes, err := clickhouse.PendingChanges(o.t.Context(), 1000)
	testbed.Must(o.t, err)
	var got []uint32
	for _, m := range changes.Marks {
		if m.Org == o.num && m.Project == project && int64(m.Slice) == slice.Unix() {
			got = append(got, m.User)
		}
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		o.t.Errorf("got marks for the users %v, want %v", got, want)
	}
}

// onlyDeadLetter ends the test unless there is exactly one.
func (o *org) onlyDeadLetter() stream.DeadLetter {
	o.t.Helper()
	var letters []stream.DeadLetter
	for letter, err := range queue.DeadLetters(o.t.Context()) {
		testbed.Must(o.t, err)
		letters = append(letters, letter)
	}
	if len(letters) != 1 {
		o.t.Fatalf("got %d dead letters, want 1", len(letters))
	}
	return letters[0]
}

// alter runs a statement, and runs its undoing when undo is called or the test ends.
func (o *org) alter(statement, undoing string) (undo func()) {
	o.t.Helper()
	// ClickHouse closes a connection after an insert has failed on it, and the test shares
	// its pool with the processor. So a statement may be lost before it is read.
	run := func(sql string) {
		testbed.Eventually(o.t, func() string {
			err := clickhouse.Do(context.Background(), ch.Query{Body: sql})
			return testbed.Unless(err == nil, "%s: %v", sql, err)
		})
	}
	run(statement)
	undo = sync.OnceFunc(func() { run(undoing) })
	o.t.Cleanup(undo)
	return undo
}

// hideTable makes inserts into one table fail as they do in an outage.
func (o *org) hideTable(name string) (restore func()) {
	o.t.Helper()
	return o.alter("RENAME TABLE "+name+" TO hidden", "RENAME TABLE hidden TO "+name)
}

// awaitFailures waits until n more inserts have failed.
func (o *org) awaitFailures(n float64) {
	o.t.Helper()
	want := o.failures() + n
	testbed.Eventually(o.t, func() string { return testbed.Unless(o.failures() >= want, "fewer than %v inserts have failed", n) })
}

func (o *org) failures() float64 {
	o.t.Helper()
	const name = "sluice_processor_failures_total"
	families, err := prometheus.DefaultGatherer.Gather()
	testbed.Must(o.t, err)
	for _, family := range families {
		if family.GetName() == name {
			return family.GetMetric()[0].GetCounter().GetValue()
		}
	}
	o.t.Fatalf("there is no metric %s", name)
	return 0
}
