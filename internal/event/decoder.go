package event

import (
	"bytes"
	"slices"
)

// Options are what a Decoder needs to know about a request.
type Options struct {
	// Now and Oldest are Unix milliseconds. An event stamped before Oldest is
	// outside retention.
	Now, Oldest int64
	// ContentType is the request's header. Only its charset matters.
	ContentType string
	// Type is set on a one-event route. It forces the type, the body must be
	// one object, and a missing timestamp means that the event ended at Now.
	Type Type
}

// Decoder reads the events of one request body after another, in time and
// memory linear in a body's size. The zero value is ready for Reset. A Decoder
// is not safe for concurrent use.
//
// What Rejected, Warnings and OrganizationIDs return is complete once Next has
// returned nil, and stays valid after the next Reset.
type Decoder struct {
	options Options
	body    []byte
	frame
	err error

	// These describe the current record.
	record  record
	event   Event
	index   int    // its position in the body
	failed  bool   // whether it has been rejected
	scratch []byte // those of its texts that had to be rewritten, such as to undo escapes

	// defaults are the values that an envelope gives to all of its events.
	// repairedDefaults are those of them that held invalid text.
	defaults         [fieldCount][]byte
	repairedDefaults fieldSet

	rejected, warnings []Problem
	organizations      [][]byte
}

// maxKeptScratch is the largest buffer that a Decoder keeps between bodies, so that
// one odd body does not pin memory for as long as the Decoder is pooled.
const maxKeptScratch = 64 << 10

// Reset starts on a body, which must stay unchanged until Next returns nil.
// An error is a *refusal.Error.
func (d *Decoder) Reset(body []byte, o Options) error {
	d.finish(nil)
	*d = Decoder{options: o, scratch: d.scratch, index: -1}
	if err := d.open(body); err != nil {
		d.finish(err)
	}
	return d.err
}

// Next returns the next valid event, or nil at the end; then check Err. Invalid
// events go to Rejected. The event is valid until the next call. The caller may
// set its fields, but not write into their bytes.
func (d *Decoder) Next() *Event {
	for d.shape != shapeDone {
		if d.nextRecord() && d.build() {
			return &d.event
		}
	}
	return nil
}

// finish ends the body and lets go of it, as the Decoder may now rest in a pool.
func (d *Decoder) finish(err error) {
	d.err = err
	d.shape = shapeDone
	d.body = nil
	d.event = Event{}
	d.defaults = [fieldCount][]byte{}
	if cap(d.scratch) > maxKeptScratch {
		d.scratch = nil
	}
}

// Index returns the position in the body, from 0, of the event last returned.
func (d *Decoder) Index() int { return d.index }

// Reject rejects the event last returned and withdraws its warnings. An event
// keeps only the first reason given.
func (d *Decoder) Reject(field, code, message string) {
	if d.failed {
		return
	}
	d.failed = true
	d.rejected = append(d.rejected, Problem{Index: d.index, Field: field, Code: code, Message: message})
	for n := len(d.warnings); n > 0 && d.warnings[n-1].Index == d.index; n-- {
		d.warnings = d.warnings[:n-1]
	}
}

// Err returns the *refusal.Error that voids the whole request, including the events
// already returned, or nil.
func (d *Decoder) Err() error { return d.err }

// Rejected returns one Problem for each rejected event, in index order.
func (d *Decoder) Rejected() []Problem { return d.rejected }

// Warnings returns the first 100 changes made to accepted events, in index order.
func (d *Decoder) Warnings() []Problem { return d.warnings }

// OrganizationIDs returns the first eight organizationId values that differ by
// more than letter case, from the envelope and from events, rejected or not.
func (d *Decoder) OrganizationIDs() [][]byte { return d.organizations }

func (d *Decoder) noteOrganization(id []byte) {
	if len(id) > MaxNameBytes {
		id = cut(id, MaxNameBytes)
	}
	if len(id) == 0 || len(d.organizations) == maxOrganizations {
		return
	}
	if !slices.ContainsFunc(d.organizations, func(seen []byte) bool { return bytes.EqualFold(seen, id) }) {
		d.organizations = append(d.organizations, bytes.Clone(id))
	}
}

// warn notes a change to the current event. The text follows the field's name.
func (d *Decoder) warn(f field, code, text string) {
	if !d.failed && len(d.warnings) < maxWarnings {
		d.warnings = append(d.warnings, Problem{Index: d.index, Field: f.String(), Code: code, Message: f.String() + " " + text})
	}
}

// reject rejects the current event. The text follows the field's name.
func (d *Decoder) reject(f field, code, text string) {
	d.Reject(f.String(), code, f.String()+" "+text)
}
