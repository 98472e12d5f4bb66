// Package agent is the desktop agent. It reads ActivityWatch or an X11 display,
// keeps the events in a buffer on disk, and sends them. It links none of the server.
//
// The agent's work is a sync, which it repeats at an interval: collect new events
// into the buffer (collect.go), save how far it has read (state.go), and send what
// the buffer holds (deliver.go). How far it has read is a cursor.
//
// Events are on disk before a cursor moves past them, and leave the buffer only
// once the server has stored or rejected them. So a crash at any point repeats
// events, which the server counts once.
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
	"sluice/internal/lib/pace"
)

// The values of Config.Source.
const (
	// SourceAuto is ActivityWatch if it has ever been found, and until then X11.
	SourceAuto          = "auto"
	SourceActivityWatch = "activitywatch"
	SourceX11           = "x11"
)

const (
	// lastSyncTimeout is how long a stopping agent tries to send what it has. It is well
	// within the stopTimeout of the process that waits for it.
	lastSyncTimeout = 5 * time.Second
	// startTimeout is how long a starting agent waits for the folder's lock, which the
	// status command takes for a moment.
	startTimeout = time.Second
)

// Config says what an agent reads and sends.
type Config struct {
	Source        string
	ActivityWatch activitywatch.Server
	// Display is the X11 display, or "" if there is none to track.
	Display string
	// IdleAfter is how long the X11 tracker must see no input before it counts that
	// whole time as idle.
	IdleAfter time.Duration
	Titles    bool
	// Interval is the mean time between syncs.
	Interval time.Duration
	// Once ends the agent after one sync, with its problems as the error.
	Once bool
}

// agent is one run. Only one goroutine uses it.
type agent struct {
	Config
	folder Folder
	now    func() time.Time
	state  state
	buffer *buffer
	// tracker is nil until it is needed. It polls the display every pollInterval.
	tracker      *tracker
	pollInterval time.Duration
	// key is the device's. It is empty until the first send has fetched it.
	key string
	// failures counts the sends that have failed in a row, and skips is how many of
	// the coming syncs send nothing because of them.
	failures, skips int
	// sent and lost count the events of this run.
	sent, lost int
}

// Run syncs until the context ends or Stop is called.
func (f Folder) Run(ctx context.Context, c Config) error {
	if _, err := f.account(); err != nil {
		return err
	}
	lock, err := f.lock(ctx, startTimeout)
	if errors.Is(err, errLocked) {
		return errors.New("the agent is already running; see sluice-agent status, or end it with sluice-agent stop")
	}
	if err != nil {
		return err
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
		return a.once(ctx)
	}
	return a.loop(ctx)
}

func newAgent(f Folder, c Config) (*agent, error) {
	saved, err := load[state](f, stateFile)
	if errors.Is(err, errDamaged) {
		slog.Warn("starting over: ActivityWatch is read again, which counts nothing twice, and earlier losses are forgotten", "cause", err)
		saved.StartedOver = time.Now()
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	saved.Source, saved.ReadProblem = "", "" // so that this run logs them
	b, err := openBuffer(f)
	if err != nil {
		return nil, err
	}
	b.expect(saved)
	return &agent{Config: c, folder: f, now: time.Now, state: saved, buffer: b, pollInterval: defaultPollInterval}, nil
}

// once syncs one time, and returns a problem with reading or sending as its error.
func (a *agent) once(ctx context.Context) error {
	if err := a.sync(ctx); err != nil {
		return err
	}
	slog.Info("synced", "sent", a.sent, "waiting", a.folder.waiting(), "lost", a.lost)
	if problem := cmp.Or(a.state.SendProblem, a.state.ReadProblem); problem != "" {
		return errors.New(problem)
	}
	return nil
}

// loop syncs at the interval until it is stopped, and then one last time.
func (a *agent) loop(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		a.folder.awaitStop(ctx)
		stop()
	}()
	slog.Info("started", "titles", a.Titles, "every", a.Interval)
	for {
		err := a.sync(ctx)
		if errors.Is(err, errNotLoggedIn) {
			return err
		}
		if err != nil {
			slog.Error("cannot sync", "error", err)
		}
		if err := pace.Sleep(ctx, jitter(a.Interval)); err != nil {
			break
		}
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastSyncTimeout)
	defer cancel()
	a.skips = 0
	err := a.sync(last)
	slog.Info("stopped", "sent", a.sent, "waiting", a.folder.waiting(), "lost", a.lost)
	return err
}

// jitter varies an interval by up to a fifth either way, so that a fleet that started
// together does not sync together.
func jitter(mean time.Duration) time.Duration { return mean*4/5 + rand.N(mean*2/5+1) }

// sync returns an error only for trouble with the folder. Other problems go into the state.
func (a *agent) sync(ctx context.Context) error {
	if err := a.followLogin(); err != nil {
		return err
	}
	a.state.Titles = a.Titles
	a.checkBuffer()
	for {
		// 1. Collect. A long history comes in steps, until the buffer is half full.
		more, err := a.collect(ctx)
		if ctx.Err() == nil {
			a.report("read", &a.state.ReadProblem, err)
		}
		if more && !a.halfFull() {
			continue
		}
		// 2. Save the cursors before sending. After a crash, a cursor that lagged behind
		// what was sent could cut the same time into different events.
		err = a.save(a.buffer.segments)
		// 3. Send, even if the save failed: on a full disk, that frees the space.
		a.deliver(ctx)
		if err != nil {
			return err
		}
		// ActivityWatch keeps its history, so the rest can wait until there is room.
		if !more || a.halfFull() {
			return a.save(a.buffer.segments)
		}
	}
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
		a.state = state{}
		a.buffer.segments = nil
	case current.Since.Before(old.Since):
		a.state.Cursors = nil // the login asks for more history
	}
	a.state.Account = current
	a.state.RetryAt = time.Time{}
	a.key = ""
	a.failures, a.skips = 0, 0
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
