// Package guard keeps a panic to the request or the job that caused it. In Go, a
// panic that nothing recovers ends the whole process, and a handler's recover
// does not reach the goroutines that it starts. So each of those runs its work
// through Run, or belongs to a Group.
package guard

import (
	"context"
	"log/slog"
	"runtime/debug"

	"golang.org/x/sync/errgroup"

	"sluice/internal/lib/refusal"
)

// ErrPanicked is a 500 to a request, and fails a job. It tells nothing of the cause.
var ErrPanicked = refusal.New(refusal.Failed, "internal", "the server failed on this request; its log says why")

// Run returns what work does. If work panics, Run logs the cause and the stack,
// and returns ErrPanicked. Work must release its locks with defer.
func Run(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			slog.Error("recovered from a panic", "panic", cause, "stack", string(debug.Stack()))
			err = ErrPanicked
		}
	}()
	return work()
}

// Group is an errgroup.Group whose goroutines work through Run.
type Group struct{ group *errgroup.Group }

// WithContext returns a Group, and a context that ends with its first error.
func WithContext(ctx context.Context) (Group, context.Context) {
	group, ctx := errgroup.WithContext(ctx)
	return Group{group}, ctx
}

// Go starts work in a goroutine.
func (g Group) Go(work func() error) { g.group.Go(func() error { return Run(work) }) }

// Wait waits for all the goroutines, and returns the first error.
func (g Group) Wait() error { return g.group.Wait() }
