// Package wire is the form in which events travel from ingest to the processor.
//
// Ingest gathers a request's events in a Batch, batches are joined into messages, and
// Parse reads a message back as runs of events. It does no I/O. Messages outlive an
// upgrade, so the format may be added to but never changed.
package wire

import (
	"bytes"
	"encoding/binary"

	"sluice/internal/event"
)

// A message is a header and then runs. A run is a series of consecutive events that share
// their organization, project, user, device, session and slice (five minutes of the clock),
// so those are written once. Each event of a run is a record. Numbers are little-endian,
// and a text is its length as a uvarint, then its bytes.
//
//	message: 'S' 'L' version run...
//	run:     u32 size of the rest, u32 org, u32 slice, u32 project, u32 user,
//	         text device, text session, then record... or one report (report.go)
//	record:  u16 size of the rest, u32 ms into the slice, u32 duration,
//	         text id (empty: 16 bytes of UUID follow), content
//	content: u8 type, text application, domain, title, and unless all are empty:
//	         text aiApplication, provider, model, u8 priced,
//	         uvarint aiUsageTime, input, cached, output, cost
const formatVersion = 1

var header = []byte{'S', 'L', formatVersion}

const (
	// SliceSeconds is the length of a slice, the unit in which summaries are
	// rebuilt. It divides every time zone's midnight.
	SliceSeconds = 300
	sliceMillis  = SliceSeconds * 1000

	// A run begins with five u32, of which the user is the last.
	runFixedBytes = 20
	runUserOffset = 16
	// A message is cut between runs, so a run is kept far below a message's size.
	maxRunBytes = 32 << 10
)

var le = binary.LittleEndian

// Key says whose events a run holds, and from which slice.
type Key struct {
	Org uint32
	// Slice is the Unix second at which it starts.
	Slice         uint32
	Project, User uint32
}

// Batch gathers one request's events. The zero value is empty and ready.
type Batch struct {
	buf []byte
	// The open run: where it starts, and what its events share.
	start           int
	key             Key
	device, session []byte
}

// Reset empties b and keeps its memory.
func (b *Batch) Reset() { b.buf = b.buf[:0] }

// Cap is the memory that b holds, in bytes.
func (b *Batch) Cap() int { return cap(b.buf) }

// Add appends an event, which must be valid and have an ID.
func (b *Batch) Add(org, project, user uint32, e *event.Event) {
	slice := e.Timestamp / sliceMillis
	key := Key{Org: org, Slice: uint32(slice * SliceSeconds), Project: project, User: user}
	if len(b.buf) == 0 || key != b.key || len(b.buf)-b.start > maxRunBytes ||
		!bytes.Equal(e.Device, b.device) || !bytes.Equal(e.Session, b.session) {
		b.openRun(key, e.Device, e.Session)
	}
	recordStart := len(b.buf)
	buf := le.AppendUint16(b.buf, 0) // the size, which is set below
	buf = le.AppendUint32(buf, uint32(e.Timestamp-slice*sliceMillis))
	buf = le.AppendUint32(buf, e.Duration)
	if id, ok := parseUUID(e.ID); ok {
		buf = append(buf, 0)
		buf = append(buf, id[:]...)
	} else {
		buf = appendText(buf, e.ID)
	}
	buf = append(buf, byte(e.Type))
	buf = appendText(buf, e.Application)
	buf = appendText(buf, e.Domain)
	buf = appendText(buf, e.WindowTitle)
	if hasAI(e) {
		buf = appendAI(buf, e)
	}
	le.PutUint16(buf[recordStart:], uint16(len(buf)-recordStart-2))
	setRunSize(buf[b.start:])
	b.buf = buf
}

// openRun begins a run, whose size is set once it has something in it.
func (b *Batch) openRun(key Key, device, session []byte) {
	b.start = len(b.buf)
	b.key = key
	for _, n := range [...]uint32{0, key.Org, key.Slice, key.Project, key.User} {
		b.buf = le.AppendUint32(b.buf, n)
	}
	b.buf = appendText(b.buf, device)
	b.device = b.buf[len(b.buf)-len(device):]
	b.buf = appendText(b.buf, session)
	b.session = b.buf[len(b.buf)-len(session):]
}

// hasAI reports whether e has any of the fields that appendAI writes.
func hasAI(e *event.Event) bool {
	return len(e.AIApplication)+len(e.Provider)+len(e.Model) > 0 || e.Priced ||
		uint64(e.AIUsageTime)|e.InputTokens|e.CachedInputTokens|e.OutputTokens|e.Cost != 0
}

func appendAI(buf []byte, e *event.Event) []byte {
	buf = appendText(buf, e.AIApplication)
	buf = appendText(buf, e.Provider)
	buf = appendText(buf, e.Model)
	buf = append(buf, byte(bit(e.Priced)))
	for _, n := range [...]uint64{uint64(e.AIUsageTime), e.InputTokens, e.CachedInputTokens, e.OutputTokens, e.Cost} {
		buf = binary.AppendUvarint(buf, n)
	}
	return buf
}

func appendText(buf, text []byte) []byte {
	return append(binary.AppendUvarint(buf, uint64(len(text))), text...)
}

// Assign replaces the user given to Add by the one that assign returns, and
// drops the events for which it returns 0. That lets a caller add events before
// it knows who their users are. Nothing may be added afterwards.
func (b *Batch) Assign(assign func(user uint32, device []byte) uint32) {
	kept := 0 // how many bytes at the front of b.buf are done
	rest := b.buf
	for len(rest) > 0 {
		run := rest[:runSize(rest)]
		rest = rest[len(run):]
		c := cursor{rest: run[runFixedBytes:]}
		device := c.text()
		user := assign(le.Uint32(run[runUserOffset:]), device)
		if user == 0 {
			continue
		}
		le.PutUint32(run[runUserOffset:], user)
		if &b.buf[kept] != &run[0] { // an earlier run was dropped
			copy(b.buf[kept:], run)
		}
		kept += len(run)
	}
	b.buf = b.buf[:kept]
}

// DropEarly drops the events that began no later than the Unix millisecond that
// limit gives for their user. Nothing may be added afterwards.
func (b *Batch) DropEarly(limit func(user uint32) int64) {
	runs, _ := b.Runs() // cannot fail, since b has encoded them itself
	var kept []byte
	rest := b.buf
	for _, run := range runs {
		whole := rest[:runSize(rest)]
		rest = rest[len(whole):]
		latest := limit(run.User)
		if run.Report != nil {
			if run.Report.Began() > latest {
				kept = append(kept, whole...)
			}
			continue
		}
		start := len(kept)
		head := whole[:len(whole)-len(run.records)]
		kept = append(kept, head...)
		for record := range run.Records {
			if int64(run.Slice)*1000+int64(record.Offset()) > latest {
				kept = le.AppendUint16(kept, uint16(len(record)))
				kept = append(kept, record...)
			}
		}
		setRunSize(kept[start:])
		if len(kept) == start+len(head) { // none of its events is left
			kept = kept[:start]
		}
	}
	b.buf = kept
}

// Len is the size of b's events, in bytes.
func (b *Batch) Len() int { return len(b.buf) }

// Org is the organization of the last event that was added.
func (b *Batch) Org() uint32 { return b.key.Org }

// Runs returns the batch's events, which point into it.
func (b *Batch) Runs() ([]Run, error) { return parseRuns(nil, b.buf) }

// runSize returns the length of the first run, with the four bytes that state it.
func runSize(runs []byte) int { return 4 + int(le.Uint32(runs)) }

// setRunSize writes a run's size at its start.
func setRunSize(run []byte) { le.PutUint32(run, uint32(len(run)-4)) }

// hexValues is 0xff for all but the lower-case hexadecimal digits.
var hexValues = func() (table [256]byte) {
	for i := range table {
		table[i] = byte(bytes.IndexByte([]byte("0123456789abcdef"), byte(i)))
	}
	return table
}()

// parseUUID accepts only the spelling in which ClickHouse prints a UUID, so an
// id always comes back as it was sent.
func parseUUID(s []byte) (id [16]byte, ok bool) {
	if len(s) != 36 || s[8] != '-' || s[13] != '-' || s[18] != '-' || s[23] != '-' {
		return id, false
	}
	var seen byte // the bits of all digits, which are above 15 if one was none
	for i, at := range [16]uint8{0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34} {
		hi, lo := hexValues[s[at]], hexValues[s[at+1]]
		seen |= hi | lo
		id[i] = hi<<4 | lo
	}
	return id, seen < 16
}
