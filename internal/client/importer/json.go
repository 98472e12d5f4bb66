package importer

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
)

// jsonReader finds the objects in NDJSON, arrays and envelopes of any size. An envelope is
// an object with a list of "events", whose other fields are defaults for them. Unlike a
// json.Decoder, the reader knows each object's line and can go on after a broken one.
//
// It reads a byte at a time. Between objects it passes over brackets and commas, so arrays
// and NDJSON look alike. At a brace it collects the object, tracking only strings and depth,
// and leaves validation to encoding/json. An object that lacks its end would swallow the
// rest of the file. So a brace that begins a line, no further right than the object began,
// is taken as the start of the next object, unless it may be an element of a nested array.
type jsonReader struct {
	in               *bufio.Reader
	visit            func(*row) error
	trailingDefaults map[int][]cell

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

	// text is the object in hand, and splits are the places of its own colons and commas.
	text   []byte
	splits []int
	row    row
}

func (f *file) jsonRows(text io.Reader, visit func(*row) error) error {
	j := jsonReader{in: bufio.NewReaderSize(text, headBytes), visit: visit, trailingDefaults: f.trailingDefaults, line: 1, fresh: true}
	more := j.next()
	for more {
		var err error
		more, err = j.step()
		if err != nil {
			return err
		}
	}
	if errors.Is(j.err, io.EOF) {
		return nil
	}
	return j.err
}

// isFiller reports whether a byte is white space, a zero or part of a byte-order mark.
func isFiller(b byte) bool {
	return b == ' ' || b == '\t' || b == '\r' || b == '\n' || b == 0 ||
		b == byteOrderMark[0] || b == byteOrderMark[1] || b == byteOrderMark[2]
}

// next reads a byte into j.last, and reports whether there was one.
func (j *jsonReader) next() bool {
	before := j.last
	j.last, j.err = j.in.ReadByte()
	if j.err != nil {
		return false
	}
	if before == '\n' || (before == '\r' && j.last != '\n') {
		j.line++
		j.column = 0
		j.fresh = true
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
		j.inEnvelope = false
		j.defaults = nil
		// With a made-up beginning, the rest of the envelope reads as an object.
		j.text = append(j.text[:0], `{"":[]`...)
		outcome := j.scan(column)
		if outcome != scannedObject || !json.Valid(j.text) {
			return j.broken(line, column, "the envelope is broken after its events")
		}
		if tail := j.envelopeDefaults(); len(tail) > 0 {
			j.trailingDefaults[j.envelopes] = tail
		}
	case j.last == '{':
		return j.object()
	case isFiller(j.last) || j.last == ',' || j.last == '[' || j.last == ']':
	default:
		return j.broken(line, noColumn, "an event must be a JSON object")
	}
	return j.next(), nil
}

// object reads the object that begins at the last byte. It visits an event, and enters an envelope.
func (j *jsonReader) object() (more bool, err error) {
	line, column := j.line, j.column
	j.text = append(j.text[:0], '{')
	outcome := j.scan(column)
	switch {
	case outcome == scannedEnvelope:
		j.text = append(j.text, "]}"...) // what came before the events then reads as an object
		if !json.Valid(j.text) {
			return j.broken(line, column, "the envelope is broken before its events")
		}
		j.envelopes++
		j.inEnvelope = true
		j.defaults = append(j.envelopeDefaults(), j.trailingDefaults[j.envelopes]...)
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
	more = j.next()
	return more, j.visit(&j.row)
}

const noColumn = -1

// broken rejects a line, and skips to the next object that begins a line, no further
// to the right than column. With noColumn, it skips only to the next line.
func (j *jsonReader) broken(line, column int, why string) (more bool, err error) {
	j.row.reset(line)
	j.row.fault = why
	more = j.err == nil
	for more && (j.line == line || (column != noColumn && !j.opens(column))) {
		more = j.next()
	}
	return more, j.visit(&j.row)
}

// opens reports whether the last byte is a brace that begins its line, no further right than column.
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
	j.splits = j.splits[:0]
	var inString, escaped bool
	depth := 1
	before := byte('{') // the last byte that was no filler
	for len(j.text) <= maxRowBytes && j.next() {
		b := j.last
		j.text = append(j.text, b)
		switch {
		case inString && (b == '\n' || b == '\r'):
			return scannedBroken
		case inString:
			inString = b != '"' || escaped
			escaped = b == '\\' && !escaped
		case b == '"':
			inString = true
		case j.opens(column) && (depth == 1 || (before != '[' && before != ',')):
			return scannedBroken
		case b == '[' && depth == 1 && j.holdsEvents():
			return scannedEnvelope
		case b == '{' || b == '[':
			depth++
		case b == '}' || b == ']':
			depth--
			if depth == 0 {
				return scannedObject
			}
		case depth == 1 && (b == ':' || b == ','):
			j.splits = append(j.splits, len(j.text)-1)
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
	n := len(j.splits)
	if j.inEnvelope || n%2 == 0 { // colons and commas alternate, so an odd count ends in a colon
		return false
	}
	from := 0
	if n > 1 {
		from = j.splits[n-2]
	}
	key := strings.ToLower(string(bytes.TrimSpace(j.text[from+1 : j.splits[n-1]])))
	if key != `"events"` && (key != `"items"` || n > 1) {
		return false
	}
	// An event may have an unknown field of that name. An envelope's list holds objects,
	// and an envelope with an empty list has no time of its own.
	ahead, _ := j.in.Peek(1024)
	ahead = bytes.TrimSpace(ahead)
	if bytes.HasPrefix(ahead, []byte("]")) {
		return !bytes.Contains(bytes.ToLower(j.text), []byte("time"))
	}
	return bytes.HasPrefix(ahead, []byte("{"))
}

// members adds the keys and values of the object in text, which must be valid, to a row.
func (j *jsonReader) members(to *row) {
	text := string(j.text)
	from := 0
	for i, end := range append(j.splits, len(text)-1) {
		if text[end] == ':' {
			continue
		}
		if i > 0 && text[j.splits[i-1]] == ':' {
			colon := j.splits[i-1]
			key := unquote(strings.TrimSpace(text[from+1 : colon]))
			c := cell{column: keyColumn(key), raw: strings.TrimSpace(text[colon+1 : end])}
			if c.field != fieldUnknown && c.raw != "null" {
				c.text = strings.TrimSpace(unquote(c.raw))
				c.exact = true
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
