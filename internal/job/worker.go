package job

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"sluice/internal/lib/guard"
)

const (
	// heartbeat is also how often a Worker looks for jobs that other processes queued.
	heartbeat = time.Second
	// lease outlasts one heartbeat that times out.
	lease = 6 * time.Second
	// With pauses that double from a second up to maxPause, maxFailures ride out
	// an outage of five minutes.
	maxFailures = 12
	maxPause    = time.Minute
	sweepPause  = 5 * time.Second
)

// Config describes one kind of job. Every field but Persistent is required.
type Config struct {
	Queue *Queue
	Kind  string
	// AtOnce is how many jobs this process runs at a time.
	AtOnce int
	// Keep is how long a finished job, and its file, remain.
	Keep time.Duration
	// Persistent jobs are tried again however often they fail.
	Persistent bool
	// Work makes one attempt, and stops when its context ends. A *refusal.Error
	// fails the job with that detail, and a panic fails it too. After any other
	// error it is tried again.
	Work func(context.Context, *Attempt) error
}

// Worker runs the jobs of one kind.
type Worker struct {
	config Config
	wake   chan struct{}
}

// NewWorker returns a Worker that is not running yet.
func NewWorker(c Config) *Worker { return &Worker{c, make(chan struct{}, 1)} }

// Wake spares a job that was just queued the wait for the next look.
func (w *Worker) Wake() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// Run works until ctx ends, and then hands back the jobs that it holds.
func (w *Worker) Run(ctx context.Context) {
	var running sync.WaitGroup
	for range w.config.AtOnce {
		running.Go(func() { repeat(ctx, "start a job", heartbeat, w.wake, w.next) })
	}
	repeat(ctx, "delete expired jobs", sweepPause, nil, w.config.Queue.sweep)
	running.Wait()
}

// repeat pauses unless step has more to do. It logs an outage once, when it begins.
func repeat(ctx context.Context, task string, pause time.Duration, wake <-chan struct{}, step func(context.Context) (more bool, err error)) {
	for failing := false; ctx.Err() == nil; {
		var more bool
		err := guard.Run(func() (err error) {
			more, err = step(ctx)
			return err
		})
		if err != nil && !failing && ctx.Err() == nil {
			slog.Warn("a background task is failing, and will be retried", "task", task, "error", err)
		}
		if failing = err != nil; more && !failing {
			continue
		}
		select {
		case <-ctx.Done():
		case <-wake:
		case <-time.After(pause):
		}
	}
}
