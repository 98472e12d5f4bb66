package demo

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"sluice/internal/sample/simulate"
	"sluice/internal/testbed/ledger"
)

var (
	tuesday = time.Date(2026, 5, 12, 11, 0, 0, 0, time.UTC)
	login   = Login{Email: "demo@example.com", Password: "password", APIKey: "key"}
)

// receiver records what it accepts. answer gives the status of each request, counted from 1.
type receiver struct {
	url      string
	mu       sync.Mutex
	requests int
	lines    []string
}

func receive(t *testing.T, answer func(request int) int) *receiver {
	t.Helper()
	r := &receiver{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, err := io.ReadAll(request.Body)
		if err != nil {
			return
		}
		if !slices.Contains([]string{"/api/agent/batch", "/api/auth/login"}, request.URL.Path) || request.Header.Get("Authorization") != "Bearer key" ||
			len(body) > 4<<20 || bytes.Count(body, []byte("\n")) > 10_000 {
			t.Errorf("a server would refuse %d bytes to %s with %v", len(body), request.URL, request.Header)
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.requests++
		status := answer(r.requests)
		if status == http.StatusAccepted {
			r.lines = slices.AppendSeq(r.lines, strings.Lines(string(body)))
		}
		w.Header().Set("Retry-After", "0")
		w.WriteHeader(status)
	}))
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func (r *receiver) accepted() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.lines)
}

func acceptAll(int) int { return http.StatusAccepted }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// firstRun saves the state that creating the organization and setting it up leaves, and returns its path.
func firstRun(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "demo.json")
	s := newState(path, login, 1, tuesday)
	for n := range computers {
		s.Devices = append(s.Devices, simulate.Computer(n))
	}
	must(t, s.save())
	return path
}

// resume catches up as a new process would.
func resume(t *testing.T, path string, r *receiver, now time.Time) error {
	t.Helper()
	s, err := loadState(path)
	must(t, err)
	return catchUp(t.Context(), s, newClient(r.url, login.APIKey, nil), now)
}

func TestHistoryIsTwoMonthsOfWorkWithQuietWeekendsAndGrowingAIUse(t *testing.T) {
	if testing.Short() {
		t.Skip("sums two months of events")
	}
	r := receive(t, acceptAll)
	must(t, resume(t, firstRun(t), r, tuesday))

	model, previous := ledger.New(func(ledger.Event) bool { return false }), tuesday
	for _, line := range r.accepted() {
		var e ledger.Event
		must(t, json.Unmarshal([]byte(line), &e))
		if e.Timestamp.After(tuesday) || e.Timestamp.Truncate(day).After(previous) {
			t.Fatalf("got %s after %s, want the past only, newest day first", e.Timestamp, previous)
		}
		previous = e.Timestamp
		model.Add(e)
	}
	history, err := model.Report(ledger.Query{From: "2026-03-14", To: "2026-05-12", Zone: time.UTC})
	must(t, err)
	t.Logf("%+v", history.Totals)
	if got := history.Totals; got.Events != int64(len(r.accepted())) || got.ActiveUsers != staff || got.Cost == 0 {
		t.Errorf("got %+v, want all %d events, %d people and a cost", got, len(r.accepted()), staff)
	}
	var fortnightlyAI [4]ledger.Millis
	for i, d := range history.Days[2:58] { // from a Monday
		fortnightlyAI[i/14] += d.TotalAIUsage
		hours := d.Active / (3600 * ledger.Second)
		if weekend := i%7 >= 5; hours == 0 || weekend && hours > 30 || !weekend && hours < 100 {
			t.Errorf("%s has %d active hours", d.Date, hours)
		}
	}
	if !slices.IsSorted(fortnightlyAI[:]) || fortnightlyAI[3] < fortnightlyAI[0]*3/2 {
		t.Errorf("got fortnightly AI time %v, want clear growth", fortnightlyAI)
	}
}

func TestRestartsAndRefusalsSendEachEventOnce(t *testing.T) {
	evening := tuesday.Add(9 * time.Hour)
	steady := receive(t, acceptAll)
	must(t, resume(t, firstRun(t), steady, evening))

	path := firstRun(t)
	shaky := receive(t, func(request int) int {
		switch request {
		case 2:
			return http.StatusTooManyRequests
		case 3:
			return http.StatusServiceUnavailable
		case 5: // the first batch of the third day, a Sunday
			return http.StatusInternalServerError
		}
		return http.StatusAccepted
	})
	if err := resume(t, path, shaky, tuesday); err == nil || !strings.Contains(err.Error(), "500") {
		t.Fatalf("got %v, want the run to stop at the 500", err)
	}
	for _, now := range []time.Time{tuesday.Add(time.Minute), tuesday.Add(-time.Hour), evening, evening} {
		must(t, resume(t, path, shaky, now))
	}
	got, want := shaky.accepted(), steady.accepted()
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("got %d events, want the same %d as one steady run", len(got), len(want))
	}
}

func TestRunGivesTheSavedLoginAndEndsCleanlyWhileTheServerIsBusy(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r := receive(t, func(int) int {
		cancel()
		return http.StatusServiceUnavailable
	})
	path := firstRun(t)
	var got Login
	must(t, Run(ctx, Config{URL: r.url, DataDir: filepath.Dir(path), Ready: func(l Login) { got = l }}))
	info, err := os.Stat(path)
	must(t, err)
	if got != login || info.Mode() != 0o600 {
		t.Errorf("got %+v in a file of mode %s, want %+v and 0600", got, info.Mode(), login)
	}
}

func TestRunSaysWhatToDoWhenItCannotGoOn(t *testing.T) {
	r := receive(t, func(int) int { return http.StatusUnauthorized })
	for want, content := range map[string]string{
		"demo.json has version 2": `{"version": 2, "login": []}`,
		"demo.json is damaged":    `{"version": 1, "log`,
		"refuses the sample":      `{"version": 1, "login": {"apiKey": "key"}, "sentUntil": {}}`,
	} {
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, "demo.json"), []byte(content), 0o600))
		if err := Run(t.Context(), Config{URL: r.url, DataDir: dir, Ready: func(Login) {}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
