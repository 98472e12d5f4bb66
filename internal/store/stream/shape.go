package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// deadMaxBytes bounds the dead letters, which nothing removes but an operator.
	deadMaxBytes = 1 << 30
	// leastPartitionBytes has room for two of the largest messages.
	leastPartitionBytes = 2 << 20
	// maxUnacknowledged is how many of a partition's messages all processors together
	// may hold. JetStream's default, 1,000, is less than one processor's batch.
	maxUnacknowledged = 50_000
)

// partition numbers the streams that carry events, from 0 and without a gap.
type partition int

func (p partition) stream() string  { return "SLUICE_EVENTS" + p.suffix("_") }
func (p partition) subject() string { return "sluice.events" + p.suffix(".") }

func (p partition) suffix(separator string) string {
	if p == 0 {
		return ""
	}
	return separator + strconv.Itoa(int(p))
}

// Shape is how the stream is laid out.
type Shape struct {
	// MaxBytes bounds the events that wait, in all partitions together.
	MaxBytes int64
	// Partitions is how many this process writes to. Processors read all that exist.
	// With 0 it is those that exist, or one.
	Partitions int
	// Replicas is on how many servers each is kept. With 0 it is as before, or else
	// three on a cluster.
	Replicas int
}

// Ensure creates the partitions, their consumers and the dead-letter stream, or
// brings their settings up to date.
func (s *Stream) Ensure(ctx context.Context, shape Shape) error {
	existing, err := s.states(ctx)
	if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
		return err
	}
	if len(existing) > 0 {
		shape.Replicas = cmp.Or(shape.Replicas, existing[0].Config.Replicas)
	} else if s.conn.ConnectedClusterName() != "" {
		shape.Replicas = cmp.Or(shape.Replicas, 3)
	}
	s.written = cmp.Or(shape.Partitions, len(existing), 1)
	// The dead-letter stream comes first, so that it exists whenever a partition does.
	dead := jetstream.StreamConfig{Name: deadStream, Subjects: []string{deadSubject}, MaxBytes: min(shape.MaxBytes, deadMaxBytes)}
	if err := s.ensureStream(ctx, dead, shape.Replicas); err != nil {
		return fmt.Errorf("create stream %s: %w", deadStream, err)
	}
	for p := range partition(s.written) {
		err := s.ensureStream(ctx, jetstream.StreamConfig{
			Name: p.stream(), Subjects: []string{p.subject()}, Retention: jetstream.WorkQueuePolicy,
			MaxBytes: max(shape.MaxBytes/int64(s.written), leastPartitionBytes),
		}, shape.Replicas)
		if err != nil {
			return fmt.Errorf("create stream %s: %w", p.stream(), err)
		}
		if err := s.ensureConsumer(ctx, p); err != nil {
			return fmt.Errorf("create the consumer of %s: %w", p.stream(), err)
		}
	}
	return nil
}

// ensureConsumer creates the consumer that all processors share, unless it exists.
func (s *Stream) ensureConsumer(ctx context.Context, p partition) error {
	_, err := s.js.Consumer(ctx, p.stream(), consumerName)
	if !errors.Is(err, jetstream.ErrConsumerNotFound) {
		return err
	}
	_, err = s.js.CreateOrUpdateConsumer(ctx, p.stream(), jetstream.ConsumerConfig{
		Durable:       consumerName,
		AckPolicy:     jetstream.AckExplicitPolicy,
		AckWait:       AckWait,
		MaxAckPending: maxUnacknowledged,
		MaxDeliver:    -1, // an outage of any length loses nothing
	})
	return err
}

func (s *Stream) ensureStream(ctx context.Context, c jetstream.StreamConfig, replicas int) error {
	c.Storage = jetstream.FileStorage
	c.Discard = jetstream.DiscardNew // when full, refuse new messages and keep the old
	c.Replicas = max(replicas, 1)
	existing, err := s.js.Stream(ctx, c.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		_, err = s.js.CreateStream(ctx, c)
		return err
	}
	if err != nil {
		return err
	}
	// JetStream meets a lower limit by dropping the oldest messages.
	info := existing.CachedInfo()
	if c.MaxBytes < info.Config.MaxBytes && info.State.Bytes > uint64(c.MaxBytes)/2 {
		slog.Warn("the stream keeps its larger limit until a start finds it emptier", "stream", c.Name, "bytes", info.State.Bytes)
		c.MaxBytes = info.Config.MaxBytes
	}
	// A stream that needs no change is left alone, so that a process can start while a server is down.
	if c.MaxBytes != info.Config.MaxBytes || c.Replicas != info.Config.Replicas || c.Discard != info.Config.Discard {
		_, err = s.js.UpdateStream(ctx, c)
	}
	return err
}
