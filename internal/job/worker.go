package job

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"sluice/internal/lib/guard"
	"sluice/internal/lib/refusal"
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

// Attempt is one run of a job. Work may set its Output, and replace its Input by
// what is to remain of it.
type Attempt struct {
	*Job
	queue *Queue

	mu   sync.Mutex
	done Tally
}

// Report tells the requester, at the next heartbeat, how far the work has come.
func (a *Attempt) Report(progress float64, rows int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.done.Progress, a.done.Rows = progress, rows
}

// Begin is Report for work in steps, which it names.
func (a *Attempt) Begin(step string, progress float64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.done.Step, a.done.Progress = step, progress
}

func (a *Attempt) progress() Tally {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.done
}

// next runs one job, if there is one.
func (w *Worker) next(ctx context.Context) (found bool, err error) {
	j, err := w.config.Queue.claim(ctx, w.config.Kind, lease)
	if j == nil {
		return false, err
	}
	a := &Attempt{Job: j, queue: w.config.Queue}
	held, release := context.WithCancel(ctx)
	var beating sync.WaitGroup
	var beatErr error
	beating.Go(func() {
		beatErr = guard.Run(func() error {
			a.beat(held)
			return nil
		})
		release()
	})
	err = w.work(held, a)
	interrupted := held.Err() != nil
	release()
	beating.Wait()
	if beatErr != nil {
		err, interrupted = beatErr, false
	}
	if errors.Is(err, guard.ErrPanicked) {
		slog.Error("a job panicked", "kind", a.Kind, "id", a.ID)
	}
	// If this fails, the lease runs out and the job is claimed again.
	if err = w.settle(context.WithoutCancel(ctx), a, err, interrupted); errors.Is(err, ErrLost) {
		return true, nil
	}
	return true, err
}

// beat renews the lease until ctx ends or the job is lost. It carries on through
// an outage, since the job stays this attempt's until another claims it.
func (a *Attempt) beat(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(heartbeat):
		}
		if errors.Is(a.queue.renew(ctx, a.Job, lease, a.progress()), ErrLost) {
			return
		}
	}
}

func (w *Worker) work(ctx context.Context, a *Attempt) error {
	if a.Failures >= maxFailures && !w.config.Persistent {
		return failed("it was interrupted %d times; ask for it again", a.Failures)
	}
	return guard.Run(func() error { return w.config.Work(ctx, a) })
}

func failed(format string, args ...any) error {
	return &refusal.Error{Kind: refusal.Failed, Code: "job_failed", Detail: fmt.Sprintf(format, args...)}
}

// settle saves how an attempt ended.
func (w *Worker) settle(ctx context.Context, a *Attempt, outcome error, interrupted bool) error {
	reason, refused := refusal.As(outcome)
	switch {
	case outcome == nil:
		return a.queue.complete(ctx, a.Job, a.progress(), w.config.Keep)
	case interrupted || errors.Is(outcome, ErrLost):
		return a.queue.release(ctx, a.Job, 0)
	case refused:
		return a.queue.fail(ctx, a.Job, reason.Detail, w.config.Keep)
	}
	slog.Warn("a job failed, and will be tried again", "kind", a.Kind, "id", a.ID, "error", outcome)
	pause := min(time.Second<<min(a.Failures, maxFailures), maxPause)
	a.Failures++
	return a.queue.release(ctx, a.Job, pause)
}
