package importer

import (
	"bufio"
	"errors"
	"io"
	"strings"
)

// maxCellLines is how far a quoted cell may run.
const maxCellLines = 100

// lineReader splits text at LF, CRLF or CR, and can look ahead.
type lineReader struct {
	in *bufio.Reader
	// ahead holds the lines from number on, with their ends.
	ahead  []string
	number int
	err    error
}

func newLineReader(r io.Reader) *lineReader {
	return &lineReader{in: bufio.NewReaderSize(r, headBytes), number: 1}
}

// peek returns the line n after the current one, or "" past the last. A line of
// maxRowBytes or more has lost its rest.
func (l *lineReader) peek(n int) string {
	for len(l.ahead) <= n && l.err == nil {
		var line []byte
		for ended := false; !ended; {
			var b byte
			if b, l.err = l.in.ReadByte(); l.err != nil {
				break
			}
			if ended = b == '\n'; b == '\r' {
				next, _ := l.in.Peek(1)
				ended = string(next) != "\n"
			}
			if len(line) < maxRowBytes {
				line = append(line, b)
			}
		}
		l.ahead = append(l.ahead, string(line))
	}
	if n >= len(l.ahead) {
		return ""
	}
	return l.ahead[n]
}

func (l *lineReader) skip(lines int) {
	l.ahead, l.number = l.ahead[lines:], l.number+lines
}

func (l *lineReader) failure() error {
	if errors.Is(l.err, io.EOF) {
		return nil
	}
	return l.err
}

// split returns the cells that begin on the current line, and how many lines they
// take. A quote that does not enclose a whole cell is text, so that it costs no
// other row: encoding/csv would read on to the next quote, however far away.
func (l *lineReader) split(separator byte, cells []string) (_ []string, lines int) {
	rest, last := strings.TrimPrefix(l.peek(0), byteOrderMark), 0
	for {
		text, after, end, ok := l.quoted(rest, last, separator)
		if !ok {
			text, after, end = rest, "", last
			if i := strings.IndexByte(rest, separator); i >= 0 {
				text, after = rest[:i], rest[i:]
			}
		}
		if cells, last = append(cells, text), end; after == "" || after[0] != separator {
			return cells, last + 1
		}
		rest = after[1:]
	}
}

// quoted reads a quoted cell at the start of rest, which is part of a line. It
// returns what follows the cell, and on which line.
func (l *lineReader) quoted(rest string, line int, separator byte) (text, after string, end int, ok bool) {
	if rest, ok = strings.CutPrefix(strings.TrimLeft(rest, " "), `"`); !ok {
		return "", "", 0, false
	}
	var cell strings.Builder
	for end = line; rest != "" && end < line+maxCellLines && cell.Len() < maxRowBytes; {
		before, tail, found := strings.Cut(rest, `"`)
		switch cell.WriteString(before); {
		case !found:
			end++
			rest = l.peek(end)
		case strings.HasPrefix(tail, `"`):
			cell.WriteByte('"')
			if rest = tail[1:]; rest == "" {
				return "", "", 0, false
			}
		default:
			after = strings.TrimLeft(tail, " ")
			return cell.String(), after, end, after == "" || after[0] == separator || after[0] == '\r' || after[0] == '\n'
		}
	}
	return "", "", 0, false
}
