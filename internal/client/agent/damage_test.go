package agent

import (
	"bytes"
	"log/slog"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"sluice/internal/client/timeline"
)

func afterLines(text []byte, count int) int {
	return len(bytes.Join(bytes.SplitAfter(text, []byte("\n"))[:count], nil))
}

// damages are done to a file of four events. Where one returns nil, the file is removed.
var damages = map[string]struct {
	do   func([]byte) []byte
	lost string
}{
	"cut within a line": {func(text []byte) []byte { return text[:afterLines(text, 1)+20] }, "3 events"},
	"cut after a line":  {func(text []byte) []byte { return text[:afterLines(text, 2)] }, "2 events"},
	"emptied":           {func(text []byte) []byte { return text[:0] }, "4 events"},
	"removed":           {func([]byte) []byte { return nil }, "4 events"},
	"zeros across two lines": {func(text []byte) []byte {
		clear(text[afterLines(text, 2)-10:][:20])
		return text
	}, "2 events"},
	"a digit changed": {func(text []byte) []byte {
		return bytes.Replace(text, []byte(`"duration":300`), []byte(`"duration":900`), 1)
	}, "1 event"},
}

func (w *world) damage(path string, do func([]byte) []byte) {
	text, err := os.ReadFile(path)
	must(w.T, err)
	text = do(text)
	if text == nil {
		must(w.T, os.Remove(path))
	} else {
		must(w.T, os.WriteFile(path, text, 0o600))
	}
}

func (w *world) status() string {
	var said strings.Builder
	must(w.T, w.folder.Status(Terminal{Out: &said, Err: &said}))
	return said.String()
}

func captureLog(t *testing.T) *strings.Builder {
	log, usual := &strings.Builder{}, slog.Default()
	slog.SetDefault(slog.New(slog.NewTextHandler(log, nil)))
	t.Cleanup(func() { slog.SetDefault(usual) })
	return log
}

func TestWhatADamagedBufferLostIsReadAgainAndReportedOnce(t *testing.T) {
	for name, d := range damages {
		for when, restarts := range map[string]bool{"between runs": true, "during a run": false} {
			t.Run(name+" "+when, func(t *testing.T) {
				w, log := newWorld(t), captureLog(t)
				w.work(6, "sent")
				w.refuse = http.StatusBadGateway
				w.work(20, "buffered")
				w.damage(w.buffer.path(w.buffer.segments[0]), d.do)
				w.wantStatus("the buffer is damaged and has lost " + d.lost)
				if restarts {
					w.restart()
				}
				w.work(5, "later")
				w.recover()
				w.wantMinutes(6 + 20 + 5)
				w.restart()
				w.wait(0)
				w.wantStatus("Lost        "+d.lost+",", "Recovery    "+d.lost[:1]+" of those", "Backlog     0 events")
				if strings.Count(log.String(), "will be read again") != 1 {
					t.Errorf("want the damage logged once:\n%s", log)
				}
			})
		}
	}
}

func TestStatusClaimsNoRecoveryWhileActivityWatchIsAway(t *testing.T) {
	w := newWorld(t)
	w.refuse = http.StatusBadGateway
	w.work(20, "buffered")
	w.damage(w.buffer.path(w.buffer.segments[0]), damages["removed"].do)
	w.watch.Close()
	w.restart()
	w.recover()
	w.wantMinutes(0)
	w.wantStatus("of those came from ActivityWatch; whatever it can supply again is sent")
}

func TestOnlyTheDamagedStretchIsReadAgain(t *testing.T) {
	w := newWorld(t)
	w.work(6, "sent")
	w.refuse = http.StatusBadGateway
	w.work(20, "buffered")
	must(t, os.RemoveAll(w.buffer.dir))
	clear(w.received)
	w.recover()
	w.wantMinutes(20)
}

func TestTheTrackersLostEventsAreReportedAsGone(t *testing.T) {
	for name, d := range damages {
		t.Run(name, func(t *testing.T) {
			w, log := newWorld(t), captureLog(t)
			w.buffer.origin.Tracked = true
			for _, id := range []string{"a", "b", "c", "d"} {
				_, err := w.buffer.add([][]byte{seal(timeline.Event{ID: id, Type: "activity", Duration: 300})})
				must(t, err)
			}
			must(t, w.save(w.buffer.segments))
			w.damage(w.buffer.path(w.buffer.segments[0]), d.do)
			w.restart()
			w.wait(0)
			w.wantStatus("Lost        " + d.lost + ",")
			w.wantMinutes(float64(5 * ('4' - d.lost[0])))
			if said := w.status(); strings.Contains(said, "Recovery") || !strings.Contains(log.String(), "cannot be read again") {
				t.Errorf("want the events reported as gone:\n%s\n%s", said, log)
			}
		})
	}
}

// asReleased leaves the folder as an agent without checksums and counts would have.
func (w *world) asReleased() {
	w.damage(w.buffer.path(w.buffer.segments[0]), func(text []byte) []byte {
		return regexp.MustCompile(`,"crc":"\w+"`).ReplaceAll(text, nil)
	})
	w.state.Buffer = nil
	must(w.T, store(w.folder, stateFile, w.state))
}

func TestAnOlderAgentsBufferIsSentWholeOrReadAgain(t *testing.T) {
	for _, damage := range []string{"none", "cut within a line", "emptied"} {
		t.Run(damage, func(t *testing.T) {
			w := newWorld(t)
			w.refuse = http.StatusBadGateway
			w.work(15, "code")
			w.asReleased()
			if damage == "none" {
				w.watch.Close()
			} else {
				w.damage(w.buffer.path(w.buffer.segments[0]), damages[damage].do)
			}
			w.restart()
			w.recover()
			w.wantMinutes(15)
			if said := w.status(); strings.Contains(said, "Lost") != (damage != "none") {
				t.Errorf("got the status:\n%s", said)
			}
		})
	}
}

func TestAStateThatWasCutShortIsReportedAndKeepsTheBacklog(t *testing.T) {
	w := newWorld(t)
	w.refuse = http.StatusBadGateway
	w.work(15, "code")
	w.damage(w.folder.path(stateFile), func(text []byte) []byte { return text[:len(text)/2] })
	w.wantStatus("state.json is damaged")
	w.watch.Close()
	w.restart()
	w.recover()
	w.wantMinutes(15)
	w.wantStatus("from a damaged state.json")
}

func TestACrashWhileWritingOrSendingIsNoLoss(t *testing.T) {
	w := newWorld(t)
	w.refuse = http.StatusBadGateway
	w.work(15, "code")
	must(t, writeSynced(w.buffer.path(w.buffer.segments[0]), os.O_APPEND, []byte(`{"type": "act`)))
	must(t, writeSynced(w.buffer.path(segment{Number: 2}), os.O_APPEND, nil))
	w.refuse = 0
	w.restart()
	must(t, w.drain(t.Context())) // without the end of a sync, which saves the state
	w.restart()
	w.wait(0)
	w.wantMinutes(15)
	if said := w.status(); strings.Contains(said, "Lost") {
		t.Errorf("got the status:\n%s", said)
	}
}
