package event

import (
	"bytes"
	"regexp"

	"sluice/internal/lib/refusal"
)

// A shape is how the records of a body are laid out.
type shape uint8

const (
	shapeDone     shape = iota
	shapeStream         // objects one after another, NDJSON among them
	shapeArray          // the whole body
	shapeEnvelope       // the array in an envelope whose syntax has been checked
	shapeScanned        // one object, already in d.record
)

// A frame is the Decoder's place in the body.
type frame struct {
	shape shape
	pos   int

	// The rest serves a stream with broken records.
	anyWhole   bool // some record was a whole object
	wasted     int  // bytes scanned in vain
	lineEnd    int  // of the line that a record is held to
	lines      int  // line breaks before linesUntil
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
	d.shape = shapeStream
	if b[start] != '{' {
		return nil
	}
	end, broken := d.scanObject(b, start)
	if broken != "" {
		// Reading on line by line would take the events without their defaults.
		const window = 4096
		if next, _ := resume(b, start); envelopeStart.Match(b[start:min(next, start+window)]) {
			return d.syntaxError(end, broken)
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
	return at(b, skipSpace(b, start+1)) != '{' && at(b, skipSpace(b, lineEnd(b, start))) == '{' &&
		!bytes.HasSuffix(bytes.TrimSpace(b), []byte("]"))
}

func (d *Decoder) openOne(start int) error {
	const useBatch = "this route takes one JSON object; send several events to /api/agent/batch"
	if d.body[start] != '{' {
		return unreadable(useBatch)
	}
	end, err := d.scanObject(d.body, start)
	if err != "" {
		return d.syntaxError(end, err)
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
				d.repairedDefaults |= 1 << f
			}
		}
	}
	d.shape, d.pos = shapeEnvelope, int(r.values[fieldEvents].from)+1
	return nil
}

// holdsEvents reports whether the record's "events" is an object or a list of
// them. To ignore that as an unknown field would lose events in silence.
func (d *Decoder) holdsEvents() bool {
	v := d.record.values[fieldEvents]
	return d.record.present.has(fieldEvents) &&
		(v.kind == kindObject && !d.record.present.has(fieldTimestamp) ||
			v.kind == kindArray && at(d.body, skipSpace(d.body, int(v.from)+1)) == '{')
}

// nextRecord moves on by one record, and reports whether d.record holds it.
// If not, the record was rejected or the body has ended.
func (d *Decoder) nextRecord() bool {
	switch d.shape {
	case shapeStream:
		return d.nextInStream()
	case shapeScanned:
		if d.index < 0 {
			return d.count()
		}
		d.finish(nil)
		return false
	default:
		return d.nextInArray()
	}
}

// count gives the next record its index, unless it is one too many.
func (d *Decoder) count() bool {
	d.index++
	d.failed = false
	if d.index == MaxEvents {
		d.finish(refusal.New(refusal.TooLarge, "too_many_events", "the body has more than the limit of 10,000 events; split the batch"))
	}
	return d.index < MaxEvents
}

func (d *Decoder) nextInArray() bool {
	b := d.body
	i := skipSpace(b, d.pos)
	switch c := at(b, i); {
	case c == ']':
		if i = skipFiller(b, i+1); d.shape == shapeArray && i < len(b) {
			d.finish(d.syntaxError(i, errExtra))
		} else {
			d.finish(nil)
		}
		return false
	case d.index < 0:
	case c == ',':
		i = skipSpace(b, i+1)
	default:
		d.finish(d.syntaxError(i, errComma))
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
		d.finish(d.syntaxError(d.pos, err))
		return false
	}
	if !d.count() {
		return false
	}
	if !isObject {
		d.Reject("", codeMalformed, "an event must be a JSON object")
	}
	return isObject
}

func (d *Decoder) nextInStream() bool {
	b := d.body
	start := skipFiller(b, d.pos)
	if !d.anyWhole && (start == len(b) || d.index+1 == MaxEvents) {
		d.finish(unreadable("%s", d.rejected[0].Message))
		return false
	}
	if start == len(b) {
		d.finish(nil)
		return false
	}
	if !d.count() {
		return false
	}
	// A line torn after a colon takes the next line for its value, and so on,
	// and each is then scanned again. To keep that linear, records are held to
	// one line once the waste is a multiple of the body.
	if d.wasted > 2*len(b) {
		if start >= d.lineEnd {
			d.lineEnd = lineEnd(b, start)
		}
		b = b[:d.lineEnd]
	}
	end, err := start, errObject
	if b[start] == '{' {
		if end, err = d.scanObject(b, start); err == "" {
			end, err = skipSeparator(b, end)
		}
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
		switch i = skipSpace(b, i); {
		case i < len(b) && b[i] == 0:
			i++
		case hasPrefix(b[i:], byteOrderMark):
			i += len(byteOrderMark)
		default:
			return i
		}
	}
}
