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

// crowded says that the buffer should be left to events that nothing else keeps.
func (a *agent) crowded() bool { return a.buffer.size() > a.buffer.limit/2 }

// collect moves one step of events into the buffer, and reports whether more are ready.
func (a *agent) collect(ctx context.Context) (more bool, err error) {
	now, since := a.now().UnixMilli(), a.state.Account.Since
	if now < since.UnixMilli()-timeline.MaxSetback {
		return false, fmt.Errorf("the clock says %s, which is before the login; set it, or log in again", clock(a.now()))
	}
	var lines [][]byte
	out := timeline.Output{Since: since.UnixMilli(), Titles: a.Titles, Emit: func(e timeline.Event) error {
		lines = append(lines, seal(e))
		return nil
	}}
	// The cursors move in a copy, until the events are on disk.
	next, host := a.state, a.state.Account.DeviceName
	if err := next.Tracker.FollowClock(host, now, out); err != nil {
		return false, err
	}

	track := a.Source == SourceX11
	if !track {
		more, err = a.readActivityWatch(ctx, &next, now, out, &lines)
		// One that was there before is waited for: its watchers may still be recording.
		track = a.Source == SourceAuto && errors.Is(err, activitywatch.ErrAbsent) && len(next.Cursors) == 0
	}
	switch {
	case !track:
		a.stopTracker()
	case a.Display == "" && err != nil:
		err = fmt.Errorf("%w; install and start it, since there is no X11 desktop to track either", err)
	default:
		if a.tracker == nil {
			a.tracker = startTracker(a.Display, a.IdleAfter)
		}
		err = a.tracker.read(host, &next.Tracker, out)
		next.Source, next.ReadTo = "the X11 display "+a.Display, instant(next.Tracker.At)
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

func (a *agent) readActivityWatch(ctx context.Context, next *state, now int64, out timeline.Output, lines *[][]byte) (more bool, err error) {
	if a.crowded() && len(next.Cursors) > 0 {
		return false, nil
	}
	// The tracker has told of the time before.
	out.Since = max(out.Since, next.Tracker.At)
	before := len(*lines)
	r, err := a.ActivityWatch.Read(ctx, next.Cursors, now, out)
	if err != nil {
		*lines = (*lines)[:before]
		return false, err
	}
	next.Cursors, next.Source = r.Cursors, "ActivityWatch at "+a.ActivityWatch.URL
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
