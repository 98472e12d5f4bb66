package importer

import (
	"bufio"
	"errors"
	"io"
	"strings"
)

// maxCellLines is how many lines a quoted cell may take. It bounds the search for the
// end of a quote that was never closed.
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
		l.ahead = append(l.ahead, l.readLine())
	}
	if n >= len(l.ahead) {
		return ""
	}
	return l.ahead[n]
}

func (l *lineReader) readLine() string {
	var line []byte
	for {
		b, err := l.in.ReadByte()
		if err != nil {
			l.err = err
			return string(line)
		}
		if len(line) < maxRowBytes {
			line = append(line, b)
		}
		switch b {
		case '\n':
			return string(line)
		case '\r':
			if next, _ := l.in.Peek(1); string(next) != "\n" {
				return string(line)
			}
		}
	}
}

func (l *lineReader) skip(lines int) {
	l.ahead = l.ahead[lines:]
	l.number += lines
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
	rest := strings.TrimPrefix(l.peek(0), byteOrderMark)
	last := 0 // the line that rest is part of, counted from the current one
	for {
		text, after, end, ok := l.quoted(rest, last, separator)
		if ok {
			last = end
		} else {
			text, after = unquoted(rest, separator)
		}
		cells = append(cells, text)
		if after == "" || after[0] != separator {
			return cells, last + 1
		}
		rest = after[1:]
	}
}

// unquoted cuts rest before its first separator.
func unquoted(rest string, separator byte) (text, after string) {
	if i := strings.IndexByte(rest, separator); i >= 0 {
		return rest[:i], rest[i:]
	}
	return rest, ""
}

// quoted reads a quoted cell at the start of rest, which is part of a line. It
// returns what follows the cell, and on which line.
func (l *lineReader) quoted(rest string, line int, separator byte) (text, after string, end int, ok bool) {
	rest, ok = strings.CutPrefix(strings.TrimLeft(rest, " "), `"`)
	if !ok {
		return "", "", 0, false
	}
	var cell strings.Builder
	end = line
	for rest != "" && end < line+maxCellLines && cell.Len() < maxRowBytes {
		before, tail, found := strings.Cut(rest, `"`)
		cell.WriteString(before)
		switch {
		case !found: // the cell goes on in the next line
			end++
			rest = l.peek(end)
		case strings.HasPrefix(tail, `"`): // a doubled quote
			cell.WriteByte('"')
			rest = tail[1:]
			if rest == "" {
				return "", "", 0, false
			}
		default:
			after = strings.TrimLeft(tail, " ")
			endsCell := after == "" || after[0] == separator || after[0] == '\r' || after[0] == '\n'
			return cell.String(), after, end, endsCell
		}
	}
	return "", "", 0, false
}
