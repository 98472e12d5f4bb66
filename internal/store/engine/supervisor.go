package engine

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/cenkalti/backoff/v7"

	"sluice/internal/lib/pace"
)

const (
	// pollInterval is short because the server's start waits on these polls.
	pollInterval = 10 * time.Millisecond
	// The wait before a restart doubles from minBackoff to maxBackoff. So an engine that
	// was killed is back at once, and one that cannot start does not spin.
	minBackoff = 50 * time.Millisecond
	maxBackoff = 2 * time.Second
	// steadyAfter is how long an instance must last for the backoff to start over.
	steadyAfter = 2 * time.Second
)

// engine is one of the three, as its supervisor sees it.
type engine interface {
	// prepare runs once, before the first launch.
	prepare(ctx context.Context) error
	// launch returns once the engine accepts logins, or leaves nothing running.
	launch(ctx context.Context) (instance, error)
}

// instance is one run of an engine, from its launch to its end.
type instance interface {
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

// keepAlive replaces each instance that stops working. When ctx ends it stops the current
// one, and returns how that went.
func keepAlive(ctx context.Context, e engine, current instance, log *slog.Logger) error {
	waits := &backoff.ExponentialBackOff{InitialInterval: minBackoff, Multiplier: 2, MaxInterval: maxBackoff}
	for {
		launched := time.Now()
		cause := current.wait(ctx)
		if ctx.Err() != nil {
			return current.stop()
		}
		log.Error("embedded engine stopped; restarting it", "err", cause)
		if err := current.stop(); err != nil {
			log.Warn("clean up after embedded engine", "err", err)
		}
		if time.Since(launched) > steadyAfter {
			waits.Reset()
		}
		current = relaunch(ctx, e, waits, log)
		if current == nil {
			return nil
		}
		log.Info("embedded engine restarted")
	}
}

// relaunch tries to launch an engine, with a wait before each attempt. It returns nil if
// ctx ends first.
func relaunch(ctx context.Context, e engine, waits backoff.BackOff, log *slog.Logger) instance {
	for pace.Sleep(ctx, waits.NextBackOff()) == nil {
		next, err := e.launch(ctx)
		if err == nil {
			return next
		}
		if ctx.Err() == nil {
			log.Error("embedded engine did not restart; trying again", "err", err)
		}
	}
	return nil
}

// errLoginRefused marks a failed login that waiting will not cure.
var errLoginRefused = errors.New("login with the password in " + stateFile + " was refused")

// waitFor polls check until it passes or a login is refused. After the timeout it
// returns check's last error.
func waitFor(ctx context.Context, timeout time.Duration, check func() error) error {
	deadline := time.Now().Add(timeout)
	return pace.Until(ctx, pollInterval, func() (bool, error) {
		err := check()
		if errors.Is(err, errLoginRefused) || time.Now().After(deadline) {
			return true, err
		}
		return err == nil, nil
	})
}
