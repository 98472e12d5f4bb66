package wire

import (
	"bytes"
	"errors"
	"fmt"

	"sluice/internal/event"
)

// Run is a stretch of events in a message. It points into the message.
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
	for c := (cursor{rest: encoded}); len(c.rest) > 0; {
		at := len(header) + len(encoded) - len(c.rest)
		run, ok := parseRun(c.take(uint64(c.uint32())))
		if !ok {
			return runs[:given], fmt.Errorf("the batch is damaged in the run at byte %d", at)
		}
		runs = append(runs, run)
	}
	return runs, nil
}

func parseRun(b []byte) (Run, bool) {
	c := cursor{rest: b}
	run := Run{Key: Key{Org: c.uint32(), Slice: c.uint32(), Project: c.uint32(), User: c.uint32()}}
	run.Device, run.Session = c.text(), c.text()
	if len(c.rest) >= 2 && le.Uint16(c.rest) == 0 {
		c.take(2)
		return parseReport(run, c)
	}
	run.records = c.rest
	var content Content
	for ; len(c.rest) >= 2; run.Count++ {
		r := Record(c.take(uint64(le.Uint16(c.take(2)))))
		if len(r) < 8 || r.Offset() >= sliceMillis || r.Duration() > event.MaxDuration {
			return run, false
		}
		if _, _, encoded := r.Split(); !content.Decode(encoded) {
			return run, false
		}
	}
	return run, !c.short && len(c.rest) == 0 && run.Count > 0 && run.Slice%SliceSeconds == 0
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
	for rest := r.records; len(rest) > 0; {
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
	c := cursor{rest: r[8:]}
	if text = c.text(); len(text) == 0 {
		uuid = c.take(16)
	}
	return uuid, text, c.rest
}

// Decode fills v from what Split returned, and reports whether that was valid.
func (v *Content) Decode(encoded []byte) bool {
	c := cursor{rest: encoded}
	*v = Content{Type: event.Type(c.byte()), Application: c.text(), Domain: c.text(), WindowTitle: c.text()}
	if len(c.rest) > 0 {
		v.AIApplication, v.Provider, v.Model = c.text(), c.text(), c.text()
		v.Priced, v.AIUsageTime = c.byte() != 0, c.uvarint()
		v.InputTokens, v.CachedInputTokens, v.OutputTokens, v.Cost = c.uvarint(), c.uvarint(), c.uvarint(), c.uvarint()
	}
	return !c.short && len(c.rest) == 0 &&
		v.Type >= event.Activity && v.Type <= event.AIRequest && v.AIUsageTime <= event.MaxDuration
}
