package agent

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"sluice/internal/client/timeline"
)

const (
	// maxBufferBytes holds a week of eight-hour days with a new window every second.
	maxBufferBytes = 64 << 20
	// maxSegmentBytes is also the size of a request, and is far below the server's limits.
	maxSegmentBytes = 256 << 10
	segmentSuffix   = ".v1.ndjson"
)

// buffer is a queue of events on disk. It is a folder of numbered files, its segments,
// in which each line is an event.
type buffer struct {
	dir      string
	limit    int64
	segments []segment
	// appendable is false while the last segment may end in half a line.
	appendable bool
	// origin is that of the lines that are added next.
	origin origin
}

// segment describes one file. The state keeps these, to tell later what a file has lost.
type segment struct {
	Number int64 `json:"number"`
	Size   int64 `json:"size"`
	// Events counts the lines that should be intact, and Unreadable those known not to be.
	Events     int `json:"events"`
	Unreadable int `json:"unreadable,omitempty"`
	// Origin is that of its first line.
	Origin origin `json:"origin"`
	// checked says that this run has read the file, or wrote all of it.
	checked bool
}

// origin says where events came from.
type origin struct {
	// Tracked events are the X11 tracker's, which keeps no history.
	Tracked bool `json:"tracked,omitempty"`
	// Cursors are ActivityWatch's, from before it gave the events.
	Cursors map[string]timeline.Cursor `json:"cursors,omitempty"`
}

// openBuffer changes nothing, so it may look at a running agent's buffer.
func openBuffer(f Folder) (*buffer, error) {
	b := &buffer{dir: f.path(bufferDir), limit: maxBufferBytes}
	entries, err := os.ReadDir(b.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, entry := range entries {
		digits, ours := strings.CutSuffix(entry.Name(), segmentSuffix)
		number, err := strconv.ParseInt(digits, 10, 64)
		if !ours || err != nil {
			continue
		}
		info, err := entry.Info()
		if err != nil {
			continue // a running agent has just sent it
		}
		b.segments = append(b.segments, segment{Number: number, Size: info.Size()})
	}
	return b, nil
}

func (b *buffer) path(s segment) string {
	return filepath.Join(b.dir, fmt.Sprintf("%012d%s", s.Number, segmentSuffix))
}

func (b *buffer) size() (total int64) {
	for _, s := range b.segments {
		total += s.Size
	}
	return total
}

// add returns once the lines are on disk. Past the limit it drops the oldest
// events, and says how many.
func (b *buffer) add(lines [][]byte) (dropped int, err error) {
	for len(lines) > 0 {
		last := b.writableSegment()
		var text []byte
		for len(lines) > 0 && last.Size+int64(len(text)) < maxSegmentBytes {
			text = append(text, lines[0]...)
			text = append(text, '\n')
			lines = lines[1:]
		}
		err := b.append(last, text)
		b.appendable = err == nil
		if err != nil {
			return 0, err
		}
	}
	for b.size() > b.limit {
		oldest := b.segments[0]
		if err := b.dropOldest(); err != nil {
			return dropped, err
		}
		dropped += oldest.Events
	}
	return dropped, nil
}

// writableSegment returns the segment for the next lines. It begins a new one if the
// last is full, may end in half a line, or has another source's events.
func (b *buffer) writableSegment() *segment {
	number := int64(1)
	if len(b.segments) > 0 {
		last := &b.segments[len(b.segments)-1]
		if b.appendable && last.Size < maxSegmentBytes && last.Origin.Tracked == b.origin.Tracked {
			return last
		}
		number = last.Number + 1
	}
	b.segments = append(b.segments, segment{Number: number, Origin: b.origin, checked: true})
	return &b.segments[len(b.segments)-1]
}

func (b *buffer) append(s *segment, text []byte) error {
	if err := os.MkdirAll(b.dir, 0o700); err != nil {
		return err
	}
	if err := writeSynced(b.path(*s), os.O_APPEND, text); err != nil {
		return err
	}
	if s.Size == 0 { // a new file is safe only once its folder is synced
		if dir, err := os.Open(b.dir); err == nil {
			_ = dir.Sync() // Windows neither can nor needs to
			dir.Close()
		}
	}
	s.Size += int64(len(text))
	s.Events += bytes.Count(text, []byte{'\n'})
	return nil
}

// lines reads a segment, without a last line that was cut short. A missing file has none.
func (b *buffer) lines(s segment) ([][]byte, error) {
	text, err := os.ReadFile(b.path(s))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	lines := bytes.Split(text, []byte{'\n'})
	return lines[:len(lines)-1], nil
}

func (b *buffer) dropOldest() error {
	if err := remove(b.path(b.segments[0])); err != nil {
		return err
	}
	b.segments = b.segments[1:]
	return nil
}

// eachWaiting visits the buffer's lines, oldest first.
func (f Folder) eachWaiting(visit func(line []byte)) error {
	b, err := openBuffer(f)
	if err != nil {
		return err
	}
	for _, s := range b.segments {
		lines, err := b.lines(s)
		if err != nil {
			return err
		}
		for _, line := range lines {
			visit(line)
		}
	}
	return nil
}

// waiting counts the events that have not been sent.
func (f Folder) waiting() (count int) {
	_ = f.eachWaiting(func([]byte) { count++ }) // the agent reports a buffer that it cannot read
	return count
}
