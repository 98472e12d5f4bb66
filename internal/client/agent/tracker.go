package agent

import (
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"sluice/internal/client/timeline"
	"sluice/internal/lib/pace"
)

// defaultPollInterval is well under timeline.PollGap, past which two samples do not join.
const defaultPollInterval = time.Second

// tracker does the work of ActivityWatch's window and absence watchers, on X11. It samples
// the display, and joins the samples into two lists of spans in memory: which window had
// the focus, and whether somebody was there. Package timeline makes the events from those.
// Instants and lengths are in milliseconds, as they are there.
type tracker struct {
	idleAfter int64
	stop      context.CancelFunc

	mu                sync.Mutex
	windows, presence []timeline.Span
	// last is the instant of the latest sample.
	last    int64
	problem error
}

// startTracker polls a display, and goes on trying while it is gone. It waits up to a
// second for the first sample, so that a display that hangs holds up only the polling.
func startTracker(name string, idleAfter, pollInterval time.Duration) *tracker {
	ctx, stop := context.WithCancel(context.Background())
	t := &tracker{idleAfter: idleAfter.Milliseconds(), stop: stop}
	sampled := make(chan struct{})
	go func() {
		d := &display{name: name}
		defer d.close()
		t.sample(d)
		close(sampled)
		for pace.Sleep(ctx, pollInterval) == nil {
			t.sample(d)
		}
	}()
	select {
	case <-sampled:
	case <-time.After(time.Second):
	}
	return t
}

func (t *tracker) sample(d *display) {
	// Read the clock first. If the machine sleeps during the poll, the sleep then falls
	// after the sample, and not inside it.
	now := time.Now().UnixMilli()
	window, idle, err := d.poll()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.problem = err
	if err == nil {
		t.record(now, idle, window)
	}
}

// record takes a sample: the window with the focus, and the time since the last input.
func (t *tracker) record(now, idle int64, window timeline.Label) {
	// If the clock was set back far, start afresh. If only a little, wait for it to catch up.
	if t.last > now+timeline.MaxSetback {
		t.windows, t.presence = nil, nil
	} else if t.last >= now {
		return
	}
	state := timeline.Present
	if idle >= t.idleAfter {
		state = timeline.Away
	}
	// Sleep and a jump of the clock look alike, and nothing reaches across either.
	afterGap := len(t.windows) == 0 || now-t.last > timeline.PollGap
	t.last = now
	if afterGap {
		t.windows = append(t.windows, timeline.Span{Start: now, End: now, Label: &window})
		t.presence = append(t.presence, timeline.Span{Start: now, End: now, Label: state})
		return
	}

	focused := &t.windows[len(t.windows)-1]
	focused.End = now
	if *focused.Label != window {
		t.windows = append(t.windows, timeline.Span{Start: now, End: now, Label: &window})
	}
	// Presence reaches only to the last input: what follows may yet turn out idle.
	current := &t.presence[len(t.presence)-1]
	current.End = max(current.End, now-idle)
	if current.Label != state {
		t.presence = append(t.presence, timeline.Span{Start: current.End, End: current.End, Label: state})
	}
	if state == timeline.Away {
		t.presence[len(t.presence)-1].End = now
	}
}

// read emits the events from the cursor up to where presence is known, and returns the
// last poll's problem. It forgets the spans that the cursor no longer needs.
func (t *tracker) read(host string, cursor *timeline.Cursor, out timeline.Output) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	forget := func(spans []timeline.Span) []timeline.Span {
		for len(spans) > 1 && spans[0].End < timeline.CellStart(cursor.At)-timeline.Margin {
			spans = spans[1:]
		}
		return spans
	}
	t.windows = forget(t.windows)
	t.presence = forget(t.presence)
	seen := &timeline.Timeline{
		Host:         host,
		Windows:      slices.Clone(t.windows),
		Presence:     slices.Clone(t.presence),
		WindowsKnown: t.last,
		TabsKnown:    math.MaxInt64, // X11 shows no tabs, so none are waited for
	}
	if err := cursor.Advance(seen, timeline.Latest(t.presence), out); err != nil {
		return err
	}
	return t.problem
}
