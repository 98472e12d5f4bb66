package activitywatch

import (
	"cmp"
	"errors"
	"flag"
	"maps"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/client/activitywatch/standin"
	"sluice/internal/client/timeline"
)

var seeds = flag.Uint64("seeds", 8, "how many simulated desktops to read")

// stored keeps events as the server does: the longest of each, and of a session's ends.
type stored map[string]timeline.Event

func (s stored) add(events ...timeline.Event) {
	for _, e := range events {
		key := e.ID + e.Timestamp
		if e.Type == "session_end" {
			key = e.SessionID
		}
		e.WindowTitle = ""
		if e.Duration >= s[key].Duration {
			s[key] = e
		}
	}
}

func (s stored) sorted() []timeline.Event {
	return slices.SortedFunc(maps.Values(s), func(a, b timeline.Event) int {
		return cmp.Or(cmp.Compare(a.Timestamp, b.Timestamp), cmp.Compare(a.ID, b.ID))
	})
}

// seconds sums by type, and fails the test if any time is told twice.
func (s stored) seconds(t *testing.T) map[string]float64 {
	t.Helper()
	sums, reached := map[string]float64{}, int64(0)
	for _, e := range s.sorted() {
		sums[e.Type] += e.Duration
		if at, _ := time.Parse(time.RFC3339, e.Timestamp); e.Type == "activity" || e.Type == "idle" {
			if at.UnixMilli() < reached {
				t.Fatalf("%+v overlaps the event before it, which ends at %s", e, timeline.Timestamp(reached))
			}
			reached = at.UnixMilli() + int64(math.Round(e.Duration*1000))
		}
	}
	return sums
}

func (s stored) wantSame(t *testing.T, what string, want stored) {
	t.Helper()
	for _, key := range slices.Concat(slices.Sorted(maps.Keys(s)), slices.Sorted(maps.Keys(want))) {
		if s[key] != want[key] {
			t.Fatalf("%s:\ngot  %+v\nwant %+v", what, s[key], want[key])
		}
	}
}

// follower is an agent without the sending.
type follower struct {
	url     string
	since   time.Time
	cursors map[string]timeline.Cursor
	stored
}

func follow(server *standin.Server, since time.Time) *follower {
	return &follower{url: server.URL, since: since, stored: stored{}}
}

func (f *follower) read(t *testing.T, now time.Time) *follower {
	t.Helper()
	out := timeline.Output{Since: f.since.UnixMilli(), Titles: true, Emit: func(e timeline.Event) error {
		if strings.Contains(string(e.Line()), "secret") {
			t.Errorf("a private window leaks: %s", e.Line())
		}
		f.add(e)
		return nil
	}}
	for {
		r, err := Server{URL: f.url}.Read(t.Context(), f.cursors, now.UnixMilli(), out)
		if err != nil {
			t.Fatal(err)
		}
		f.cursors = r.Cursors
		if !r.More {
			return f
		}
	}
}

func TestReadingInAnyStepsOrAgainGivesTheSameEvents(t *testing.T) {
	for seed := range *seeds {
		server := standin.New(t)
		d, inSteps, imported, last := newDesktop(seed, server), follow(server, nine), stored{}, stored{}
		importNow := func() {
			events, err := converted(string(server.Export()), ExportOptions{Titles: d.IntN(2) == 0})
			if err != nil {
				t.Fatal(err)
			}
			clear(last)
			last.add(events...)
			imported.add(events...)
		}
		for d.now.Before(nine.Add(4 * time.Hour)) {
			d.live([]time.Duration{30 * time.Second, d.upTo(15 * time.Minute)}[d.IntN(2)])
			inSteps.read(t, d.now)
			if d.IntN(6) == 0 {
				importNow()
			}
		}
		d.backAt = d.now.Add(time.Hour)
		d.live(40 * time.Minute)
		inSteps.read(t, d.now).read(t, d.now)
		importNow()

		t.Logf("seed %d: %v", seed, inSteps.seconds(t))
		if sums := inSteps.seconds(t); sums["activity"] < 600 || sums["idle"] < 600 || sums["session_end"] < sums["activity"] {
			t.Fatalf("got %v, want a working day", sums)
		}
		inSteps.wantSame(t, "in steps, against once", follow(server, nine).read(t, d.now).stored)
		imported.add(inSteps.sorted()...)
		imported.add(follow(server, nine.Add(d.upTo(3*time.Hour))).read(t, d.now).sorted()...)
		imported.wantSame(t, "two agents and every export, against the last export", last)
		imported.seconds(t)
	}
}

func minutes(n int) time.Time { return nine.Add(time.Duration(n) * time.Minute) }

func (f *follower) want(t *testing.T, activeMinutes, idleMinutes float64) {
	t.Helper()
	if got := f.seconds(t); got["activity"] != 60*activeMinutes || got["idle"] != 60*idleMinutes {
		t.Fatalf("got %v seconds, want %v minutes active and %v idle", got, activeMinutes, idleMinutes)
	}
}

var code = standin.Data{App: "code"}

func TestTimeIsHeldBackWhileItCanChange(t *testing.T) {
	server := standin.New(t)
	f := follow(server, nine)
	server.Add(standin.Windows, nine, 0, 10, code)
	server.Add(standin.Presence, nine, 0, 10, standin.Here)
	f.read(t, minutes(10)).want(t, 6.5, 0)
	server.Add(standin.Presence, nine, 7, 11, standin.Away)
	f.read(t, minutes(60)).want(t, 7, 4)

	// Each watcher's queue arrives an hour late.
	server.Add(standin.Presence, nine, 11, 20, standin.Here)
	f.read(t, minutes(80)).want(t, 7, 4)
	server.Add(standin.Windows, nine, 10, 30, code)
	f.read(t, minutes(90)).want(t, 16, 4)
	server.Add(standin.Presence, nine, 20, 30, standin.Here)
	f.read(t, minutes(90)).want(t, 26, 4)
}

func TestAPastThatChangesIsNotCountedTwice(t *testing.T) {
	server := standin.New(t)
	server.Add(standin.Windows, nine, 0, 10, standin.Data{App: "chrome"})
	f := follow(server, nine).read(t, minutes(7))
	server.Add(standin.Tabs, nine, 1, 10, pages[0])
	f.read(t, minutes(8)).read(t, minutes(20)).want(t, 10, 0)
}

func TestAWeekendIsIdleToItsEnd(t *testing.T) {
	server := standin.New(t)
	server.Add(standin.Windows, nine, 0, 3610, code)
	server.Add(standin.Presence, nine, 0, 3600, standin.Away)
	server.Add(standin.Presence, nine, 3600, 3610, standin.Here)
	follow(server, nine).read(t, minutes(4000)).want(t, 10, 3600)
}

func TestAClockThatWasAheadDoesNotSilenceTheAgent(t *testing.T) {
	server := standin.New(t)
	server.Add(standin.Windows, nine, 0, 10, code)
	server.Add(standin.Windows, nine, 1440, 1445, code)
	f := follow(server, nine).read(t, minutes(1450)).read(t, minutes(20))
	server.Add(standin.Windows, nine, 20, 22, code)
	f.read(t, minutes(30)).want(t, 17, 0)
}

func TestOnlyThisMachineIsRead(t *testing.T) {
	server := standin.New(t)
	server.Add(standin.Windows, nine, 0, 10, code)
	for id, host := range map[string]string{"aw-watcher-window_vm": "vm", "aw-watcher-window_mac-synced-from-mac": "mac"} {
		server.Create(id, windowType, host)
		server.Add(id, nine, 20, 40, code)
	}
	follow(server, nine).read(t, minutes(60)).want(t, 10, 0)
}

func TestAServerWithoutWindowsIsAbsentAndALockedOneIsNot(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer k" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		_, _ = w.Write([]byte("{}"))
	}))
	defer server.Close()
	if _, err := (Server{server.URL, "k"}).Read(t.Context(), nil, 1, timeline.Output{}); !errors.Is(err, ErrAbsent) {
		t.Errorf("without buckets: got %v", err)
	}
	if _, err := (Server{server.URL, ""}).Read(t.Context(), nil, 1, timeline.Output{}); err == nil || errors.Is(err, ErrAbsent) || !strings.Contains(err.Error(), "API key") {
		t.Errorf("without the key: got %v", err)
	}
}
