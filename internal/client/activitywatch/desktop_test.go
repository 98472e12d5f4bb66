package activitywatch

import (
	"math/rand/v2"
	"time"

	"sluice/internal/client/activitywatch/standin"
)

// desktop is somebody at a machine, and its three watchers with their default settings.
type desktop struct {
	*rand.Rand
	server *standin.Server

	now, lastInput, backAt time.Time
	window, tab            standin.Data

	reportedAway                bool
	reportedTab                 standin.Data
	nextPresence, nextTab       time.Time
	queuedWindow, queuedAbsence standin.Event
}

const awayAfter = 3 * time.Minute

var pages = []standin.Data{
	{Title: "Claude", URL: "https://claude.ai/new"}, {Title: "News", URL: "https://example.com/"},
	{Title: "secret", URL: "https://secret.example/", Incognito: true},
}

func newDesktop(seed uint64, server *standin.Server) *desktop {
	return &desktop{Rand: rand.New(rand.NewPCG(seed, 0)), server: server, now: nine, lastInput: nine, window: standin.Data{App: "code"}, tab: pages[0]}
}

// live passes some time, a poll of the window watcher at a time.
func (d *desktop) live(length time.Duration) {
	end := d.now.Add(length)
	for d.now.Before(end) {
		d.now = d.now.Add(time.Second + d.upTo(50*time.Millisecond))
		if d.now.After(d.backAt) {
			d.work()
		}
		d.queue(standin.Windows, &d.queuedWindow, standin.Event{Start: d.now, End: d.now, Data: d.window}, 2*time.Second)
		if d.now.After(d.nextPresence) {
			d.nextPresence = d.now.Add(5 * time.Second)
			d.watchPresence()
		}
		if d.now.After(d.nextTab) {
			d.nextTab = d.now.Add(time.Minute)
			d.watchTab()
		}
	}
}

func (d *desktop) upTo(limit time.Duration) time.Duration {
	return time.Duration(d.Int64N(int64(limit)))
}

func (d *desktop) work() {
	d.lastInput = d.now.Add(-d.upTo(time.Second))
	switch n := d.IntN(2000); {
	case n < 1: // the machine sleeps
		d.now = d.now.Add(d.upTo(50 * time.Minute))
	case n < 6:
		d.backAt = d.now.Add(d.upTo(8 * time.Minute))
	case n < 7:
		d.backAt = d.now.Add(d.upTo(45 * time.Minute))
	case n < 60:
		d.window = standin.Data{App: "code", Title: []string{"", "a.go", "b.go"}[d.IntN(3)]}
	case n < 70: // a window that the extension cannot see
		d.window = standin.Data{App: "chrome", Title: []string{"secret - Chrome", "secret - Chrome (Incognito)"}[d.IntN(2)]}
	case n < 140:
		d.tab = pages[d.IntN(len(pages))]
		d.window = standin.Data{App: "chrome", Title: d.tab.Title + " - Chrome"}
		// The extension hears of another tab at once, and of a followed link only later.
		if d.IntN(2) == 0 {
			d.watchTab()
		}
	}
}

// queue holds heartbeats back for ten seconds, as the watchers' client does.
func (d *desktop) queue(bucket string, held *standin.Event, beat standin.Event, pulse time.Duration) {
	if held.Absorb(beat, pulse) && held.End.Sub(held.Start) < 10*time.Second {
		return
	}
	if !held.Start.IsZero() {
		d.server.Heartbeat(bucket, *held, pulse)
	}
	*held = beat
}

func (d *desktop) watchPresence() {
	input := d.lastInput.Add(d.upTo(3 * time.Millisecond))
	ping := func(away bool, start, end time.Time) {
		data := map[bool]standin.Data{false: standin.Here, true: standin.Away}[away]
		d.queue(standin.Presence, &d.queuedAbsence, standin.Event{Start: start, End: end, Data: data}, awayAfter+5*time.Second)
	}
	away, after := d.now.Sub(input) >= awayAfter, input.Add(time.Millisecond)
	if away != d.reportedAway {
		ping(d.reportedAway, input, input)
	}
	d.reportedAway = away
	if away {
		ping(true, after, d.now)
	} else {
		ping(false, after, after)
	}
}

func (d *desktop) watchTab() {
	const pulse = 80 * time.Second
	if before := d.now.Add(-time.Millisecond); d.reportedTab.URL != "" && d.reportedTab != d.tab {
		d.server.Heartbeat(standin.Tabs, standin.Event{Start: before, End: before, Data: d.reportedTab}, pulse)
	}
	d.reportedTab = d.tab
	d.server.Heartbeat(standin.Tabs, standin.Event{Start: d.now, End: d.now, Data: d.tab}, pulse)
}
