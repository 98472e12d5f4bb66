package otlp

import (
	"cmp"
	"encoding/binary"
	"math"
	"time"

	"github.com/zeebo/xxh3"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"sluice/internal/event"
)

func (r *reader) logs(e *Export) error {
	var format plog.Unmarshaler = &plog.ProtoUnmarshaler{}
	if e.JSON {
		format = &plog.JSONUnmarshaler{}
	}
	all, err := format.UnmarshalLogs(e.Body)
	if err != nil {
		return err
	}
	for _, sender := range all.ResourceLogs().All() {
		resource := record{}.with(sender.Resource().Attributes())
		for _, scope := range sender.ScopeLogs().All() {
			for _, log := range scope.LogRecords().All() {
				r.log(&resource, log)
			}
		}
	}
	return nil
}

func (r *reader) log(resource *record, log plog.LogRecord) {
	// Some senders give the event's name as the body. It is compared, never kept.
	t := r.begin(resource, log.Attributes(), cmp.Or(log.EventName(), log.Body().Str()))
	isCall := t.log(&r.record, &r.report)
	if !isCall {
		return
	}
	at := log.Timestamp()
	if at == 0 {
		if stated, err := time.Parse(time.RFC3339Nano, r.record.word(eventTimestamp)); err == nil {
			at = pcommon.NewTimestampFromTime(stated)
		}
	}
	r.report.Duration = uint32(r.record.number(1, event.MaxDuration, durationMS))
	r.report.Span = hashSpan(log.TraceID(), log.SpanID())
	r.finishCall(t, cmp.Or(at, log.ObservedTimestamp()))
}

func (r *reader) traces(e *Export) error {
	var format ptrace.Unmarshaler = &ptrace.ProtoUnmarshaler{}
	if e.JSON {
		format = &ptrace.JSONUnmarshaler{}
	}
	all, err := format.UnmarshalTraces(e.Body)
	if err != nil {
		return err
	}
	for _, sender := range all.ResourceSpans().All() {
		resource := record{}.with(sender.Resource().Attributes())
		for _, scope := range sender.ScopeSpans().All() {
			for _, span := range scope.Spans().All() {
				r.span(&resource, span)
			}
		}
	}
	return nil
}

func (r *reader) span(resource *record, span ptrace.Span) {
	t := r.begin(resource, span.Attributes(), span.Name())
	isCall := t.span(&r.record, &r.report)
	if !isCall {
		return
	}
	// A span that lacks one of its times, or whose clock was set back, is a call of no length.
	start := cmp.Or(span.StartTimestamp(), span.EndTimestamp())
	end := max(start, span.EndTimestamp())
	length := float64(millis(end) - millis(start))
	r.report.Duration = uint32(r.record.bounded("the span's length in milliseconds", length, 1, event.MaxDuration))
	r.report.Rank = event.RankSpan
	r.report.Span = hashSpan(span.TraceID(), span.SpanID())
	r.report.Parent = hashSpan(span.TraceID(), span.ParentSpanID())
	r.finishCall(t, end)
}

// finishCall derives the report's id, from all that its event will hold but the
// user, who has several names. The list and its encoding are frozen: after a
// change, a record sent again would count twice.
func (r *reader) finishCall(t *tool, at pcommon.Timestamp) {
	c := &r.report
	r.label(t)
	c.At = millis(at)
	var b []byte
	for _, n := range [...]uint64{uint64(c.Rank), uint64(at), uint64(c.Duration), c.Input, c.Cached, c.Output, c.Cost, c.Response, c.Span} {
		b = binary.LittleEndian.AppendUint64(b, n)
	}
	for _, text := range [...]string{c.Tool, c.Session, c.Provider, c.Model} {
		b = append(b, text...)
		b = append(b, 0)
	}
	b = binary.LittleEndian.AppendUint64(b, r.record.number(1, math.MaxInt64, eventSequence))
	id := xxh3.Hash128(b)
	c.ID = [2]uint64{id.Hi, id.Lo}
	r.finish()
}

func millis(t pcommon.Timestamp) int64 { return int64(t / 1e6) }

func hashSpan(trace pcommon.TraceID, span pcommon.SpanID) uint64 {
	if span.IsEmpty() {
		return 0
	}
	return hashID(string(trace[:]) + string(span[:]))
}
