package stream

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"sluice/internal/lib/pace"
)

// depth is how full a partition is.
type depth struct {
	bytes, maxBytes int64
	// first is the sequence number of the oldest message, or of the next to come.
	first uint64
}

func (s *Stream) depth(p partition) (depth, error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	events, err := s.js.Stream(ctx, p.stream())
	if err != nil {
		return depth{}, err
	}
	info := events.CachedInfo()
	return depth{bytes: int64(info.State.Bytes), maxBytes: info.Config.MaxBytes, first: info.State.FirstSeq}, nil
}

// states describes every partition. It finds them by counting up until one is missing.
func (s *Stream) states(ctx context.Context) (all []*jetstream.StreamInfo, err error) {
	for p := partition(0); ; p++ {
		events, err := s.js.Stream(ctx, p.stream())
		if p > 0 && errors.Is(err, jetstream.ErrStreamNotFound) {
			return all, nil
		}
		if err != nil {
			return nil, fmt.Errorf("cannot reach JetStream: %w", err)
		}
		all = append(all, events.CachedInfo())
	}
}

// AwaitDrained returns once every message that is in the stream now has left it.
func (s *Stream) AwaitDrained(ctx context.Context) error {
	before, err := s.states(ctx)
	if err != nil {
		return err
	}
	return pace.Until(ctx, 100*time.Millisecond, func() (bool, error) {
		now, err := s.states(ctx)
		if err != nil {
			return false, err
		}
		for i := range min(len(before), len(now)) {
			if now[i].State.Msgs > 0 && now[i].State.FirstSeq <= before[i].State.LastSeq {
				return false, nil
			}
		}
		return true, nil
	})
}
