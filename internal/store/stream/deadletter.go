package stream

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"sluice/internal/event/wire"
)

const (
	reasonHeader = "Sluice-Reason"
	// maxReasonBytes fits the room that wire.MaxMessageBytes leaves for headers.
	maxReasonBytes = 500
)

// DeadLetter is a message that could not be inserted.
type DeadLetter struct {
	ID     uint64
	At     time.Time
	Reason string
	Data   []byte
}

// Bury moves m to the dead-letter stream, without the runs for which barred is true.
// After an error m is still unacknowledged.
func (s *Stream) Bury(ctx context.Context, m Message, reason string, barred func(wire.Key) bool) error {
	data, _ := wire.Without(m.Data(), barred)
	if err := s.AddDeadLetter(ctx, data, reason); err != nil {
		return err
	}
	return m.Ack()
}

// AddDeadLetter stores data as a dead letter, unless it is nil.
func (s *Stream) AddDeadLetter(ctx context.Context, data []byte, reason string) error {
	if data == nil {
		return nil
	}
	letter := nats.NewMsg(deadSubject)
	letter.Data = data
	if len(letter.Data) <= wire.MaxMessageBytes { // a larger one leaves no room for a header
		reason = strings.Join(strings.Fields(reason), " ")
		letter.Header.Set(reasonHeader, strings.ToValidUTF8(reason[:min(len(reason), maxReasonBytes)], ""))
	}
	if _, err := s.js.PublishMsg(ctx, letter); err != nil {
		return fmt.Errorf("store a dead letter: %w", err)
	}
	return nil
}

// ScrubDeadLetters takes the runs for which barred is true out of the dead letters.
// What remains of a letter gets a new ID. One that cannot be read is left as it is.
func (s *Stream) ScrubDeadLetters(ctx context.Context, barred func(wire.Key) bool) error {
	for letter, err := range s.DeadLetters(ctx) {
		if err != nil {
			return err
		}
		rest, changed := wire.Without(letter.Data, barred)
		if !changed {
			continue
		}
		if err := s.AddDeadLetter(ctx, rest, letter.Reason); err != nil {
			return err
		}
		if err := s.Discard(ctx, letter); err != nil {
			return err
		}
	}
	return nil
}

// DeadLetters yields the dead letters that exist when it starts, oldest first.
func (s *Stream) DeadLetters(ctx context.Context) iter.Seq2[DeadLetter, error] {
	return func(yield func(DeadLetter, error) bool) {
		for m, err := range s.stored(ctx, deadStream, deadSubject) {
			if err != nil {
				yield(DeadLetter{}, fmt.Errorf("read the dead letters: %w", err))
				return
			}
			if !yield(DeadLetter{ID: m.Sequence, At: m.Time, Reason: m.Header.Get(reasonHeader), Data: m.Data}, nil) {
				return
			}
		}
	}
}

// Replay puts a dead letter back on the stream. If it still cannot be inserted
// it becomes a dead letter again, with a new ID.
func (s *Stream) Replay(ctx context.Context, letter DeadLetter) error {
	if err := s.Put(ctx, letter.Data); err != nil {
		return fmt.Errorf("replay dead letter %d: %w", letter.ID, err)
	}
	return s.Discard(ctx, letter)
}

// Discard deletes a dead letter for good, and overwrites its bytes.
func (s *Stream) Discard(ctx context.Context, letter DeadLetter) error {
	dead, err := s.js.Stream(ctx, deadStream)
	if err == nil {
		err = dead.SecureDeleteMsg(ctx, letter.ID)
	}
	if err != nil {
		return fmt.Errorf("delete dead letter %d: %w", letter.ID, err)
	}
	return nil
}
