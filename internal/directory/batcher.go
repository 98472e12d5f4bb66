package directory

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"sluice/internal/lib/guard"
	"sluice/internal/store/pg"
)

const (
	maxBatchKeys      = 10_000
	maxWaitingBatches = 16
)

var errBacklog = errors.New("too many look-ups are waiting for Postgres")

// batcher turns concurrent cache misses into few queries. Each lane has one load
// in flight, and callers who come meanwhile share the next. Nobody joins a load
// that has begun, so a caller sees whatever was committed before it asked.
type batcher[K comparable, V any] struct {
	load func(ctx context.Context, lane uint32, keys []K) (map[K]V, error)

	mu sync.Mutex
	// waiting has an entry for each lane whose goroutine is running.
	waiting map[uint32][]*batch[K, V]
}

type batch[K comparable, V any] struct {
	keys     map[K]struct{}
	deadline time.Time // of the last caller to join
	done     chan struct{}
	found    map[K]V
	err      error
}

func newBatcher[K comparable, V any](load func(context.Context, uint32, []K) (map[K]V, error)) *batcher[K, V] {
	return &batcher[K, V]{load: load, waiting: map[uint32][]*batch[K, V]{}}
}

// get returns a map, shared with other callers, that holds the keys that exist.
func (b *batcher[K, V]) get(ctx context.Context, lane uint32, keys ...K) (map[K]V, error) {
	ctx, cancel := context.WithTimeout(ctx, pg.CallTimeout)
	defer cancel()
	next, err := b.join(lane, keys)
	if err != nil {
		return nil, err
	}
	select {
	case <-next.done:
		return next.found, next.err
	case <-ctx.Done():
		return nil, fmt.Errorf("wait for Postgres: %w", ctx.Err())
	}
}

func (b *batcher[K, V]) join(lane uint32, keys []K) (*batch[K, V], error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	queue, running := b.waiting[lane]
	if len(queue) == 0 || len(queue[len(queue)-1].keys)+len(keys) > maxBatchKeys {
		if len(queue) == maxWaitingBatches {
			return nil, errBacklog
		}
		queue = append(queue, &batch[K, V]{keys: map[K]struct{}{}, done: make(chan struct{})})
		b.waiting[lane] = queue
	}
	next := queue[len(queue)-1]
	next.deadline = time.Now().Add(pg.CallTimeout)
	for _, k := range keys {
		next.keys[k] = struct{}{}
	}
	if !running {
		go b.drain(lane)
	}
	return next, nil
}

func (b *batcher[K, V]) drain(lane uint32) {
	for next := b.take(lane); next != nil; next = b.take(lane) {
		// Not a caller's context: one who leaves must not fail the others.
		ctx, cancel := context.WithDeadline(context.Background(), next.deadline)
		next.err = guard.Run(func() (err error) {
			next.found, err = b.load(ctx, lane, slices.Collect(maps.Keys(next.keys)))
			return err
		})
		cancel()
		close(next.done)
	}
}

func (b *batcher[K, V]) take(lane uint32) *batch[K, V] {
	b.mu.Lock()
	defer b.mu.Unlock()
	queue := b.waiting[lane]
	if len(queue) == 0 {
		delete(b.waiting, lane)
		return nil
	}
	next := queue[0]
	b.waiting[lane] = slices.Delete(queue, 0, 1)
	return next
}
