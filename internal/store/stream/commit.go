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
	// The spacing grows by a millisecond for each MiB that waits in the stream, up
	// to this. That slows those who send as fast as they can, and so leaves the
	// CPU to the processor. Those who send on a schedule only share larger groups.
	maxSpacing = 50 * time.Millisecond
	// measureSpacing is how often a busy Committer asks how full the stream is.
	measureSpacing = 250 * time.Millisecond
	// shunFor is how long the other partitions stand in for one that has failed.
	shunFor = 2 * time.Second
)

// Committer makes batches durable in groups: while one publish is in flight,
// all who wait gather into the next, and share its fsync.
type Committer struct {
	lanes []*lane
	turn  atomic.Uint32
}

// lane commits to one partition.
type lane struct {
	stream    *Stream
	partition partition
	// failed is when a publish last did, in Unix nanoseconds.
	failed atomic.Int64

	mu      sync.Mutex
	next    *group // nil if nobody waits
	running bool   // a goroutine is publishing groups
	spare   [][]byte
	shares  shares
	// measuring is closed when the stream has been measured, and nil if it is not being.
	measuring chan struct{}
	measured  time.Time
	// Only the goroutine that publishes uses these.
	last    time.Time
	spacing time.Duration
	packing []byte
}

type group struct {
	messages [][]byte
	claims   []claim
	done     chan struct{}
	err      error
}

// NewCommitter returns a Committer. It needs no stopping.
func (s *Stream) NewCommitter() *Committer {
	c := &Committer{}
	for p := range partition(s.written) {
		c.lanes = append(c.lanes, &lane{stream: s, partition: p, shares: shares{held: map[uint32]int64{}}})
	}
	return c
}

// Commit returns once all of b is synced to the stream's disk. After an error,
// any part of it may have been stored. It holds a copy of b meanwhile, so its
// callers bound its memory. All of b counts as the organization's of its last event.
func (c *Committer) Commit(b *wire.Batch) error {
	if b.Len() == 0 {
		return nil
	}
	// The partitions take turns, but for those that are electing a leader or are full.
	turn, n := c.turn.Add(1), uint32(len(c.lanes))
	for i := uint32(1); i < n && time.Now().UnixNano()-c.lanes[turn%n].failed.Load() < int64(shunFor); i++ {
		turn++
	}
	return c.lanes[turn%n].commit(b)
}

func (c *lane) commit(b *wire.Batch) error {
	g, err := c.join(b)
	if err != nil {
		return err
	}
	<-g.done
	return g.err
}

// join adds a batch to the group that is published next.
func (c *lane) join(b *wire.Batch) (*group, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	wanted := claim{b.Org(), int64(b.Len())}
	if !c.admit(wanted) {
		return nil, ErrOverShare
	}
	if c.next == nil {
		c.next = &group{claims: make([]claim, 0, 32), done: make(chan struct{})}
	}
	g := c.next
	g.claims = append(g.claims, wanted)
	g.messages = b.AppendTo(g.messages, c.takeSpare)
	if !c.running {
		c.running = true
		go c.run()
	}
	return g, nil
}

// admit takes room in the stream for a claim. It is called with the lock, and lets
// go of it to wait for a measurement: the first, or one that may spare a refusal.
func (c *lane) admit(wanted claim) bool {
	if time.Since(c.measured) > measureSpacing {
		if c.measuring == nil {
			c.measuring = make(chan struct{})
			go c.measure(c.shares.settled)
		}
		if done := c.measuring; c.measured.IsZero() || !c.shares.allows(wanted) {
			c.mu.Unlock()
			<-done
			c.mu.Lock()
		}
	}
	return c.shares.take(wanted)
}

func (c *lane) measure(settled int64) {
	// After a failure, the next publish says what is wrong.
	_ = guard.Run(func() error {
		d, err := c.stream.depth(c.partition)
		if err != nil {
			return err
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.shares.update(d, settled)
		return nil
	})
	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.measuring)
	c.measuring, c.measured = nil, time.Now()
}

// takeSpare returns the memory of a message that has been stored, or nil.
func (c *lane) takeSpare() []byte {
	last := len(c.spare) - 1
	if last < 0 {
		return nil
	}
	message := c.spare[last]
	c.spare = c.spare[:last]
	return message
}

func (c *lane) run() {
	for {
		time.Sleep(c.spacing - time.Since(c.last))
		c.mu.Lock()
		g := c.next
		c.next, c.running = nil, g != nil
		c.mu.Unlock()
		if g == nil {
			return
		}
		c.last = time.Now()
		g.err = guard.Run(func() error { return c.send(g) })
		if g.err != nil {
			c.failed.Store(time.Now().UnixNano())
		}
		close(g.done)
	}
}

// send publishes a group. However that ends, it settles the group's claims.
func (c *lane) send(g *group) (err error) {
	var plain, packed int64
	var sequence uint64
	var stored bool
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if plain > 0 {
			c.shares.shrink(g.claims, plain, packed)
		}
		c.shares.settle(g.claims, sequence)
		c.spacing = min(max(commitSpacing, time.Duration(c.shares.depth.bytes>>20)*time.Millisecond), maxSpacing)
		if stored { // after a failure the client may still hold the messages
			c.spare = append(c.spare, g.messages[:min(len(g.messages), 4-len(c.spare))]...)
		}
	}()
	plain, packed = c.pack(g.messages)
	sequence, err = c.publish(g.messages)
	stored = err == nil
	return err
}

// pack packs the messages in place, and returns their size before and after.
func (c *lane) pack(messages [][]byte) (plain, packed int64) {
	for i, m := range messages {
		messages[i] = append(m[:0], wire.Pack(&c.packing, m)...)
		plain, packed = plain+int64(len(m)), packed+int64(len(messages[i]))
	}
	return plain, packed
}

// publish returns the sequence number of the last message that was stored, if any.
func (c *lane) publish(messages [][]byte) (sequence uint64, err error) {
	futures := make([]jetstream.PubAckFuture, len(messages))
	for i, m := range messages {
		if futures[i], err = c.stream.js.PublishAsync(c.partition.subject(), m, jetstream.WithRetryAttempts(0)); err != nil {
			return 0, fmt.Errorf("publish: %w", err)
		}
	}
	for _, f := range futures {
		select {
		case ack := <-f.Ok():
			sequence = ack.Sequence
		case err := <-f.Err():
			// JetStream has one code for every failure to store.
			if strings.Contains(err.Error(), "maximum bytes exceeded") {
				return sequence, ErrFull
			}
			return sequence, fmt.Errorf("publish: %w", err)
		}
	}
	return sequence, nil
}
