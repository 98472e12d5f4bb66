package agent

import (
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/zalando/go-keyring"

	"sluice/internal/client/activitywatch"
	"sluice/internal/client/activitywatch/standin"
	"sluice/internal/client/sender"
	"sluice/internal/client/timeline"
)

func TestMain(m *testing.M) {
	keyring.MockInit() // never the developer's own
	slog.SetDefault(slog.New(slog.DiscardHandler))
	os.Exit(m.Run())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// world is an agent between a stand-in ActivityWatch and a server that fails on demand.
type world struct {
	*testing.T
	*agent
	watch *standin.Server
	url   string
	began time.Time
	// minute is the clock, counted from began.
	minute int

	refuse             int
	retryAfter         string
	requests           int
	received           map[string]timeline.Event
	lastKey, loginKeys string
}

func newWorld(t *testing.T) *world {
	w := &world{T: t, watch: standin.New(t), began: time.Now().Truncate(time.Hour), received: map[string]timeline.Event{}}
	server := httptest.NewServer(w)
	t.Cleanup(server.Close)
	w.url = server.URL
	w.agent = &agent{folder: Folder(t.TempDir()), Config: Config{Source: SourceAuto, ActivityWatch: activitywatch.Server{URL: w.watch.URL}}}
	w.login("ada")
	w.restart()
	return w
}

func (w *world) ServeHTTP(reply http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/api/devices/register" {
		var device map[string]string
		_ = json.NewDecoder(r.Body).Decode(&device)
		w.loginKeys += "k"
		fmt.Fprintf(reply, `{"deviceId": %q, "apiKey": %q}`, device["userId"]+device["fingerprint"], w.loginKeys)
		return
	}
	w.requests++
	w.lastKey = strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
	if w.refuse != 0 {
		reply.Header().Set("Retry-After", w.retryAfter)
		reply.WriteHeader(w.refuse)
		return
	}
	body, _ := gzip.NewReader(r.Body)
	var receipt sender.Receipt
	lines := json.NewDecoder(body)
	for {
		var e timeline.Event
		if lines.Decode(&e) != nil {
			break
		}
		if e.Application == "poison" {
			receipt.Rejected = append(receipt.Rejected, sender.Problem{Message: "it is poison"})
			continue
		}
		receipt.Accepted++
		if e.Duration >= w.received[e.ID].Duration {
			w.received[e.ID] = e
		}
	}
	reply.WriteHeader(http.StatusAccepted)
	_ = json.NewEncoder(reply).Encode(receipt)
}

func (w *world) login(user string) string {
	var said strings.Builder
	must(w.T, w.folder.Login(w.Context(), Login{URL: w.url, User: user, Key: "org", History: 2 * time.Hour}, Terminal{Out: &said, Err: &said}))
	return said.String()
}

func (w *world) restart() {
	a, err := newAgent(w.folder, w.Config)
	must(w.T, err)
	a.now = func() time.Time { return w.began.Add(time.Duration(w.minute) * time.Minute) }
	w.agent = a
}

// work spends minutes in an application, and syncs once that has settled.
func (w *world) work(minutes int, app string) {
	w.watch.Add(standin.Windows, w.began, w.minute, w.minute+minutes, standin.Data{App: app, Title: "plans"})
	w.watch.Add(standin.Presence, w.began, w.minute, w.minute+minutes, standin.Here)
	w.wait(minutes + 4)
}

func (w *world) wait(minutes int) {
	w.minute += minutes
	must(w.T, w.sync(w.Context()))
}

// recover syncs for as long as the agent backs off.
func (w *world) recover() {
	w.refuse = 0
	for range 1 << maxDoublings {
		w.wait(0)
	}
}

func (w *world) wantMinutes(want float64) {
	w.Helper()
	var got float64
	for _, e := range w.received {
		if e.Type == "activity" {
			got += e.Duration / 60
		}
	}
	if got != want {
		w.Fatalf("the server has %v active minutes, want %v", got, want)
	}
}

func (w *world) wantStatus(texts ...string) {
	w.Helper()
	said := w.status()
	for _, text := range texts {
		if !strings.Contains(said, text) {
			w.Fatalf("no %q in the status:\n%s", text, said)
		}
	}
}

func TestAWeekOfflineWithRestartsLosesNothing(t *testing.T) {
	w := newWorld(t)
	w.refuse = http.StatusBadGateway
	for range 7 {
		w.work(8*60, "code")
		w.wait(16*60 - 4)
		w.restart()
	}
	w.wantStatus("686 events", "502", "never")
	w.watch.Close()
	w.recover()
	w.wantMinutes(7 * 8 * 60)
	w.wantStatus("0 events", "found no ActivityWatch", `"application":"code"`)
}

func TestRetryAfterHoldsAcrossARestart(t *testing.T) {
	w := newWorld(t)
	w.refuse, w.retryAfter = http.StatusTooManyRequests, "600"
	w.work(5, "code")
	w.refuse = 0
	w.restart()
	w.wait(9)
	if w.requests != 1 {
		t.Fatalf("got %d requests before the time was up, want 1", w.requests)
	}
	w.wait(1)
	w.wantMinutes(5)
}

func TestFailuresSpaceOutRequests(t *testing.T) {
	w := newWorld(t)
	w.refuse = http.StatusInternalServerError
	for range 1 + 1 + 2 + 4 + 8 + 8 {
		w.wait(0)
	}
	if w.requests != 6 {
		t.Errorf("got %d requests in 24 syncs, want 6", w.requests)
	}
}

func TestRejectedAndDamagedEventsBlockNothing(t *testing.T) {
	w := newWorld(t)
	w.refuse = http.StatusServiceUnavailable
	w.work(1, "poison")
	must(t, writeSynced(w.buffer.path(w.buffer.segments[0]), os.O_APPEND, []byte("\x00\x00\n"+`{"type": "act`)))
	w.refuse = 0
	w.restart()
	w.work(5, "code")
	w.wantMinutes(5)
	w.wantStatus("1 event; the last because it is poison", "1 event, to a full or damaged", "0 events")
}

func TestEventsAreNotPassedOverWhenTheBufferCannotBeWritten(t *testing.T) {
	w := newWorld(t)
	must(t, os.WriteFile(w.buffer.dir, nil, 0o600))
	w.work(5, "code")
	w.wantStatus("write to the buffer")
	must(t, os.Remove(w.buffer.dir))
	w.recover()
	w.wantMinutes(5)
}

func TestADamagedStateIsReadAgainAndANewerOneIsLeftAlone(t *testing.T) {
	w := newWorld(t)
	w.work(7, "code")
	must(t, w.folder.write(stateFile, []byte("{")))
	w.restart()
	w.work(5, "code")
	w.wantMinutes(12)
	must(t, w.folder.write(stateFile, []byte(`{"version": 2}`)))
	if _, err := newAgent(w.folder, w.Config); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("got %v, want the version named", err)
	}
}

func TestHistoryWaitsInActivityWatchWhileTheBufferIsCrowded(t *testing.T) {
	w := newWorld(t)
	w.buffer.limit, w.refuse = 20_000, http.StatusBadGateway
	w.work(48*60, "code")
	if size := w.buffer.size(); size > w.buffer.limit || w.state.Dropped > 0 {
		t.Fatalf("the buffer has %d bytes, and dropped %d events", size, w.state.Dropped)
	}
	w.recover()
	w.wantMinutes(48 * 60)
}

func TestAFullBufferDropsItsOldest(t *testing.T) {
	f := Folder(t.TempDir())
	b, err := openBuffer(f)
	must(t, err)
	b.limit = 2 * maxSegmentBytes
	var lines [][]byte
	for i := range 1000 {
		lines = append(lines, fmt.Appendf(nil, "%01023d", i))
	}
	dropped, err := b.add(lines)
	next := dropped
	must(t, errors.Join(err, f.eachWaiting(func(line []byte) {
		if string(line) != string(lines[next]) {
			t.Fatalf("line %d is out of order", next)
		}
		next++
	})))
	if dropped != 512 || next != 1000 {
		t.Errorf("dropped %d and kept up to %d, want 512 and 1000", dropped, next)
	}
}

func TestTitlesLeaveOnlyFromARunWithTitles(t *testing.T) {
	w := newWorld(t)
	w.Titles = true
	w.work(1, "first")
	w.wantStatus("its window's title", `"windowTitle":"plans"`)
	w.refuse = http.StatusBadGateway
	w.work(1, "buffered")
	w.Titles, w.refuse = false, 0
	w.work(1, "last")
	w.wantMinutes(3)
	for _, e := range w.received {
		if (e.WindowTitle != "") != (e.Application == "first") {
			t.Errorf("got %+v", e)
		}
	}
}

func TestLoggingInAgainKeepsTheBacklogOnlyForTheSameUser(t *testing.T) {
	w := newWorld(t)
	w.refuse = http.StatusUnauthorized
	w.work(5, "code")
	w.wantStatus("log in again")
	w.watch.Close()
	w.login("ada")
	w.refuse = 0
	w.wait(0)
	if w.lastKey != "kk" {
		t.Fatalf("sent with the key %q, want the new one", w.lastKey)
	}
	w.wantMinutes(5)

	_, err := w.buffer.add([][]byte{timeline.Event{ID: "ada's", Type: "activity", Duration: 60}.Line()})
	must(t, err)
	if said := w.login("bob"); !strings.Contains(said, "1 event recorded for ada") {
		t.Errorf("no warning in %q", said)
	}
	w.wait(0)
	w.wantMinutes(5)
}

func TestTheKeyIsInTheKeyringOrElseInAPrivateFile(t *testing.T) {
	w := newWorld(t)
	a, err := w.folder.account()
	must(t, err)
	if _, err := os.Stat(w.folder.path(keyFile)); err == nil {
		t.Error("the key is in a file, though there is a keyring")
	}
	w.work(1, "code")
	must(t, w.folder.Logout(t.Context(), Terminal{Out: io.Discard, Err: io.Discard}))
	if _, err := keyring.Get(keyringService, a.DeviceID); !errors.Is(err, keyring.ErrNotFound) || !errors.Is(w.sync(t.Context()), errNotLoggedIn) {
		t.Errorf("still logged in after logout: %v", err)
	}

	keyring.MockInitWithError(errors.New("no bus"))
	defer keyring.MockInit()
	said := w.login("ada")
	if info, err := os.Stat(w.folder.path(keyFile)); err != nil || info.Mode().Perm() != 0o600 || !strings.Contains(said, "Warning: the system keyring") {
		t.Errorf("got %v (%v) after %q", info, err, said)
	}
	w.wait(0)
	if w.lastKey != "kk" {
		t.Errorf("sent with the key %q, want the file's", w.lastKey)
	}
}
