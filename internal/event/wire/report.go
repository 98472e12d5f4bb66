package wire

import (
	"encoding/binary"

	"sluice/internal/event"
)

// A report has a run to itself. Where a record's size would stand, it has a 0:
//
//	report: u16 0, text tool, provider, model, then the uvarints of reportNumbers
const reportBytes = 400 // about what one takes once it is parsed

// AddReport appends a report, which must be valid.
func (b *Batch) AddReport(org, project, user uint32, device []byte, r *event.Report) {
	b.openRun(Key{org, uint32(r.At / sliceMillis * SliceSeconds), project, user}, &event.Event{Device: device, Session: []byte(r.Session)})
	b.buf = le.AppendUint16(b.buf, 0)
	for _, text := range [...]string{r.Tool, r.Provider, r.Model} {
		b.buf = appendText(b.buf, []byte(text))
	}
	for _, n := range reportNumbers(r) {
		b.buf = binary.AppendUvarint(b.buf, n)
	}
	le.PutUint32(b.buf[b.start:], uint32(len(b.buf)-b.start-4))
	b.key.Slice++ // no slice starts there, so no event joins this run
}

func reportNumbers(r *event.Report) []uint64 {
	common := []uint64{uint64(r.At % sliceMillis), uint64(r.Rank), bit(r.Anonymous), uint64(r.Measure)}
	if r.IsReading() {
		return append(common, r.Series, uint64(r.Start), bit(r.Cumulative), r.Value)
	}
	return append(common, r.ID[0], r.ID[1], uint64(r.Duration), r.Input, r.Cached, r.Output, r.Cost, bit(r.Priced),
		r.Answer, r.Response, r.Span, r.Parent)
}

func bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

// parseReport reads what follows the 0 into run.
func parseReport(run Run, c cursor) (Run, bool) {
	r := &event.Report{Session: string(run.Session), Tool: string(c.text()), Provider: string(c.text()), Model: string(c.text())}
	offset := c.uvarint()
	r.At = int64(run.Slice)*1000 + int64(offset)
	r.Rank, r.Anonymous, r.Measure = event.Rank(c.uvarint()), c.uvarint() != 0, event.Measure(c.uvarint())
	if r.IsReading() {
		r.Series, r.Start, r.Cumulative, r.Value = c.uvarint(), uint32(c.uvarint()), c.uvarint() != 0, c.uvarint()
	} else {
		r.ID, r.Duration = [2]uint64{c.uvarint(), c.uvarint()}, uint32(c.uvarint())
		r.Input, r.Cached, r.Output, r.Cost, r.Priced = c.uvarint(), c.uvarint(), c.uvarint(), c.uvarint(), c.uvarint() != 0
		r.Answer, r.Response, r.Span, r.Parent = c.uvarint(), c.uvarint(), c.uvarint(), c.uvarint()
	}
	run.Report, run.Count = r, 1
	return run, !c.short && len(c.rest) == 0 && run.Slice%SliceSeconds == 0 && offset < sliceMillis &&
		r.Duration <= event.MaxDuration && r.Began() >= 0 && r.Rank >= event.RankOwn && r.Rank <= event.RankConvention
}
