package directory

import (
	"context"
	"errors"
	"testing"

	"sluice/internal/lib/guard"
)

func TestAPanicInALoadFailsOnlyItsBatch(t *testing.T) {
	b := newBatcher(func(_ context.Context, _ uint32, keys []int) (map[int]int, error) {
		return map[int]int{keys[0]: 6 / keys[0]}, nil
	})
	if _, err := b.get(t.Context(), 0, 0); !errors.Is(err, guard.ErrPanicked) {
		t.Errorf("got %v, want %v", err, guard.ErrPanicked)
	}
	if found, err := b.get(t.Context(), 0, 2); err != nil || found[2] != 3 {
		t.Errorf("got %v and %v from the next batch", found, err)
	}
}
