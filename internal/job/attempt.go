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
