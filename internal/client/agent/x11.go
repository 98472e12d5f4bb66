package agent

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/jezek/xgb"
	"github.com/jezek/xgb/screensaver"
	"github.com/jezek/xgb/xproto"

	"sluice/internal/client/timeline"
)

// maxPropertyWords is how much of a property is read, in words of four bytes. It is enough
// to reach the end of any title, which is where a private window is marked.
const maxPropertyWords = 1 << 16

// The library logs what it also returns, at every attempt to connect.
func init() { xgb.Logger.SetOutput(io.Discard) }

// display asks an X server what has the focus. It connects when it must.
type display struct {
	name                     string
	conn                     *xgb.Conn
	root                     xproto.Window
	activeWindow, modernName xproto.Atom
}

// poll returns the window with the focus, and the milliseconds since the last input.
func (d *display) poll() (window timeline.Label, idle int64, err error) {
	window, idle, err = d.ask()
	if err != nil {
		d.close()
		if errors.Is(err, io.EOF) {
			err = errors.New("it has gone away")
		}
		err = fmt.Errorf("read the X11 display %s: %w", d.name, err)
	}
	return window, idle, err
}

func (d *display) ask() (window timeline.Label, idle int64, err error) {
	if d.conn == nil {
		if err := d.connect(); err != nil {
			return window, 0, err
		}
	}
	window = d.focused()
	// This comes last so that it also tells whether the display lasted.
	info, err := screensaver.QueryInfo(d.conn, xproto.Drawable(d.root)).Reply()
	if err != nil {
		return window, 0, err
	}
	return window, int64(info.MsSinceUserInput), nil
}

func (d *display) connect() (err error) {
	d.conn, err = xgb.NewConnDisplay(d.name)
	if err != nil {
		return err
	}
	go discardEvents(d.conn)
	screens := xproto.Setup(d.conn).Roots
	if d.conn.DefaultScreen < 0 || d.conn.DefaultScreen >= len(screens) {
		return fmt.Errorf("it has no screen %d", d.conn.DefaultScreen)
	}
	d.root = screens[d.conn.DefaultScreen].Root
	if err := screensaver.Init(d.conn); err != nil {
		return fmt.Errorf("idle time needs the MIT-SCREEN-SAVER extension: %w", err)
	}
	for name, atom := range map[string]*xproto.Atom{"_NET_ACTIVE_WINDOW": &d.activeWindow, "_NET_WM_NAME": &d.modernName} {
		reply, err := xproto.InternAtom(d.conn, false, uint16(len(name)), name).Reply()
		if err != nil {
			return err
		}
		*atom = reply.Atom
	}
	return nil
}

// discardEvents reads events until the connection ends. Every client is told of a new
// keyboard layout, and unread events would in time block the replies.
func discardEvents(conn *xgb.Conn) {
	for {
		event, err := conn.WaitForEvent()
		if event == nil && err == nil {
			return
		}
	}
}

func (d *display) close() {
	if d.conn != nil {
		d.conn.Close()
		d.conn = nil
	}
}

// focused describes the window with the focus. The label is empty for the bare desktop,
// and for a window that closes meanwhile.
func (d *display) focused() timeline.Label {
	// The focus may be on a part of a window, and only the whole has a class.
	window := d.active()
	for window != xproto.WindowNone && window != d.root {
		if names := d.text(window, xproto.AtomWmClass); names != "" {
			instance, class, _ := strings.Cut(strings.TrimRight(names, "\x00"), "\x00")
			title := d.text(window, d.modernName)
			if title == "" {
				title = d.text(window, xproto.AtomWmName)
			}
			return timeline.NewLabel(cmp.Or(class, instance), title, "", false)
		}
		tree, err := xproto.QueryTree(d.conn, window).Reply()
		if err != nil {
			break
		}
		window = tree.Parent
	}
	return timeline.Label{}
}

// active asks the window manager which window is active. Without a manager, that is the
// window with the keyboard, or the one under the pointer if the keyboard follows it.
func (d *display) active() xproto.Window {
	if value := d.property(d.root, d.activeWindow); len(value) >= 4 && xgb.Get32(value) != 0 {
		return xproto.Window(xgb.Get32(value))
	}
	focus, err := xproto.GetInputFocus(d.conn).Reply()
	if err != nil {
		return xproto.WindowNone
	}
	if focus.Focus != xproto.InputFocusPointerRoot {
		return focus.Focus
	}
	pointer, err := xproto.QueryPointer(d.conn, d.root).Reply()
	if err != nil {
		return xproto.WindowNone
	}
	return pointer.Child
}

func (d *display) property(window xproto.Window, name xproto.Atom) []byte {
	reply, err := xproto.GetProperty(d.conn, false, window, name, xproto.GetPropertyTypeAny, 0, maxPropertyWords).Reply()
	if err != nil {
		return nil
	}
	return reply.Value
}

// text reads UTF-8, or else the Latin-1 of older programs.
func (d *display) text(window xproto.Window, name xproto.Atom) string {
	value := d.property(window, name)
	if utf8.Valid(value) {
		return string(value)
	}
	letters := make([]rune, len(value))
	for i, b := range value {
		letters[i] = rune(b)
	}
	return string(letters)
}
