package agent

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jezek/xgb"
	"github.com/jezek/xgb/xproto"
	"github.com/jezek/xgb/xtest"

	"sluice/internal/client/activitywatch/standin"
	"sluice/internal/client/timeline"
	"sluice/internal/lib/pace"
)

// screen is an Xvfb without a window manager, and a client that makes its windows and input.
type screen struct {
	*testing.T
	name   string
	server *exec.Cmd
	conn   *xgb.Conn
	root   xproto.Window
}

// startScreen takes a free display, unless it is given a name.
func startScreen(t *testing.T, name ...string) *screen {
	if testing.Short() {
		t.Skip("starts an X server")
	}
	if _, err := exec.LookPath("Xvfb"); err != nil && os.Getenv("CI") == "" {
		t.Skip("Xvfb is not installed")
	}
	s := &screen{T: t, server: exec.Command("Xvfb", append(name, "-displayfd", "1", "-noreset", "-nolisten", "tcp", "-extension", "GLX", "-screen", "0", "320x240x8")...)}
	out, err := s.server.StdoutPipe()
	must(t, err)
	must(t, s.server.Start())
	t.Cleanup(s.end)
	number, err := bufio.NewReader(out).ReadString('\n')
	must(t, err)
	s.name = ":" + strings.TrimSpace(number)
	s.conn, err = xgb.NewConnDisplay(s.name)
	must(t, err)
	must(t, xtest.Init(s.conn))
	s.root = xproto.Setup(s.conn).Roots[0].Root
	return s
}

func (s *screen) end() {
	_ = s.server.Process.Signal(syscall.SIGTERM)
	_ = s.server.Wait()
}

func (s *screen) set(window xproto.Window, name string, kind xproto.Atom, bits byte, value string) {
	atom, err := xproto.InternAtom(s.conn, false, uint16(len(name)), name).Reply()
	must(s.T, err)
	must(s.T, xproto.ChangePropertyChecked(s.conn, xproto.PropModeReplace, window, atom.Atom, kind, bits, uint32(len(value)*8/int(bits)), []byte(value)).Check())
}

// open makes a window that covers the screen. One with a class is a program's.
func (s *screen) open(parent xproto.Window, class, title string) xproto.Window {
	window, err := xproto.NewWindowId(s.conn)
	must(s.T, err)
	must(s.T, xproto.CreateWindowChecked(s.conn, 0, window, parent, 0, 0, 320, 240, 0, xproto.WindowClassInputOutput, 0, 0, nil).Check())
	if class != "" {
		s.set(window, "WM_CLASS", xproto.AtomString, 8, "instance\x00"+class+"\x00")
		s.set(window, "WM_NAME", xproto.AtomString, 8, title)
	}
	must(s.T, xproto.MapWindowChecked(s.conn, window).Check())
	return window
}

func (s *screen) press() {
	const shift = 50
	xtest.FakeInput(s.conn, xproto.KeyPress, shift, 0, s.root, 0, 0, 0)
	must(s.T, xtest.FakeInputChecked(s.conn, xproto.KeyRelease, shift, 0, s.root, 0, 0, 0).Check())
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := pace.Until(ctx, 50*time.Millisecond, func() (bool, error) { return holds(), nil }); err != nil {
		t.Fatalf("waited a minute for %s", what)
	}
}

func TestTheDisplayTellsWhatHasTheFocus(t *testing.T) {
	s := startScreen(t)
	d := display{name: s.name}
	defer d.close()
	want := func(when, app, title string) {
		t.Helper()
		if got, _, err := d.poll(); err != nil || got != timeline.NewLabel(app, title, "", false) {
			t.Fatalf("%s: got %+v (%v), want %q %q", when, got, err, app, title)
		}
	}
	want("on a bare desktop", "", "")
	editor := s.open(s.root, "Editor", "caf\xe9")
	want("under the pointer", "Editor", "café")
	field, chat := s.open(editor, "", ""), s.open(s.root, "Chat", "old")
	s.set(chat, "_NET_WM_NAME", xproto.AtomString, 8, "日本語")
	must(t, xproto.SetInputFocusChecked(s.conn, xproto.InputFocusNone, field, 0).Check())
	want("with the keyboard in a part of it", "Editor", "café")

	id := make([]byte, 4)
	xgb.Put32(id, uint32(chat))
	s.set(s.root, "_NET_ACTIVE_WINDOW", xproto.AtomWindow, 32, string(id))
	want("by the window manager's word", "Chat", "日本語")
	s.set(chat, "_NET_WM_NAME", xproto.AtomString, 8, strings.Repeat("secret ", 1000)+"(Incognito)")
	want("with a mark after a long title", "Chat", "Incognito")
	must(t, xproto.DestroyWindowChecked(s.conn, chat).Check())
	want("once it has closed", "", "")

	// Each of these is an event for every client, and there are more than the library queues.
	go func(conn *xgb.Conn) {
		for event, _ := conn.WaitForEvent(); event != nil; event, _ = conn.WaitForEvent() {
		}
	}(s.conn)
	buttons, err := xproto.GetPointerMapping(s.conn).Reply()
	must(t, err)
	for range 6000 {
		xproto.SetPointerMapping(s.conn, buttons.MapLen, buttons.Map)
	}
	s.conn.Sync()
	want("after a flood of events", "", "")

	s.end()
	if _, _, err := d.poll(); err == nil {
		t.Fatal("a display that has gone still answers")
	}
	s = startScreen(t, s.name)
	s.open(s.root, "Editor", "again")
	want("once the display is back", "Editor", "again")
}

func TestWithoutActivityWatchTheAgentTracksX11UntilItAppears(t *testing.T) {
	s, w := startScreen(t), newWorld(t)
	w.watch.Create(standin.Windows, "none yet", "pc")
	w.Display = s.name
	w.IdleAfter = 700 * time.Millisecond
	w.pollInterval = 100 * time.Millisecond
	w.now = time.Now
	defer w.stopTracker()
	s.open(s.root, "Editor", "plans")
	has := func(kind, app string) bool {
		w.wait(0)
		for _, e := range w.received {
			if e.Type == kind && e.Application == app && e.Duration >= 0.5 && e.WindowTitle == "" {
				return true
			}
		}
		return false
	}
	eventually(t, "activity", func() bool {
		s.press()
		return has("activity", "Editor")
	})
	eventually(t, "idle time", func() bool { return has("idle", "") })
	w.wantStatus("the X11 display " + s.name)

	// What ActivityWatch knows of the tracker's time, and of before, is not sent on top.
	w.watch.Create(standin.Windows, "currentwindow", "pc")
	w.began = time.Now()
	w.watch.Add(standin.Windows, w.began, -10, 0, standin.Data{App: "twice"})
	w.watch.Add(standin.Windows, w.began, 0, 5, standin.Data{App: "later"})
	w.now = func() time.Time { return w.began.Add(time.Hour) }
	if !has("activity", "later") || has("activity", "twice") {
		t.Fatalf("got %+v", w.received)
	}
	w.watch.Close()
	w.wait(0)
	if w.tracker != nil {
		t.Error("the tracker runs while ActivityWatch is merely down")
	}
}
