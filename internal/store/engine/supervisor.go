package engine

import (
	"context"
	"errors"
	"log/slog"
	"time"
)

const (
	pollInterval = 10 * time.Millisecond
	minBackoff   = 50 * time.Millisecond
	maxBackoff   = 2 * time.Second
	// steadyAfter is how long a life must last for the backoff to start over.
	steadyAfter = 2 * time.Second
)

// engine is one of the three, as its supervisor sees it.
type engine interface {
	// prepare runs once, before the first launch.
	prepare(ctx context.Context) error
	// launch returns once the engine accepts logins, or leaves nothing running.
	launch(ctx context.Context) (life, error)
}

// life is an engine from one launch to its end.
type life interface {
	// wait returns why the engine stopped working, or nil once ctx is done.
	wait(ctx context.Context) error
	// stop ends the engine, cleanly if it still can, and frees what it held.
	stop() error
}

// supervisor keeps one engine running until it is stopped.
type supervisor struct {
	cancel context.CancelFunc
	done   chan error
}

// supervise launches an engine. Only this first launch can fail; later ones
// are retried without end.
func supervise(ctx context.Context, e engine, log *slog.Logger) (*supervisor, error) {
	if err := e.prepare(ctx); err != nil {
		return nil, err
	}
	first, err := e.launch(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	s := &supervisor{cancel: cancel, done: make(chan error, 1)}
	go func() { s.done <- keepAlive(ctx, e, first, log) }()
	return s, nil
}

func (s *supervisor) stop() error {
	s.cancel()
	return <-s.done
}

func keepAlive(ctx context.Context, e engine, current life, log *slog.Logger) error {
	backoff := minBackoff
	for {
		born := time.Now()
		cause := current.wait(ctx)
		if ctx.Err() != nil {
			return current.stop()
		}
		log.Error("embedded engine stopped; restarting it", "err", cause)
		if err := current.stop(); err != nil {
			log.Warn("clean up after embedded engine", "err", err)
		}
		if time.Since(born) > steadyAfter {
			backoff = minBackoff
		}

		for current = nil; current == nil; backoff = min(2*backoff, maxBackoff) {
			select {
			case <-ctx.Done():
				return nil
			case <-time.After(backoff):
			}
			next, err := e.launch(ctx)
			if err == nil {
				current = next
			} else if ctx.Err() == nil {
				log.Error("embedded engine did not restart; trying again", "err", err)
			}
		}
		log.Info("embedded engine restarted")
	}
}

// errLoginRefused marks a failed login that waiting will not cure.
var errLoginRefused = errors.New("login with the password in " + stateFile + " was refused")

// waitFor polls check until it passes or a login is refused. When patience runs
// out it returns check's last error.
func waitFor(ctx context.Context, patience time.Duration, check func() error) error {
	deadline := time.Now().Add(patience)
	for {
		err := check()
		if err == nil || errors.Is(err, errLoginRefused) || time.Now().After(deadline) {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pollInterval):
		}
	}
}
