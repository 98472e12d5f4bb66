// Package limit bounds how many callers do something at once, so that a flood of one
// kind of work leaves CPU, memory and connections for the others.
package limit

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"
)

// Config describes a Limiter. Only Running is required.
type Config struct {
	// Running is how many callers may work at once.
	Running int
	// Waiting is how many more may wait, and Patience is for how long. 0 sets no bound.
	Waiting  int
	Patience time.Duration
	// Busy is the error for a caller that is past either bound.
	Busy error
}

// Limiter lets callers work in the order in which they came. It is safe for concurrent use.
type Limiter struct {
	config Config
	// admitted counts the callers that run and those that wait.
	running, admitted *semaphore.Weighted
}

// New returns a Limiter with all its places free.
func New(c Config) *Limiter {
	return &Limiter{
		config:   c,
		running:  semaphore.NewWeighted(int64(c.Running)),
		admitted: semaphore.NewWeighted(int64(c.Running + c.Waiting)),
	}
}

// Do waits for a place, and holds it while work runs. If ctx ends first, Do returns its cause.
func (l *Limiter) Do(ctx context.Context, work func() error) error {
	if l.config.Waiting > 0 {
		if !l.admitted.TryAcquire(1) {
			return l.config.Busy
		}
		defer l.admitted.Release(1)
	}
	if l.config.Patience > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, l.config.Patience, l.config.Busy)
		defer cancel()
	}
	if l.running.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	defer l.running.Release(1)
	return work()
}
