package stream

import (
	"errors"
	"testing"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/lib/guard"
)

func TestAPanicWhileCommittingFailsItsGroupAndHoldsNoRoom(t *testing.T) {
	// Without a connection, both measuring and publishing panic.
	c := (&Stream{written: 1}).NewCommitter()
	var b wire.Batch
	b.Add(1, 1, 1, &event.Event{Type: event.Activity, ID: []byte("a"), Timestamp: 1e12})
	for range 2 {
		if err := c.Commit(&b); !errors.Is(err, guard.ErrPanicked) {
			t.Fatalf("got %v, want a 500", err)
		}
	}
	if s := c.writers[0].shares; s.taken != 0 || len(s.held) != 0 {
		t.Errorf("got %+v, want no room taken", s)
	}
}
