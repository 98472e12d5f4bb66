// Package pace is for code that waits and tries again. Every wait ends with its context,
// and a task that keeps failing is logged as one outage instead of at each attempt.
package pace

import (
	"cmp"
	"context"
	"log/slog"
	"time"
)

// Sleep waits for d. If ctx ends first, it returns ctx's error.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}

// Until calls done at once, and again after each pause, until it reports true or an error.
func Until(ctx context.Context, pause time.Duration, done func() (bool, error)) error {
	for {
		ok, err := done()
		if ok || err != nil {
			return err
		}
		if err := Sleep(ctx, pause); err != nil {
			return err
		}
	}
}

// Every calls attempt once in each interval, the first time after one, until ctx ends.
// Its failures are logged as an Outage of the task.
func Every(ctx context.Context, interval time.Duration, task string, attempt func(context.Context) error) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	outage := Outage{Task: task}
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			outage.Report(ctx, attempt(ctx))
		}
	}
}

// remindEvery keeps a long outage in the recent log without flooding it.
const remindEvery = time.Minute

// Outage logs a task's failures: when they begin, once a minute while they last, and
// when they end. It is for one goroutine.
type Outage struct {
	// Task says what is being tried, such as "record usage".
	Task string
	// Warning, if set, is logged in place of the general message.
	Warning string

	// warned is when the last warning was logged. It is zero while the task works.
	warned time.Time
}

// Report notes how an attempt went. A failure after ctx has ended is not an outage.
func (o *Outage) Report(ctx context.Context, err error) {
	switch {
	case err == nil && !o.warned.IsZero():
		slog.Info("a background task works again", "task", o.Task)
		o.warned = time.Time{}
	case err != nil && ctx.Err() == nil && time.Since(o.warned) >= remindEvery:
		slog.Warn(cmp.Or(o.Warning, "a background task is failing, and will be retried"), "task", o.Task, "error", err)
		o.warned = time.Now()
	}
}
