package stream

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"sluice/internal/event/wire"
	"sluice/internal/lib/guard"
)

var (
	// ErrFull says that the stream holds as many unprocessed events as it may.
	ErrFull = errors.New("the stream is full")
	// ErrOverShare says that what is left of the stream is kept for other organizations.
	ErrOverShare = errors.New("the stream is nearly full, and an organization holds more than its share")
)

const (
	// commitSpacing is the least time from one publish to the next. On a disk
	// that syncs in microseconds, groups would otherwise stay tiny, and their
	// syncs would take the CPU. A request that finds the server idle never waits.
	commitSpacing = 4 * time.Millisecond
	// The spacing grows by a millisecond for each MiB that waits in the stream, up to
	// maxSpacing. That slows the senders who send as fast as they can, and so leaves the
	// CPU to the processor. Those who send on a schedule only share larger groups.
	maxSpacing = 50 * time.Millisecond
	// measureSpacing is how often a busy Committer asks how full the stream is.
	measureSpacing = 250 * time.Millisecond
	// avoidFailedFor is how long the other partitions stand in for one that has failed.
	avoidFailedFor = 2 * time.Second
	// maxSpare is how many buffers of stored messages are kept for later groups.
	// Each may be a MiB.
	maxSpare = 4
)

// Committer makes batches durable in groups.
//
// Every publish costs JetStream an fsync, so one for each request would limit the rate of
// requests to that of the disk. Instead, a request copies its batch into the open group
// and waits. One goroutine closes the group, publishes it as a few large messages, and
// wakes all of its requests with the same result. While it does, the next group fills.
// Each partition has a writer of its own that does this, and requests take them in turn.
type Committer struct {
	writers []*writer
	turn    atomic.Uint32
}

// writer commits to one partition.
type writer struct {
	stream    *Stream
	partition partition
	// failedAt is when a publish last failed, in Unix nanoseconds.
	failedAt atomic.Int64

	mu      sync.Mutex
	next    *group   // the open group, or nil if nobody waits
	running bool     // whether a goroutine is publishing groups
	spare   [][]byte // the memory of messages that have been stored
	shares  shares
	// measuring is nil unless the partition's depth is being asked for. It is closed
	// when the answer has come, which was last at measuredAt.
	measuring  chan struct{}
	measuredAt time.Time

	// Only the goroutine that publishes uses these.
	publishedAt time.Time
	spacing     time.Duration
	packing     []byte // a buffer for wire.Pack
}

// group is the batches that are published together.
type group struct {
	messages [][]byte
	claims   []claim // one for each batch
	// done is closed once err holds the result.
	done chan struct{}
	err  error
}

// NewCommitter returns a Committer. It needs no stopping.
func (s *Stream) NewCommitter() *Committer {
	c := &Committer{}
	for p := range partition(s.written) {
		c.writers = append(c.writers, &writer{stream: s, partition: p, shares: shares{held: map[uint32]int64{}}})
	}
	return c
}

// Commit returns once all of b is synced to the stream's disk. After an error,
// any part of it may have been stored. It holds a copy of b meanwhile, so its
// callers bound its memory. All of b counts towards the share of the organization
// of its last event.
func (c *Committer) Commit(b *wire.Batch) error {
	if b.Len() == 0 {
		return nil
	}
	g, err := c.choose().join(b)
	if err != nil {
		return err
	}
	<-g.done
	return g.err
}

// choose returns the writer whose turn it is. It passes over those that have just failed,
// as a partition does while it is full or electing a leader, unless all of them have.
func (c *Committer) choose() *writer {
	count := uint32(len(c.writers))
	turn := c.turn.Add(1)
	for range count - 1 {
		failedAt := c.writers[turn%count].failedAt.Load()
		if time.Since(time.Unix(0, failedAt)) >= avoidFailedFor {
			break
		}
		turn++
	}
	return c.writers[turn%count]
}

// join adds a batch to the group that is published next.
func (w *writer) join(b *wire.Batch) (*group, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	wanted := claim{org: b.Org(), bytes: int64(b.Len())}
	w.refreshDepth(wanted)
	if !w.shares.allows(wanted) {
		return nil, ErrOverShare
	}
	w.shares.take(wanted)
	if w.next == nil {
		w.next = &group{claims: make([]claim, 0, 32), done: make(chan struct{})}
	}
	g := w.next
	g.claims = append(g.claims, wanted)
	g.messages = b.AppendTo(g.messages, w.takeSpare)
	if !w.running {
		w.running = true
		go w.run()
	}
	return g, nil
}

// refreshDepth starts a measurement of the partition if the last one is old. Usually the
// caller goes on without its result. It waits only for the very first one, or if the old
// one would have its claim refused. It is called with the lock, which it lets go to wait.
func (w *writer) refreshDepth(wanted claim) {
	if time.Since(w.measuredAt) <= measureSpacing {
		return
	}
	if w.measuring == nil {
		w.measuring = make(chan struct{})
		go w.measure(w.shares.settled)
	}
	if w.measuredAt.IsZero() || !w.shares.allows(wanted) {
		done := w.measuring
		w.mu.Unlock()
		<-done
		w.mu.Lock()
	}
}

// measure asks how full the partition is. settled is shares.settled as of the question.
func (w *writer) measure(settled int64) {
	// After a failure, the next publish says what is wrong.
	_ = guard.Run(func() error {
		d, err := w.stream.depth(w.partition)
		if err != nil {
			return err
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		w.shares.update(d, settled)
		return nil
	})
	w.mu.Lock()
	defer w.mu.Unlock()
	close(w.measuring)
	w.measuring = nil
	w.measuredAt = time.Now()
}

// takeSpare returns the memory of a message that has been stored, or nil.
func (w *writer) takeSpare() []byte {
	last := len(w.spare) - 1
	if last < 0 {
		return nil
	}
	message := w.spare[last]
	w.spare = w.spare[:last]
	return message
}

// run publishes one group after another, and ends when it finds none waiting.
func (w *writer) run() {
	for {
		time.Sleep(w.spacing - time.Since(w.publishedAt))
		w.mu.Lock()
		g := w.next
		w.next = nil
		w.running = g != nil
		w.mu.Unlock()
		if g == nil {
			return
		}
		w.publishedAt = time.Now()
		g.err = guard.Run(func() error { return w.send(g) })
		if g.err != nil {
			w.failedAt.Store(time.Now().UnixNano())
		}
		close(g.done)
	}
}

// send publishes a group. However that ends, it settles the group's claims.
func (w *writer) send(g *group) (err error) {
	var plain, packed int64
	var sequence uint64
	var stored bool
	defer func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if plain > 0 {
			w.shares.shrink(g.claims, plain, packed)
		}
		w.shares.settle(g.claims, sequence)
		waitingMiB := w.shares.depth.bytes >> 20
		w.spacing = min(max(commitSpacing, time.Duration(waitingMiB)*time.Millisecond), maxSpacing)
		if stored { // after a failure the client may still hold the messages
			keep := min(len(g.messages), maxSpare-len(w.spare))
			w.spare = append(w.spare, g.messages[:keep]...)
		}
	}()
	plain, packed = w.pack(g.messages)
	sequence, err = w.publish(g.messages)
	stored = err == nil
	return err
}

// pack packs the messages in place, and returns their size before and after.
func (w *writer) pack(messages [][]byte) (plain, packed int64) {
	for i, m := range messages {
		messages[i] = append(m[:0], wire.Pack(&w.packing, m)...)
		plain += int64(len(m))
		packed += int64(len(messages[i]))
	}
	return plain, packed
}

// publish returns the sequence number of the last message that was stored, if any.
func (w *writer) publish(messages [][]byte) (sequence uint64, err error) {
	futures := make([]jetstream.PubAckFuture, len(messages))
	for i, m := range messages {
		futures[i], err = w.stream.js.PublishAsync(w.partition.subject(), m, jetstream.WithRetryAttempts(0))
		if err != nil {
			return 0, fmt.Errorf("publish: %w", err)
		}
	}
	for _, f := range futures {
		select {
		case ack := <-f.Ok():
			sequence = ack.Sequence
		case err := <-f.Err():
			// JetStream has one code for every failure to store, so only its text tells them apart.
			if strings.Contains(err.Error(), "maximum bytes exceeded") {
				return sequence, ErrFull
			}
			return sequence, fmt.Errorf("publish: %w", err)
		}
	}
	return sequence, nil
}
