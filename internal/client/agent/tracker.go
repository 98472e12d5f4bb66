package agent

import (
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"sluice/internal/client/timeline"
)

const pollInterval = time.Second

// tracker does the work of ActivityWatch's window and absence watchers. Its
// instants are those of package timeline.
type tracker struct {
	idleAfter int64
	stop      context.CancelFunc

	mu                sync.Mutex
	windows, presence []timeline.Span
	// last is the instant of the latest sample.
	last    int64
	problem error
}

// startTracker polls a display, and goes on trying while it is gone. A display
// that hangs holds up only the polling.
func startTracker(name string, idleAfter time.Duration) *tracker {
	ctx, stop := context.WithCancel(context.Background())
	t := &tracker{idleAfter: idleAfter.Milliseconds(), stop: stop}
	polled := make(chan struct{}, 1)
	go func() {
		d := display{name: name}
		defer d.close()
		for running := true; running; running = pause(ctx, pollInterval) {
			// A sleep during the poll then falls after the sample, and not inside it.
			now := time.Now().UnixMilli()
			window, idle, err := d.poll()
			t.mu.Lock()
			if t.problem = err; err == nil {
				t.record(now, idle, window)
			}
			t.mu.Unlock()
			select {
			case polled <- struct{}{}:
			default:
			}
		}
	}()
	select {
	case <-polled:
	case <-time.After(pollInterval):
	}
	return t
}

// record takes a sample: the window with the focus, and the time since the last input.
func (t *tracker) record(now, idle int64, window timeline.Label) {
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
	broken := len(t.windows) == 0 || now-t.last > timeline.PollGap
	t.last = now
	if broken {
		t.windows = append(t.windows, timeline.Span{Start: now, End: now, Label: &window})
		t.presence = append(t.presence, timeline.Span{Start: now, End: now, Label: state})
		return
	}

	focused := &t.windows[len(t.windows)-1]
	if focused.End = now; *focused.Label != window {
		t.windows = append(t.windows, timeline.Span{Start: now, End: now, Label: &window})
	}
	// Presence reaches only to the last input: what follows may yet turn out idle.
	current := &t.presence[len(t.presence)-1]
	if current.End = max(current.End, now-idle); current.Label != state {
		t.presence = append(t.presence, timeline.Span{Start: current.End, End: current.End, Label: state})
	}
	if state == timeline.Away {
		t.presence[len(t.presence)-1].End = now
	}
}

// read emits what has settled since the cursor, and returns the last poll's problem.
func (t *tracker) read(host string, cursor *timeline.Cursor, out timeline.Output) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	forget := func(spans []timeline.Span) []timeline.Span {
		for len(spans) > 1 && spans[0].End < timeline.CellStart(cursor.At)-timeline.Margin {
			spans = spans[1:]
		}
		return spans
	}
	t.windows, t.presence = forget(t.windows), forget(t.presence)
	seen := &timeline.Timeline{
		Host: host, Windows: slices.Clone(t.windows), Presence: slices.Clone(t.presence),
		WindowsKnown: t.last, TabsKnown: math.MaxInt64,
	}
	if err := cursor.Advance(seen, timeline.Latest(t.presence), out); err != nil {
		return err
	}
	return t.problem
}
