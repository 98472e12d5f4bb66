package job

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v7"

	"sluice/internal/lib/guard"
	"sluice/internal/lib/pace"
	"sluice/internal/lib/refusal"
)

// Attempt is one run of a job. Work may set its Output. It may also replace its Input, to
// drop what should not be kept once the job has completed.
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
	a.done.Progress = progress
	a.done.Rows = rows
}

// Begin is Report for work in steps, which it names.
func (a *Attempt) Begin(step string, progress float64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.done.Step = step
	a.done.Progress = progress
}

func (a *Attempt) progress() Tally {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.done
}

// runNext makes one attempt at the next job, if there is one.
func (w *Worker) runNext(ctx context.Context) (found bool, err error) {
	j, err := w.config.Queue.claim(ctx, w.config.Kind, w.config.Lease)
	if j == nil {
		return false, err
	}
	a := &Attempt{Job: j, queue: w.config.Queue}

	// The work and its heartbeat run side by side, and whichever ends first stops the other.
	held, stop := context.WithCancel(ctx)
	var beating sync.WaitGroup
	var beatPanic error
	beating.Go(func() {
		beatPanic = guard.Run(func() error {
			w.beat(held, a)
			return nil
		})
		stop()
	})
	outcome := w.work(held, a)
	interrupted := held.Err() != nil
	stop()
	beating.Wait()
	if beatPanic != nil {
		outcome = beatPanic
		interrupted = false
	}
	if errors.Is(outcome, guard.ErrPanicked) {
		slog.Error("a job panicked", "kind", a.Kind, "id", a.ID)
	}

	// If this fails, the lease runs out and the job is claimed again.
	err = w.settle(context.WithoutCancel(ctx), a, outcome, interrupted)
	if errors.Is(err, errLost) {
		return true, nil
	}
	return true, err
}

// beat renews the lease until ctx ends or the job is lost. It carries on through
// an outage, since the job stays this attempt's until another claims it.
func (w *Worker) beat(ctx context.Context, a *Attempt) {
	for pace.Sleep(ctx, w.config.Heartbeat) == nil {
		err := a.queue.renew(ctx, a.Job, w.config.Lease, a.progress())
		if errors.Is(err, errLost) {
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

// failed is an error that ends a job for good.
func failed(format string, args ...any) error {
	return refusal.New(refusal.Failed, "job_failed", format, args...)
}

// settle saves how an attempt ended.
func (w *Worker) settle(ctx context.Context, a *Attempt, outcome error, interrupted bool) error {
	reason, refused := refusal.As(outcome)
	switch {
	case outcome == nil:
		return a.queue.complete(ctx, a.Job, a.progress(), w.config.Keep)
	case interrupted || errors.Is(outcome, errLost):
		return a.queue.release(ctx, a.Job, 0)
	case refused:
		return a.queue.fail(ctx, a.Job, reason.Detail, w.config.Keep)
	}
	slog.Warn("a job failed, and will be tried again", "kind", a.Kind, "id", a.ID, "error", outcome)
	pause := w.pauseAfter(a.Failures)
	a.Failures++
	return a.queue.release(ctx, a.Job, pause)
}

// pauseAfter is how long a job waits when it fails after that many earlier failures.
// Those may have been in other processes, so the series is replayed from its start.
func (w *Worker) pauseAfter(failures int) time.Duration {
	pauses := backoff.ExponentialBackOff{InitialInterval: w.config.FirstPause, Multiplier: 2, MaxInterval: maxPause}
	for range min(failures, maxFailures) {
		pauses.NextBackOff()
	}
	return pauses.NextBackOff()
}
