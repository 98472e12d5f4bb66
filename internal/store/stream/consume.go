package stream

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"sluice/internal/lib/pace"
)

// AckWait is how soon the messages that a dead processor held go to another. A
// living one calls InProgress on them more often than this.
const AckWait = 5 * time.Second

const (
	// prefetchBytes are fetched ahead, from all partitions together, so that the next
	// batch arrives while the processor is busy with an insert. However many partitions
	// there are, each gets leastPrefetchBytes, which holds several of the largest messages.
	prefetchBytes      = 16 << 20
	leastPrefetchBytes = 4 << 20
	// watchInterval is how long a new partition may go unnoticed. Its messages only wait.
	watchInterval = 2 * time.Second
)

// Message is one delivery. It comes again unless Ack is called.
type Message = jetstream.Msg

// Consumer takes messages from every partition. Any number may share the stream.
type Consumer struct {
	messages chan Message
	failed   chan error
	stop     context.CancelFunc
}

// errRepartitioned has a Consumer replaced by one that knows the new partitions.
var errRepartitioned = errors.New("the stream has gained a partition")

// Consume starts to pull messages.
func (s *Stream) Consume(ctx context.Context) (*Consumer, error) {
	partitions, err := s.states(ctx)
	if err != nil {
		return nil, err
	}
	c := &Consumer{messages: make(chan Message), failed: make(chan error, len(partitions)+1)}
	ctx, c.stop = context.WithCancel(ctx)
	for p := range partition(len(partitions)) {
		messages, err := s.subscribe(ctx, p, max(prefetchBytes/len(partitions), leastPrefetchBytes))
		if err != nil {
			c.Stop()
			return nil, fmt.Errorf("pull messages: %w", err)
		}
		go c.pull(ctx, messages)
	}
	go c.watch(ctx, s, partition(len(partitions)))
	return c, nil
}

func (s *Stream) subscribe(ctx context.Context, p partition, prefetch int) (jetstream.MessagesContext, error) {
	consumer, err := s.js.Consumer(ctx, p.stream(), consumerName)
	if err != nil {
		return nil, err
	}
	return consumer.Messages(jetstream.PullMaxBytes(prefetch), jetstream.PullExpiry(4*time.Second), jetstream.PullHeartbeat(time.Second))
}

// pull hands one partition's messages to Next.
func (c *Consumer) pull(ctx context.Context, messages jetstream.MessagesContext) {
	defer messages.Stop()
	for ctx.Err() == nil {
		m, err := messages.Next(jetstream.NextContext(ctx))
		if err != nil {
			c.failed <- err
			return
		}
		select {
		case c.messages <- m:
		case <-ctx.Done():
		}
	}
}

// watch looks for the partition after the last, which a new ingest process may add.
func (c *Consumer) watch(ctx context.Context, s *Stream, next partition) {
	for pace.Sleep(ctx, watchInterval) == nil {
		if _, err := s.js.Stream(ctx, next.stream()); err == nil {
			c.failed <- errRepartitioned
			return
		}
	}
}

// Next returns the next message, or nil if none has come when ctx ends. After
// an error, Stop the Consumer and make another.
func (c *Consumer) Next(ctx context.Context) (Message, error) {
	if ctx.Err() != nil {
		return nil, nil
	}
	select {
	case m := <-c.messages:
		return m, nil
	case err := <-c.failed:
		return nil, err
	case <-ctx.Done():
		return nil, nil
	}
}

// Stop ends the pulling. What was prefetched comes again after AckWait.
func (c *Consumer) Stop() { c.stop() }
