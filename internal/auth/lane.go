package auth

import (
	"context"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/problem"
)

const (
	maxWaiting = 256
	maxWait    = 10 * time.Second
)

var errBusy = &problem.Error{
	Status: fasthttp.StatusTooManyRequests, Code: "too_many_logins", RetryAfter: 5,
	Detail: "too many people are signing in at once; try again in a few seconds",
}

// lane lets a few callers work at a time, and a bounded number wait. All that a
// stranger can ask for passes through one, so a flood leaves CPU, memory and
// Postgres connections for ingest.
type lane struct {
	running, admitted chan struct{}
}

func newLane(workers int) lane {
	return lane{make(chan struct{}, workers), make(chan struct{}, workers+maxWaiting)}
}

func (l lane) do(ctx context.Context, work func() error) error {
	select {
	case l.admitted <- struct{}{}:
		defer func() { <-l.admitted }()
	default:
		return errBusy
	}
	select {
	case l.running <- struct{}{}:
		defer func() { <-l.running }()
	case <-time.After(maxWait):
		return errBusy
	case <-ctx.Done():
		return ctx.Err()
	}
	return work()
}
