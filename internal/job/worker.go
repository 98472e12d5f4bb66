package job

import (
	"cmp"
	"context"
	"sync"
	"time"

	"sluice/internal/lib/guard"
	"sluice/internal/lib/pace"
)

// With pauses that double from a second up to maxPause, maxFailures attempts ride out
// an outage of five minutes.
const (
	maxFailures = 12
	maxPause    = time.Minute
)

// Config describes one kind of job. Persistent and the timings are optional.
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

	// Heartbeat is how often an attempt renews its lease and saves its progress, and how
	// often an idle Worker looks for jobs that other processes queued. The default is a second.
	Heartbeat time.Duration
	// Lease is how long after its last heartbeat a job may be claimed again. The default
	// of six seconds outlasts one heartbeat that times out.
	Lease time.Duration
	// SweepEvery is how often expired jobs are deleted. The default is five seconds.
	SweepEvery time.Duration
	// FirstPause is the wait after a job's first failure. The default is a second.
	FirstPause time.Duration
}

// Worker runs the jobs of one kind.
type Worker struct {
	config Config
	wake   chan struct{}
}

// NewWorker returns a Worker that is not running yet.
func NewWorker(c Config) *Worker {
	c.Heartbeat = cmp.Or(c.Heartbeat, time.Second)
	c.Lease = cmp.Or(c.Lease, 6*time.Second)
	c.SweepEvery = cmp.Or(c.SweepEvery, 5*time.Second)
	c.FirstPause = cmp.Or(c.FirstPause, time.Second)
	return &Worker{config: c, wake: make(chan struct{}, 1)}
}

// Wake makes the Worker look for a job at once, instead of at its next heartbeat.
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
		running.Go(func() { repeat(ctx, "start a job", w.config.Heartbeat, w.wake, w.runNext) })
	}
	repeat(ctx, "delete expired jobs", w.config.SweepEvery, nil, w.config.Queue.sweep)
	running.Wait()
}

// repeat calls step until ctx ends. It calls it again at once if there is more to do,
// and otherwise after the pause or a signal on wake, whichever comes first.
func repeat(ctx context.Context, task string, pause time.Duration, wake <-chan struct{}, step func(context.Context) (more bool, err error)) {
	outage := pace.Outage{Task: task}
	for ctx.Err() == nil {
		var more bool
		err := guard.Run(func() (err error) {
			more, err = step(ctx)
			return err
		})
		outage.Report(ctx, err)
		if more && err == nil {
			continue
		}
		select {
		case <-ctx.Done():
		case <-wake:
		case <-time.After(pause):
		}
	}
}
