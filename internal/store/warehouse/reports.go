package warehouse

import (
	"context"
	"time"

	"github.com/zeebo/xxh3"

	"sluice/internal/event"
	"sluice/internal/event/wire"
)

// reportBlock has the columns that the tables calls and readings share.
type reportBlock struct {
	*Block
	org, slice, project, user, at, rank, anonymous, device, session *Column
	tool, model                                                     *Dictionary
}

func newReportBlock(table string) reportBlock {
	b := NewBlock(table)
	return reportBlock{
		b, b.Column("org", "UInt32"), b.Column("slice", "DateTime('UTC')"), b.Column("project", "UInt32"), b.Column("user", "UInt32"),
		b.Column("at_ms", "Int64"), b.Column("rank", "UInt8"), b.Column("anonymous", "Bool"),
		b.Column("device", "String"), b.Column("session", "String"), b.Dictionary("tool"), b.Dictionary("model"),
	}
}

func (b reportBlock) add(run *wire.Run, at int64) {
	b.org.Uint32(run.Org)
	b.slice.Uint32(run.Slice)
	b.project.Uint32(run.Project)
	b.user.Uint32(run.User)
	b.at.Uint64(uint64(at))
	b.rank.Uint8(uint8(run.Report.Rank))
	b.anonymous.Bool(run.Report.Anonymous)
	b.device.Bytes(run.Device)
	b.session.Bytes(run.Session)
	b.tool.Bytes([]byte(run.Report.Tool))
	b.model.Bytes([]byte(run.Report.Model))
}

// InsertReports stores the reports among the messages' runs, and then marks them
// for the aggregator. Without any it runs no statement.
func (db *DB) InsertReports(ctx context.Context, messages [][]wire.Run) error {
	var calls, readings []*wire.Run
	for _, m := range messages {
		for i := range m {
			switch run := &m[i]; {
			case run.Report == nil:
			case run.Report.IsReading():
				readings = append(readings, run)
			default:
				calls = append(calls, run)
			}
		}
	}
	if len(calls)+len(readings) == 0 {
		return nil
	}
	var marks ReportChanges
	for _, b := range []*Block{callBlock(calls, &marks), readingBlock(readings, &marks)} {
		if err := db.Insert(ctx, b); err != nil {
			return err
		}
	}
	return db.MarkReportsChanged(ctx, marks)
}

func callBlock(runs []*wire.Run, marks *ReportChanges) *Block {
	b := newReportBlock("calls")
	fingerprints, duration := b.Column("fingerprint", "UInt32"), b.Column("duration_ms", "UInt32")
	provider, priced := b.Dictionary("provider"), b.Column("priced", "Bool")
	var numbers []*Column
	for _, name := range []string{"id_high", "id_low", "input_tokens", "cached_tokens", "output_tokens", "answer_tokens", "cost_nanos", "response", "span", "parent"} {
		numbers = append(numbers, b.Column(name, "UInt64"))
	}
	for _, run := range runs {
		r := run.Report
		fingerprint := uint32(xxh3.HashStringSeed(r.Tool, r.Input))
		b.add(run, r.At)
		fingerprints.Uint32(fingerprint)
		duration.Uint32(r.Duration)
		provider.Bytes([]byte(r.Provider))
		priced.Bool(r.Priced)
		for i, n := range [...]uint64{r.ID[0], r.ID[1], r.Input, r.Cached, r.Output, r.Answer, r.Cost, r.Response, r.Span, r.Parent} {
			numbers[i].Uint64(n)
		}
		marks.Calls = append(marks.Calls, CallMark{Org: run.Org, Slice: run.Slice, Project: run.Project, Fingerprint: fingerprint})
	}
	return b.Block
}

func readingBlock(runs []*wire.Run, marks *ReportChanges) *Block {
	b := newReportBlock("readings")
	series, start, cumulative := b.Column("series", "UInt64"), b.Column("start", "UInt32"), b.Column("cumulative", "Bool")
	measure, value := b.Column("measure", "UInt8"), b.Column("value", "UInt64")
	for _, run := range runs {
		r, at := run.Report, run.Report.At
		if r.Cumulative && r.Start != 0 {
			at = int64(run.Slice) * 1000
		}
		b.add(run, at)
		series.Uint64(r.Series)
		start.Uint32(r.Start)
		cumulative.Bool(r.Cumulative)
		measure.Uint8(uint8(r.Measure))
		value.Uint64(r.Value)
		if n := len(marks.Readings); n == 0 || marks.Readings[n-1] != ReadingMark(run.Key) {
			marks.Readings = append(marks.Readings, ReadingMark(run.Key))
		}
	}
	return b.Block
}

// AddCall adds the event of a report. With deleted, the row withdraws that event.
// The upper half of version must be the call's duration.
func (r *EventRows) AddCall(m Mark, device string, c *event.Report, version uint64, deleted bool) {
	if r.deleted == nil {
		r.deleted = r.Block.Column("deleted", "UInt8")
	}
	r.org.Uint32(m.Org)
	r.slice.Uint32(m.Slice)
	r.project.Uint32(m.Project)
	r.user.Uint32(m.User)
	r.timestamp.Uint64(uint64(c.Began()))
	r.idUUID.UUID(c.ID[0], c.ID[1])
	r.idText.Bytes(nil)
	r.version.Uint64(version)
	r.deleted.Bool(deleted)
	r.knownText.Bool(true)
	r.InsertedAt = uint32(time.Now().Unix())
	r.addContent([]byte(device), []byte(c.Session), &wire.Content{
		Type: event.AIRequest, AIApplication: []byte(c.Tool), Provider: []byte(c.Provider), Model: []byte(c.Model),
		InputTokens: c.Input, CachedInputTokens: c.Cached, OutputTokens: c.Output, Cost: c.Cost, Priced: c.Priced,
	})
}
