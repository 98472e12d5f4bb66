package event

import (
	"bytes"
	"regexp"

	"sluice/internal/lib/refusal"
)

// This file splits a body into records. The body may be one object, an array of them,
// a sequence of them such as NDJSON, or an envelope: an object whose "events" is the
// array, and whose other fields are defaults for them. open looks at the first value
// to tell which, and nextRecord then steps through the records.
//
// A syntax error in an array refuses the whole body, since nothing says where the next
// element begins. In a sequence it costs one record, because a new line does say so.

// A shape is how the records of a body are laid out.
type shape uint8

const (
	shapeDone     shape = iota // nothing is left to read
	shapeSequence              // objects one after another, NDJSON among them
	shapeArray                 // an array that is the whole body
	shapeEnvelope              // the array in an envelope, whose syntax has been checked
	shapeScanned               // one object, already in d.record
)

// A frame is the Decoder's place in the body.
type frame struct {
	shape shape
	pos   int

	// The rest matter only in a sequence with broken records; see broken.go.
	anyWhole   bool // whether some record was a whole object
	wasted     int  // how many bytes were scanned in broken records
	lineEnd    int  // where the current line ends, once records are held to one line
	lines      int  // how many line breaks come before the offset linesUntil
	linesUntil int
}

// envelopeStart recognizes an envelope that is too broken to scan.
var envelopeStart = regexp.MustCompile(`(?i)"events"\s*:\s*\[`)

// open converts the body to UTF-8 and finds its shape.
func (d *Decoder) open(body []byte) error {
	if len(body) > MaxUnpackedBytes {
		return unpacksTooLarge()
	}
	b, err := toUTF8(body, d.options.ContentType)
	if err != nil {
		return err
	}
	d.body = b
	start := skipFiller(b, 0)
	switch {
	case start == len(b):
		return refusal.New(refusal.Invalid, "empty_body", "the body is empty; send events as JSON")
	case d.options.Type != 0:
		return d.openOne(start)
	case b[start] == '[' && !isStrayLine(b, start):
		d.shape, d.pos = shapeArray, start+1
		return nil
	}
	d.shape = shapeSequence
	if b[start] != '{' {
		return nil
	}
	end, broken := d.scanObject(b, start)
	if broken != "" {
		// A broken envelope is refused, since reading on line by line would take its
		// events without their defaults. Its "events" is looked for only near the start.
		const window = 4096
		next, _ := resume(b, start)
		if envelopeStart.Match(b[start:min(next, start+window)]) {
			return d.refuseSyntax(end, broken)
		}
		return nil
	}
	if skipFiller(b, end) < len(b) {
		return nil
	}
	if r := &d.record; r.present.has(fieldEvents) && r.values[fieldEvents].kind == kindArray {
		return d.openEnvelope()
	}
	d.shape = shapeScanned
	return nil
}

// isStrayLine tells a broken first line of NDJSON that begins with a bracket
// from the start of an array.
func isStrayLine(b []byte, start int) bool {
	if at(b, skipSpace(b, start+1)) == '{' {
		return false
	}
	nextLine := skipSpace(b, lineEnd(b, start))
	return at(b, nextLine) == '{' && !bytes.HasSuffix(bytes.TrimSpace(b), []byte("]"))
}

// openOne scans the body of a route that takes one event.
func (d *Decoder) openOne(start int) error {
	const useBatch = "this route takes one JSON object; send several events to /api/agent/batch"
	if d.body[start] != '{' {
		return unreadable(useBatch)
	}
	end, err := d.scanObject(d.body, start)
	if err != "" {
		return d.refuseSyntax(end, err)
	}
	if skipFiller(d.body, end) < len(d.body) || d.holdsEvents() {
		return unreadable(useBatch)
	}
	d.shape = shapeScanned
	return nil
}

// openEnvelope takes the defaults from the object in d.record.
func (d *Decoder) openEnvelope() error {
	r := &d.record
	for _, f := range [...]field{fieldEvents, fieldUser, fieldDevice, fieldSession, fieldOrganization} {
		if r.ambiguous.has(f) {
			return unreadable("in the envelope, %s %s", f, givenTwice)
		}
		if f == fieldEvents || !r.present.has(f) {
			continue
		}
		text, repaired, err := d.decode(r.values[f])
		switch {
		case err != nil:
			return unreadable("in the envelope, %s %s", f, err.text)
		case len(text) > MaxNameBytes:
			return unreadable("in the envelope, %s %s", f, tooLong(text))
		case f == fieldOrganization:
			d.noteOrganization(text)
		default:
			d.defaults[f] = bytes.Clone(text)
			if repaired {
				d.repairedDefaults.add(f)
			}
		}
	}
	d.shape = shapeEnvelope
	d.pos = int(r.values[fieldEvents].from) + 1
	return nil
}

// holdsEvents reports whether the record's "events" is an object or a list of
// them. To ignore that as an unknown field would lose events in silence.
func (d *Decoder) holdsEvents() bool {
	if !d.record.present.has(fieldEvents) {
		return false
	}
	switch v := d.record.values[fieldEvents]; v.kind {
	case kindObject:
		return !d.record.present.has(fieldTimestamp)
	case kindArray:
		return at(d.body, skipSpace(d.body, int(v.from)+1)) == '{'
	}
	return false
}

// nextRecord moves on by one record, and reports whether d.record holds it.
// If not, the record was rejected or the body has ended.
func (d *Decoder) nextRecord() bool {
	switch d.shape {
	case shapeSequence:
		return d.nextInSequence()
	case shapeScanned:
		if d.index < 0 {
			return d.beginRecord()
		}
		d.finish(nil)
		return false
	default:
		return d.nextInArray()
	}
}

var errTooManyEvents = refusal.New(refusal.TooLarge, "too_many_events", "the body has more than the limit of 10,000 events; split the batch")

// beginRecord gives the next record its index, unless it is one too many.
func (d *Decoder) beginRecord() bool {
	d.index++
	d.failed = false
	if d.index == MaxEvents {
		d.finish(errTooManyEvents)
	}
	return d.index < MaxEvents
}

func (d *Decoder) nextInArray() bool {
	b := d.body
	i := skipSpace(b, d.pos)
	switch c := at(b, i); {
	case c == ']':
		i = skipFiller(b, i+1)
		if d.shape == shapeArray && i < len(b) {
			d.finish(d.refuseSyntax(i, errExtra))
		} else {
			d.finish(nil)
		}
		return false
	case d.index < 0: // no comma comes before the first element
	case c == ',':
		i = skipSpace(b, i+1)
	default:
		d.finish(d.refuseSyntax(i, errComma))
		return false
	}
	var err syntaxError
	isObject := at(b, i) == '{'
	if isObject {
		d.pos, err = d.scanObject(b, i)
	} else {
		d.pos, _, err = skipValue(b, i)
	}
	if err != "" {
		d.finish(d.refuseSyntax(d.pos, err))
		return false
	}
	if !d.beginRecord() {
		return false
	}
	if !isObject {
		d.Reject("", codeMalformed, "an event must be a JSON object")
	}
	return isObject
}

func (d *Decoder) nextInSequence() bool {
	b := d.body
	start := skipFiller(b, d.pos)
	// A body without one whole object is not a sequence of events at all.
	if !d.anyWhole && (start == len(b) || d.index+1 == MaxEvents) {
		d.finish(unreadable("%s", d.rejected[0].Message))
		return false
	}
	if start == len(b) {
		d.finish(nil)
		return false
	}
	if !d.beginRecord() {
		return false
	}
	// A line that breaks off after a colon takes the next line for its value, and so on,
	// and each of those lines is then scanned again as a record. That could take quadratic
	// time, so once twice the body's size has been wasted, a record must end on its line.
	if d.wasted > 2*len(b) {
		if start >= d.lineEnd {
			d.lineEnd = lineEnd(b, start)
		}
		b = b[:d.lineEnd]
	}
	end, err := start, errObject
	if b[start] == '{' {
		end, err = d.scanObject(b, start)
	}
	if err == "" {
		end, err = skipSeparator(b, end)
	}
	if err != "" {
		d.skipBroken(start, end, err)
		return false
	}
	d.pos, d.anyWhole = end, true
	return true
}

// skipSeparator checks what follows an object on its line: at most a comma, and
// another object.
func skipSeparator(b []byte, i int) (int, syntaxError) {
	if at(b, i) == ',' {
		i++
	}
	for i < len(b) && (b[i] == ' ' || b[i] == '\t' || b[i] == 0) {
		i++
	}
	if i < len(b) && b[i] != '\n' && b[i] != '\r' && b[i] != '{' && !hasPrefix(b[i:], byteOrderMark) {
		return i, errExtra
	}
	return i, ""
}

// skipFiller passes what may stand between records: space, the byte-order marks
// of joined files, and the NULs that a power cut leaves in a file.
func skipFiller(b []byte, i int) int {
	for {
		i = skipSpace(b, i)
		switch {
		case i < len(b) && b[i] == 0:
			i++
		case hasPrefix(b[i:], byteOrderMark):
			i += len(byteOrderMark)
		default:
			return i
		}
	}
}
