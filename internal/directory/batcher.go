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

// These bound the size of one query, and the memory that waiting callers hold while
// Postgres is slow.
const (
	maxBatchKeys      = 10_000
	maxWaitingBatches = 16
)

var errBacklog = errors.New("too many look-ups are waiting for Postgres")

// batcher turns concurrent cache misses into few queries.
//
// Keys are loaded by group, such as an organization, and each group has at most one load
// in flight. Callers who come meanwhile add their keys to the next batch, and all get its
// result. Nobody joins a load that has begun, so a caller sees whatever was committed
// before it asked.
type batcher[K comparable, V any] struct {
	load loadFunc[K, V]

	mu sync.Mutex
	// waiting has an entry for each group whose goroutine is running.
	waiting map[uint32][]*batch[K, V]
}

// loadFunc reads a batch of one group's keys. It leaves out those that do not exist.
type loadFunc[K comparable, V any] func(ctx context.Context, group uint32, keys []K) (map[K]V, error)

type batch[K comparable, V any] struct {
	keys     map[K]struct{}
	deadline time.Time // of the last caller to join
	done     chan struct{}
	found    map[K]V
	err      error
}

func newBatcher[K comparable, V any](load loadFunc[K, V]) *batcher[K, V] {
	return &batcher[K, V]{load: load, waiting: map[uint32][]*batch[K, V]{}}
}

// get returns a map, shared with other callers, that holds the keys that exist.
func (b *batcher[K, V]) get(ctx context.Context, group uint32, keys ...K) (map[K]V, error) {
	ctx, cancel := context.WithTimeout(ctx, pg.CallTimeout)
	defer cancel()
	next, err := b.join(group, keys)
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

// join adds keys to the group's last waiting batch, or to a new one if that is full.
func (b *batcher[K, V]) join(group uint32, keys []K) (*batch[K, V], error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	queue, running := b.waiting[group]
	if len(queue) == 0 || len(queue[len(queue)-1].keys)+len(keys) > maxBatchKeys {
		if len(queue) == maxWaitingBatches {
			return nil, errBacklog
		}
		queue = append(queue, &batch[K, V]{keys: map[K]struct{}{}, done: make(chan struct{})})
		b.waiting[group] = queue
	}
	next := queue[len(queue)-1]
	next.deadline = time.Now().Add(pg.CallTimeout)
	for _, k := range keys {
		next.keys[k] = struct{}{}
	}
	if !running {
		go b.drain(group)
	}
	return next, nil
}

// drain loads the group's batches one after another, until none is waiting.
func (b *batcher[K, V]) drain(group uint32) {
	for {
		next := b.take(group)
		if next == nil {
			return
		}
		// Not a caller's context: one who leaves must not fail the others.
		ctx, cancel := context.WithDeadline(context.Background(), next.deadline)
		next.err = guard.Run(func() (err error) {
			next.found, err = b.load(ctx, group, slices.Collect(maps.Keys(next.keys)))
			return err
		})
		cancel()
		close(next.done)
	}
}

func (b *batcher[K, V]) take(group uint32) *batch[K, V] {
	b.mu.Lock()
	defer b.mu.Unlock()
	queue := b.waiting[group]
	if len(queue) == 0 {
		delete(b.waiting, group)
		return nil
	}
	next := queue[0]
	b.waiting[group] = slices.Delete(queue, 0, 1)
	return next
}
