// Package agent is the desktop agent. It reads ActivityWatch or an X11 display,
// keeps the events in a buffer on disk, and sends them. It links none of the server.
//
// Events are on disk before a cursor moves past them, and leave the buffer only
// once the server has settled them. So a crash at any point repeats events, which
// the server counts once.
package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"time"

	"sluice/internal/client/activitywatch"
)

// The values of Config.Source.
const (
	// SourceAuto is ActivityWatch if it has ever been found, and until then X11.
	SourceAuto          = "auto"
	SourceActivityWatch = "activitywatch"
	SourceX11           = "x11"
)

// farewell is how long a stopping agent tries to send what it has.
const farewell = 5 * time.Second

// Config says what an agent reads and sends.
type Config struct {
	Source        string
	ActivityWatch activitywatch.Server
	// Display is the X11 display, or "" if there is none to track.
	Display string
	// IdleAfter without input, the X11 tracker counts the time since as idle.
	IdleAfter time.Duration
	Titles    bool
	// Interval is the mean time between syncs.
	Interval time.Duration
	// Once ends the agent after one sync, with its problems as the error.
	Once bool
}

type agent struct {
	Config
	folder Folder
	now    func() time.Time
	state  state
	buffer *buffer
	// tracker is nil until it is needed.
	tracker *tracker
	key     string
	// failures in a row to send make the agent sit out skips syncs.
	failures, skips int
	// sent and lost count the events of this run.
	sent, lost int
}

// Run syncs until the context ends or Stop is called.
func (f Folder) Run(ctx context.Context, c Config) error {
	if _, err := f.account(); err != nil {
		return err
	}
	lock, err := f.lock(ctx, time.Second)
	if err != nil {
		return err
	}
	if lock == nil {
		return errors.New("the agent is already running; see sluice-agent status, or end it with sluice-agent stop")
	}
	defer lock.Close()
	if err := remove(f.path(stopFile)); err != nil {
		return err
	}
	a, err := newAgent(f, c)
	if err != nil {
		return err
	}
	defer a.stopTracker()
	if c.Once {
		if err := a.sync(ctx); err != nil {
			return err
		}
		slog.Info("synced", "sent", a.sent, "waiting", f.waiting(), "lost", a.lost)
		if problem := cmp.Or(a.state.SendProblem, a.state.ReadProblem); problem != "" {
			return errors.New(problem)
		}
		return nil
	}
	return a.loop(ctx)
}

func newAgent(f Folder, c Config) (a *agent, err error) {
	a = &agent{Config: c, folder: f, now: time.Now}
	if a.state, err = load[state](f, stateFile); errors.Is(err, errDamaged) {
		slog.Warn("starting over: ActivityWatch is read again, which counts nothing twice, and earlier losses are forgotten", "cause", err)
		a.state.StartedOver = a.now()
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	a.state.Source, a.state.ReadProblem = "", "" // so that this run logs them
	if a.buffer, err = openBuffer(f); err != nil {
		return nil, err
	}
	a.buffer.expect(a.state)
	return a, nil
}

func (a *agent) loop(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		a.folder.awaitStop(ctx)
		stop()
	}()
	slog.Info("started", "titles", a.Titles, "every", a.Interval)
	for running := true; running; running = pause(ctx, jitter(a.Interval)) {
		if err := a.sync(ctx); errors.Is(err, errNotLoggedIn) {
			return err
		} else if err != nil {
			slog.Error("cannot sync", "error", err)
		}
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewell)
	defer cancel()
	a.skips = 0
	err := a.sync(last)
	slog.Info("stopped", "sent", a.sent, "waiting", a.folder.waiting(), "lost", a.lost)
	return err
}

// jitter keeps a fleet that started together from syncing together.
func jitter(mean time.Duration) time.Duration { return mean*4/5 + rand.N(mean*2/5+1) }

// sync returns an error only for trouble with the folder. Other problems go into the state.
func (a *agent) sync(ctx context.Context) error {
	if err := a.followLogin(); err != nil {
		return err
	}
	a.state.Titles = a.Titles
	a.checkBuffer()
	for more := true; more; {
		var err error
		if more, err = a.collect(ctx); ctx.Err() == nil {
			a.report("read", &a.state.ReadProblem, err)
		}
		// ActivityWatch keeps its history, so that can wait for the buffer to empty.
		if more && !a.crowded() {
			continue
		}
		// Save first: a cursor that lagged behind what was sent could cut it differently.
		if err := a.save(a.buffer.segments); err != nil {
			a.deliver(ctx) // which may free the space
			return err
		}
		a.deliver(ctx)
		more = more && !a.crowded()
	}
	return a.save(a.buffer.segments)
}

// followLogin takes up a new login. What was recorded for another device is not sent.
func (a *agent) followLogin() error {
	current, err := a.folder.account()
	old := a.state.Account
	if err != nil || current.LoggedIn.Equal(old.LoggedIn) {
		return err
	}
	switch {
	case old.DeviceID != "" && old.DeviceID != current.DeviceID:
		if err := os.RemoveAll(a.buffer.dir); err != nil {
			return fmt.Errorf("discard the last login's events: %w", err)
		}
		a.stopTracker()
		a.state, a.buffer.segments = state{}, nil
	case current.Since.Before(old.Since):
		a.state.Cursors = nil
	}
	a.state.Account, a.state.RetryAt = current, time.Time{}
	a.key, a.failures, a.skips = "", 0, 0
	return nil
}

// report keeps a problem for status, and logs only when it begins and ends.
func (a *agent) report(verb string, problem *string, err error) {
	switch {
	case err == nil && *problem != "":
		slog.Info("can " + verb + " again")
	case err != nil && *problem == "" && !a.Once:
		slog.Warn("cannot "+verb+", and will keep trying", "error", err)
	}
	*problem = ""
	if err != nil {
		*problem = err.Error()
	}
}
