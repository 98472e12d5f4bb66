package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"sluice/internal/client/activitywatch"
	"sluice/internal/client/timeline"
)

// halfFull reports whether to stop reading ActivityWatch, which keeps its own history.
// The other half of the buffer is left for events that exist nowhere else.
func (a *agent) halfFull() bool { return a.buffer.size() > a.buffer.limit/2 }

// collect moves one step of events into the buffer, and reports whether more are ready.
func (a *agent) collect(ctx context.Context) (more bool, err error) {
	now := a.now().UnixMilli()
	since := a.state.Account.Since.UnixMilli()
	if now < since-timeline.MaxSetback {
		return false, fmt.Errorf("the clock says %s, which is before the login; set it, or log in again", localTime(a.now()))
	}
	var lines [][]byte
	out := timeline.Output{Since: since, Titles: a.Titles, Emit: func(e timeline.Event) error {
		lines = append(lines, seal(e))
		return nil
	}}
	// The cursors move in a copy, until the events are on disk.
	next := a.state
	host := a.state.Account.DeviceName
	if err := next.Tracker.FollowClock(host, now, out); err != nil {
		return false, err
	}

	track := a.Source == SourceX11
	if !track {
		before := len(lines)
		more, err = a.readActivityWatch(ctx, &next, now, out)
		if err != nil {
			lines = lines[:before] // the cursors have not moved, so these will come again
		}
		// If ActivityWatch was ever read, wait for it to return: its watchers may still be recording.
		track = a.Source == SourceAuto && errors.Is(err, activitywatch.ErrAbsent) && len(next.Cursors) == 0
	}
	switch {
	case !track:
		a.stopTracker()
	case a.Display == "" && err != nil:
		err = fmt.Errorf("%w; install and start it, since there is no X11 desktop to track either", err)
	default:
		if a.tracker == nil {
			a.tracker = startTracker(a.Display, a.IdleAfter, a.pollInterval)
		}
		err = a.tracker.read(host, &next.Tracker, out)
		next.Source = "the X11 display " + a.Display
		next.ReadTo = instant(next.Tracker.At)
	}
	err = errors.Join(err, next.Tracker.EndSession(host, now, out))

	a.buffer.origin = origin{Tracked: track, Cursors: a.state.Cursors}
	dropped, failure := a.buffer.add(lines)
	if failure != nil {
		return false, fmt.Errorf("write to the buffer: %w", failure)
	}
	if dropped > 0 {
		slog.Warn("the buffer is full, so its oldest events were dropped", "events", dropped)
	}
	if next.Source != a.state.Source {
		slog.Info("reading", "from", next.Source)
	}
	next.Dropped += dropped
	a.lost += dropped
	a.state = next
	return more, err
}

// readActivityWatch emits one step of events. If that succeeds, it moves the cursors in next.
func (a *agent) readActivityWatch(ctx context.Context, next *state, now int64, out timeline.Output) (more bool, err error) {
	if a.halfFull() && len(next.Cursors) > 0 {
		return false, nil
	}
	// The X11 tracker has already reported the time up to its cursor.
	out.Since = max(out.Since, next.Tracker.At)
	r, err := a.ActivityWatch.Read(ctx, next.Cursors, now, out)
	if err != nil {
		return false, err
	}
	next.Cursors = r.Cursors
	next.Source = "ActivityWatch at " + a.ActivityWatch.URL
	if len(r.Browsers) > 0 {
		next.Source += ", with tabs from " + strings.Join(r.Browsers, " and ")
	} else {
		next.Source += ", without sites (add its browser extension)"
	}
	if r.Unwatched {
		next.Source += ", without idle time (start aw-watcher-afk)"
	}
	var furthest int64
	for _, c := range r.Cursors {
		furthest = max(furthest, c.At)
	}
	next.ReadTo = instant(furthest)
	return r.More, nil
}

// instant keeps 0 as the zero time, which stands for "never".
func instant(milliseconds int64) time.Time {
	if milliseconds == 0 {
		return time.Time{}
	}
	return time.UnixMilli(milliseconds)
}

func (a *agent) stopTracker() {
	if a.tracker != nil {
		a.tracker.stop()
		a.tracker = nil
	}
}
