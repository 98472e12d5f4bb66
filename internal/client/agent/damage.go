package agent

import (
	"bytes"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"log/slog"
	"os"
	"slices"

	"sluice/internal/client/activitywatch"
	"sluice/internal/client/timeline"
)

// This file finds and repairs damage to the buffer, whose files may be cut short,
// overwritten or removed. Each line has a checksum, and the state says how many events
// each file was given, so every kind of damage shows as missing events. The state also
// has the cursors from before each file was written. The agent moves its cursors back to
// those and reads ActivityWatch again; the events that it repeats count once. The X11
// tracker keeps no history, so its events are only counted as lost.

// checksumKey cannot occur within a JSON string, where quotes are escaped.
const checksumKey = `,"crc":`

// seal returns an event's line for the buffer, which ends with a checksum.
func seal(e timeline.Event) []byte {
	fields := bytes.TrimSuffix(e.Line(), []byte("}"))
	return append(fields, checksum(fields)...)
}

func checksum(fields []byte) string {
	return fmt.Sprintf(`%s"%08x"}`, checksumKey, crc32.ChecksumIEEE(fields))
}

// unseal reports whether a line is intact. Older agents wrote no checksum.
func unseal(line []byte) (e timeline.Event, intact bool) {
	if i := bytes.LastIndex(line, []byte(checksumKey)); i >= 0 && string(line[i:]) != checksum(line[:i]) {
		return e, false
	}
	err := json.Unmarshal(line, &e)
	return e, err == nil && e.Type != ""
}

// expect tells a buffer that was just opened what the state says it holds.
func (b *buffer) expect(s state) {
	if s.Buffer == nil {
		// The state is an older agent's, or was lost. All that is known is that a
		// file was given one event for each line that it begins, and at least one.
		for i := range b.segments {
			text, _ := os.ReadFile(b.path(b.segments[i])) // sending reports a file that cannot be read
			b.segments[i].Events = 1 + bytes.Count(bytes.TrimSuffix(text, []byte("\n")), []byte("\n"))
			b.segments[i].Origin.Tracked = len(s.Cursors) == 0
		}
		return
	}
	// Merge the two lists by number, and prefer the state's entry. A file that the state does
	// not list was begun after the last save, so no saved cursor has passed its events.
	b.segments = append(slices.Clone(s.Buffer), b.segments...)
	slices.SortStableFunc(b.segments, func(x, y segment) int { return int(x.Number - y.Number) })
	b.segments = slices.CompactFunc(b.segments, func(x, y segment) bool { return x.Number == y.Number })
}

// contents is what a segment's file turned out to hold.
type contents struct {
	events []timeline.Event
	// missing counts the events that were written to it and are gone.
	missing int
	// unreadable counts its lines that are no events.
	unreadable int
}

func (b *buffer) read(s segment) (c contents, err error) {
	lines, err := b.lines(s)
	for _, line := range lines {
		if e, intact := unseal(line); intact {
			c.events = append(c.events, e)
		}
	}
	c.missing = max(s.Events-len(c.events), 0)
	c.unreadable = len(lines) - len(c.events)
	return c, err
}

// sizeOnDisk is 0 for a file that is gone.
func (b *buffer) sizeOnDisk(s segment) int64 {
	info, err := os.Stat(b.path(s))
	if err != nil {
		return 0
	}
	return info.Size()
}

// checkBuffer reads each file once in a run, and again if its size is not as the
// agent left it. Other damage shows when the file is sent.
func (a *agent) checkBuffer() {
	for i := range a.buffer.segments {
		s := &a.buffer.segments[i]
		if !s.checked || a.buffer.sizeOnDisk(*s) != s.Size {
			_, _ = a.salvage(s) // sending reports a file that cannot be read
		}
	}
}

// salvage returns a segment's intact events. It counts any others as lost, once,
// and rewinds the cursors if they came from ActivityWatch.
func (a *agent) salvage(s *segment) ([]timeline.Event, error) {
	c, err := a.buffer.read(*s)
	if err != nil {
		return nil, err
	}
	lost := c.missing
	if lost == 0 { // a crash may have garbled lines that the state had yet to count
		lost = max(c.unreadable-s.Unreadable, 0)
	}
	size := a.buffer.sizeOnDisk(*s)
	if size != s.Size || lost > 0 {
		a.buffer.appendable = false
	}
	s.Size = size
	s.Events = len(c.events)
	s.Unreadable = c.unreadable
	s.checked = true
	a.state.Dropped += lost
	a.lost += lost
	switch {
	case c.missing > 0 && !s.Origin.Tracked && a.Source != SourceX11:
		a.rewind(s.Origin.Cursors)
		a.state.ReadAgain += lost
		slog.Warn("the buffer is damaged and has lost events, which will be read again from ActivityWatch", "file", a.buffer.path(*s), "events", lost)
	case lost > 0:
		slog.Warn("the buffer is damaged and has lost events, which cannot be read again", "file", a.buffer.path(*s), "events", lost)
	}
	return c.events, nil
}

// rewind moves the cursors back to earlier ones. A host without an earlier one starts
// over. It still gets a cursor, because collect waits for an absent ActivityWatch only if
// there are cursors.
func (a *agent) rewind(earlier map[string]timeline.Cursor) {
	rewound := map[string]timeline.Cursor{} // segments share the state's map
	for host, cursor := range a.state.Cursors {
		before, known := earlier[host]
		if !known {
			before = activitywatch.FirstCursor(a.state.Account.Since.UnixMilli())
		}
		if before.At <= cursor.At {
			cursor = before
		}
		rewound[host] = cursor
	}
	a.state.Cursors = rewound
}

// missing counts the events that the buffer has lost since the state was saved.
func (f Folder) missing(s state) (count int) {
	b, err := openBuffer(f)
	if err != nil {
		return 0 // the agent reports a buffer that it cannot read
	}
	b.expect(s)
	for _, segment := range b.segments {
		if c, err := b.read(segment); err == nil {
			count += c.missing
		}
	}
	return count
}
