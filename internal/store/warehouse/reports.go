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
		Block:     b,
		org:       b.Column("org", "UInt32"),
		slice:     b.Column("slice", "DateTime('UTC')"),
		project:   b.Column("project", "UInt32"),
		user:      b.Column("user", "UInt32"),
		at:        b.Column("at_ms", "Int64"),
		rank:      b.Column("rank", "UInt8"),
		anonymous: b.Column("anonymous", "Bool"),
		device:    b.Column("device", "String"),
		session:   b.Column("session", "String"),
		tool:      b.Dictionary("tool"),
		model:     b.Dictionary("model"),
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

// callBlock returns rows for the table calls, and adds their marks to marks.
func callBlock(runs []*wire.Run, marks *ReportChanges) *Block {
	b := newReportBlock("calls")
	fingerprints := b.Column("fingerprint", "UInt32")
	duration := b.Column("duration_ms", "UInt32")
	provider := b.Dictionary("provider")
	priced := b.Column("priced", "Bool")
	idHigh := b.Column("id_high", "UInt64")
	idLow := b.Column("id_low", "UInt64")
	input := b.Column("input_tokens", "UInt64")
	cached := b.Column("cached_tokens", "UInt64")
	output := b.Column("output_tokens", "UInt64")
	answer := b.Column("answer_tokens", "UInt64")
	cost := b.Column("cost_nanos", "UInt64")
	response := b.Column("response", "UInt64")
	span := b.Column("span", "UInt64")
	parent := b.Column("parent", "UInt64")
	for _, run := range runs {
		r := run.Report
		// All reports of one call agree on its tool and its input tokens.
		fingerprint := uint32(xxh3.HashStringSeed(r.Tool, r.Input))
		b.add(run, r.At)
		fingerprints.Uint32(fingerprint)
		duration.Uint32(r.Duration)
		provider.Bytes([]byte(r.Provider))
		priced.Bool(r.Priced)
		idHigh.Uint64(r.ID[0])
		idLow.Uint64(r.ID[1])
		input.Uint64(r.Input)
		cached.Uint64(r.Cached)
		output.Uint64(r.Output)
		answer.Uint64(r.Answer)
		cost.Uint64(r.Cost)
		response.Uint64(r.Response)
		span.Uint64(r.Span)
		parent.Uint64(r.Parent)
		marks.Calls = append(marks.Calls, CallMark{Org: run.Org, Slice: run.Slice, Project: run.Project, Fingerprint: fingerprint})
	}
	return b.Block
}

// readingBlock is callBlock for the table readings.
func readingBlock(runs []*wire.Run, marks *ReportChanges) *Block {
	b := newReportBlock("readings")
	series := b.Column("series", "UInt64")
	start := b.Column("start", "UInt32")
	cumulative := b.Column("cumulative", "Bool")
	measure := b.Column("measure", "UInt8")
	value := b.Column("value", "UInt64")
	for _, run := range runs {
		r := run.Report
		at := r.At
		if r.Cumulative && r.Start != 0 {
			// Such a series cannot fall. Its points in one slice share a time, so the table keeps only the greatest.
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
