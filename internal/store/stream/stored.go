package stream

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/nats-io/nats.go/jetstream"
)

// stored yields the messages that a JetStream stream holds when the loop starts, except
// those that have left it by the time their turn comes.
func (s *Stream) stored(ctx context.Context, name, subject string) iter.Seq2[*jetstream.RawStreamMsg, error] {
	return func(yield func(*jetstream.RawStreamMsg, error) bool) {
		stream, err := s.js.Stream(ctx, name)
		if err != nil {
			yield(nil, err)
			return
		}
		last := stream.CachedInfo().State.LastSeq
		next := uint64(1)
		for next <= last {
			m, err := stream.GetMsg(ctx, next, jetstream.WithGetMsgSubject(subject))
			if errors.Is(err, jetstream.ErrMsgNotFound) || (err == nil && m.Sequence > last) {
				return
			}
			if !yield(m, err) || err != nil {
				return
			}
			next = m.Sequence + 1
		}
	}
}

// EachWaiting hands over every message that is in the stream now, unless a
// processor acknowledges it first. It takes none out.
func (s *Stream) EachWaiting(ctx context.Context, each func(message []byte) error) error {
	partitions, err := s.states(ctx)
	if err != nil {
		return err
	}
	for p := range partition(len(partitions)) {
		for m, err := range s.stored(ctx, p.stream(), p.subject()) {
			if err != nil {
				return fmt.Errorf("read the stream: %w", err)
			}
			if err := each(m.Data); err != nil {
				return err
			}
		}
	}
	return nil
}

// HasMessages reports whether any message waits. None does if the stream does not exist.
func (s *Stream) HasMessages(ctx context.Context) (bool, error) {
	partitions, err := s.states(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return false, nil
	}
	return slices.ContainsFunc(partitions, func(p *jetstream.StreamInfo) bool { return p.State.Msgs > 0 }), err
}

// Put returns once a whole message is on the stream's disk.
func (s *Stream) Put(ctx context.Context, message []byte) error {
	_, err := s.js.Publish(ctx, partition(0).subject(), message)
	return err
}
