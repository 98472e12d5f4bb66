package wire

import (
	"encoding/binary"

	"sluice/internal/event"
)

// reportBytes is about the memory that a report takes once it is parsed.
const reportBytes = 400

// AddReport appends a report, which must be valid.
//
// A report has a run to itself. Where a record's size would stand, it has a 0:
//
//	report: u16 0, text tool, provider, model, then the uvarints of reportNumbers
func (b *Batch) AddReport(org, project, user uint32, device []byte, r *event.Report) {
	key := Key{Org: org, Slice: uint32(r.At / sliceMillis * SliceSeconds), Project: project, User: user}
	b.openRun(key, device, []byte(r.Session))
	b.buf = le.AppendUint16(b.buf, 0)
	for _, text := range [...]string{r.Tool, r.Provider, r.Model} {
		b.buf = appendText(b.buf, []byte(text))
	}
	for _, n := range reportNumbers(r) {
		b.buf = binary.AppendUvarint(b.buf, n)
	}
	setRunSize(b.buf[b.start:])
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
	r.Rank = event.Rank(c.uvarint())
	r.Anonymous = c.uvarint() != 0
	r.Measure = event.Measure(c.uvarint())
	if r.IsReading() {
		r.Series = c.uvarint()
		r.Start = uint32(c.uvarint())
		r.Cumulative = c.uvarint() != 0
		r.Value = c.uvarint()
	} else {
		r.ID[0] = c.uvarint()
		r.ID[1] = c.uvarint()
		r.Duration = uint32(c.uvarint())
		r.Input = c.uvarint()
		r.Cached = c.uvarint()
		r.Output = c.uvarint()
		r.Cost = c.uvarint()
		r.Priced = c.uvarint() != 0
		r.Answer = c.uvarint()
		r.Response = c.uvarint()
		r.Span = c.uvarint()
		r.Parent = c.uvarint()
	}
	run.Report = r
	run.Count = 1
	validTimes := run.Slice%SliceSeconds == 0 && offset < sliceMillis && r.Duration <= event.MaxDuration && r.Began() >= 0
	validRank := r.Rank >= event.RankOwn && r.Rank <= event.RankConvention
	return run, c.atEnd() && validTimes && validRank
}
