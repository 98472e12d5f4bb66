package wire

import (
	"bytes"
	"errors"
	"fmt"

	"sluice/internal/event"
)

// Run is a series of events that share their Key, device and session. It points into its message.
type Run struct {
	Key
	Device, Session []byte
	// Count is the number of its events.
	Count   int
	records []byte
	// Report, unless nil, is all that the run holds.
	Report *event.Report
}

// Record is one encoded event of a Run.
type Record []byte

// recordFixedBytes is the size of the offset and the duration that begin a Record.
const recordFixedBytes = 8

// Content is what a Record holds besides its identity and duration.
type Content struct {
	Type                             event.Type
	Application, Domain, WindowTitle []byte
	AIApplication, Provider, Model   []byte
	Priced                           bool
	AIUsageTime                      uint64
	InputTokens, CachedInputTokens   uint64
	OutputTokens, Cost               uint64
}

// Parse appends a message's runs to runs. It checks every record, so reading
// them afterwards cannot fail. After an error, runs is as it was given.
func Parse(runs []Run, message []byte) ([]Run, error) {
	message, err := unpack(message)
	if err != nil {
		return runs, err
	}
	if len(message) < len(header) || !bytes.Equal(message[:2], header[:2]) {
		return runs, errors.New("the message is not a batch of events")
	}
	if message[2] != formatVersion {
		return runs, fmt.Errorf("the batch has format %d, and this binary reads format %d", message[2], formatVersion)
	}
	return parseRuns(runs, message[len(header):])
}

func parseRuns(runs []Run, encoded []byte) ([]Run, error) {
	given := len(runs)
	c := cursor{rest: encoded}
	for len(c.rest) > 0 {
		at := len(header) + len(encoded) - len(c.rest)
		size := c.uint32()
		run, ok := parseRun(c.take(uint64(size)))
		if !ok {
			return runs[:given], fmt.Errorf("the batch is damaged in the run at byte %d", at)
		}
		runs = append(runs, run)
	}
	return runs, nil
}

// parseRun reads what follows a run's size, and reports whether it is valid.
func parseRun(b []byte) (Run, bool) {
	c := cursor{rest: b}
	run := Run{Key: Key{Org: c.uint32(), Slice: c.uint32(), Project: c.uint32(), User: c.uint32()}}
	run.Device = c.text()
	run.Session = c.text()
	if len(c.rest) >= 2 && le.Uint16(c.rest) == 0 { // no record is empty, so this is a report
		c.take(2)
		return parseReport(run, c)
	}
	run.records = c.rest
	var content Content
	for len(c.rest) >= 2 {
		size := le.Uint16(c.take(2))
		r := Record(c.take(uint64(size)))
		if len(r) < recordFixedBytes || r.Offset() >= sliceMillis || r.Duration() > event.MaxDuration {
			return run, false
		}
		_, _, encoded := r.Split()
		if !content.Decode(encoded) {
			return run, false
		}
		run.Count++
	}
	return run, c.atEnd() && run.Count > 0 && run.Slice%SliceSeconds == 0
}

// Count is the number of events in runs.
func Count(runs []Run) (n int) {
	for i := range runs {
		n += runs[i].Count
	}
	return n
}

// Size is about the memory that runs point to, in bytes.
func Size(runs []Run) (n int) {
	for i := range runs {
		n += runFixedBytes + len(runs[i].Device) + len(runs[i].Session) + len(runs[i].records)
		if runs[i].Report != nil {
			n += reportBytes
		}
	}
	return n
}

// Records yields the run's events in the order in which they were added.
func (r *Run) Records(yield func(Record) bool) {
	rest := r.records
	for len(rest) > 0 {
		end := 2 + int(le.Uint16(rest))
		if !yield(Record(rest[2:end])) {
			return
		}
		rest = rest[end:]
	}
}

// Offset is the milliseconds from the start of the slice to the timestamp.
func (r Record) Offset() uint32 { return le.Uint32(r) }

// Duration is in milliseconds.
func (r Record) Duration() uint32 { return le.Uint32(r[4:]) }

// Split returns the id, as either 16 bytes of UUID or a text, and the encoded
// content. Equal contents have equal encodings.
func (r Record) Split() (uuid, text, content []byte) {
	c := cursor{rest: r[recordFixedBytes:]}
	text = c.text()
	if len(text) == 0 {
		uuid = c.take(16)
	}
	return uuid, text, c.rest
}

// Decode fills v from what Split returned, and reports whether that was valid.
func (v *Content) Decode(encoded []byte) bool {
	c := cursor{rest: encoded}
	*v = Content{Type: event.Type(c.byte()), Application: c.text(), Domain: c.text(), WindowTitle: c.text()}
	if len(c.rest) > 0 {
		v.AIApplication = c.text()
		v.Provider = c.text()
		v.Model = c.text()
		v.Priced = c.byte() != 0
		v.AIUsageTime = c.uvarint()
		v.InputTokens = c.uvarint()
		v.CachedInputTokens = c.uvarint()
		v.OutputTokens = c.uvarint()
		v.Cost = c.uvarint()
	}
	return c.atEnd() && v.Type >= event.Activity && v.Type <= event.AIRequest && v.AIUsageTime <= event.MaxDuration
}
