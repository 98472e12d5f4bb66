package importer

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
)

// jsonReader finds the objects in NDJSON, arrays and envelopes of any size. Unlike
// a json.Decoder, it knows their lines and can go on after a broken one.
type jsonReader struct {
	in    *bufio.Reader
	visit func(*row) error
	tails map[int][]cell

	// line and column are those of the last byte read, and fresh says that only
	// space came before it on its line.
	line, column int
	fresh        bool
	last         byte
	err          error

	// envelopes counts those begun. defaults are the current one's, if there is one.
	envelopes  int
	inEnvelope bool
	defaults   []cell

	// text is the object in hand, and marks are the places of its own colons and commas.
	text  []byte
	marks []int
	row   row
}

func (f *file) jsonRows(text io.Reader, visit func(*row) error) error {
	j := jsonReader{in: bufio.NewReaderSize(text, headBytes), visit: visit, tails: f.tails, line: 1, fresh: true}
	for more := j.next(); more; {
		var err error
		if more, err = j.step(); err != nil {
			return err
		}
	}
	if errors.Is(j.err, io.EOF) {
		return nil
	}
	return j.err
}

func isFiller(b byte) bool {
	return b == ' ' || b == '\t' || b == '\r' || b == '\n' || b == 0 || b == byteOrderMark[0] || b == byteOrderMark[1] || b == byteOrderMark[2]
}

func (j *jsonReader) next() bool {
	before := j.last
	if j.last, j.err = j.in.ReadByte(); j.err != nil {
		return false
	}
	if before == '\n' || before == '\r' && j.last != '\n' {
		j.line, j.column, j.fresh = j.line+1, 0, true
	} else if !isFiller(before) {
		j.fresh = false
	}
	if j.last < 0x80 { // a byte-order mark does not indent
		j.column++
	}
	return true
}

// step handles what begins at the last byte, and reports whether there is another.
func (j *jsonReader) step() (more bool, err error) {
	line, column := j.line, j.column
	switch {
	case j.last == ']' && j.inEnvelope:
		j.inEnvelope, j.defaults, j.text = false, nil, append(j.text[:0], `{"":[]`...)
		if j.scan(column) != scannedObject || !json.Valid(j.text) {
			return j.broken(line, column, "the envelope is broken after its events")
		}
		if tail := j.envelopeDefaults(); len(tail) > 0 {
			j.tails[j.envelopes] = tail
		}
	case j.last == '{':
		return j.object()
	case isFiller(j.last) || j.last == ',' || j.last == '[' || j.last == ']':
	default:
		return j.broken(line, -1, "an event must be a JSON object")
	}
	return j.next(), nil
}

func (j *jsonReader) object() (more bool, err error) {
	line, column := j.line, j.column
	j.text = append(j.text[:0], '{')
	switch outcome := j.scan(column); {
	case outcome == scannedEnvelope:
		if j.text = append(j.text, "]}"...); !json.Valid(j.text) {
			return j.broken(line, column, "the envelope is broken before its events")
		}
		j.envelopes++
		j.inEnvelope, j.defaults = true, append(j.envelopeDefaults(), j.tails[j.envelopes]...)
		return j.next(), nil
	case len(j.text) > maxRowBytes:
		return j.broken(line, column, errLongRow.Error())
	case outcome != scannedObject:
		return j.broken(line, column, "invalid JSON: the object is cut short")
	}
	j.row.reset(line)
	if json.Valid(j.text) {
		j.members(&j.row)
	} else {
		j.row.fault = "invalid JSON: " + json.Unmarshal(j.text, new(json.RawMessage)).Error()
	}
	for _, c := range j.defaults {
		if j.row.get(c.field).text == "" {
			j.row.add(c)
		}
	}
	return j.next(), j.visit(&j.row)
}

// broken rejects a line, and skips to the next object that begins a line, no further
// to the right than column. With a column of -1, it skips only to the next line.
func (j *jsonReader) broken(line, column int, why string) (more bool, err error) {
	j.row.reset(line)
	j.row.fault = why
	for more = j.err == nil; more && (j.line == line || column >= 0 && !j.opens(column)); {
		more = j.next()
	}
	return more, j.visit(&j.row)
}

func (j *jsonReader) opens(column int) bool { return j.last == '{' && j.fresh && j.column <= column }

type scanned uint8

const (
	scannedBroken scanned = iota
	scannedObject
	// scannedEnvelope stops at the bracket before the events.
	scannedEnvelope
)

// scan reads on to the end of the object in text, which began in a column.
func (j *jsonReader) scan(column int) scanned {
	j.marks = j.marks[:0]
	var inString, escaped bool
	for depth, before := 1, byte('{'); len(j.text) <= maxRowBytes && j.next(); {
		b := j.last
		j.text = append(j.text, b)
		switch {
		case inString && (b == '\n' || b == '\r'):
			return scannedBroken
		case inString:
			inString, escaped = b != '"' || escaped, b == '\\' && !escaped
		case b == '"':
			inString = true
		case j.opens(column) && (depth == 1 || before != '[' && before != ','):
			return scannedBroken
		case b == '[' && depth == 1 && j.holdsEvents():
			return scannedEnvelope
		case b == '{' || b == '[':
			depth++
		case b == '}' || b == ']':
			if depth--; depth == 0 {
				return scannedObject
			}
		case depth == 1 && (b == ':' || b == ','):
			j.marks = append(j.marks, len(j.text)-1)
		}
		if !isFiller(b) {
			before = b
		}
	}
	return scannedBroken
}

// holdsEvents reports whether the array that begins here is an envelope's, or a
// page of the API's.
func (j *jsonReader) holdsEvents() bool {
	n := len(j.marks)
	if j.inEnvelope || n%2 == 0 {
		return false
	}
	from := 0
	if n > 1 {
		from = j.marks[n-2]
	}
	key := strings.ToLower(string(bytes.TrimSpace(j.text[from+1 : j.marks[n-1]])))
	if key != `"events"` && (key != `"items"` || n > 1) {
		return false
	}
	// An event may have an unknown field of that name.
	ahead, _ := j.in.Peek(1024)
	ahead = bytes.TrimSpace(ahead)
	return bytes.HasPrefix(ahead, []byte("{")) || bytes.HasPrefix(ahead, []byte("]")) && !bytes.Contains(bytes.ToLower(j.text), []byte("time"))
}

// members adds to a row those of the valid object in text.
func (j *jsonReader) members(to *row) {
	text, from := string(j.text), 0
	for i, end := range append(j.marks, len(text)-1) {
		if text[end] == ':' {
			continue
		}
		if i > 0 && text[j.marks[i-1]] == ':' {
			colon := j.marks[i-1]
			c := cell{column: keyColumn(unquote(strings.TrimSpace(text[from+1 : colon]))), raw: strings.TrimSpace(text[colon+1 : end])}
			if c.field != fieldUnknown && c.raw != "null" {
				c.text, c.exact = strings.TrimSpace(unquote(c.raw)), true
			}
			to.add(c)
		}
		from = end
	}
}

func (j *jsonReader) envelopeDefaults() (defaults []cell) {
	var r row
	j.members(&r)
	for _, c := range r.cells {
		if c.field == fieldUser || c.field == fieldDevice || c.field == fieldSession || c.field == fieldOrganization {
			defaults = append(defaults, c)
		}
	}
	return defaults
}

// unquote returns a valid JSON string's text, and any other value as it is.
func unquote(raw string) (text string) {
	switch {
	case raw[0] != '"':
		return raw
	case !strings.Contains(raw, `\`):
		return raw[1 : len(raw)-1]
	}
	_ = json.Unmarshal([]byte(raw), &text)
	return text
}
