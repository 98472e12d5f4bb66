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

func (r *reader) logs(e *Export) (err error) {
	var all plog.Logs
	if e.JSON {
		all, err = (&plog.JSONUnmarshaler{}).UnmarshalLogs(e.Body)
	} else {
		all, err = (&plog.ProtoUnmarshaler{}).UnmarshalLogs(e.Body)
	}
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
	if !t.log(&r.record, &r.report) {
		return
	}
	at := log.Timestamp()
	if stated, err := time.Parse(time.RFC3339Nano, r.record.word(eventTimestamp)); at == 0 && err == nil {
		at = pcommon.NewTimestampFromTime(stated)
	}
	r.report.Duration = uint32(r.record.number(1, event.MaxDuration, durationMS))
	r.report.Span = hashSpan(log.TraceID(), log.SpanID())
	r.finishCall(t, cmp.Or(at, log.ObservedTimestamp()))
}

func (r *reader) traces(e *Export) (err error) {
	var all ptrace.Traces
	if e.JSON {
		all, err = (&ptrace.JSONUnmarshaler{}).UnmarshalTraces(e.Body)
	} else {
		all, err = (&ptrace.ProtoUnmarshaler{}).UnmarshalTraces(e.Body)
	}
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
	if !t.span(&r.record, &r.report) {
		return
	}
	start, end := cmp.Or(span.StartTimestamp(), span.EndTimestamp()), cmp.Or(span.EndTimestamp(), span.StartTimestamp())
	// A clock that was set back during the call does not undo the call.
	end = max(start, end)
	r.report.Duration = uint32(r.record.bounded("the span's length in milliseconds", float64(millis(end)-millis(start)), 1, event.MaxDuration))
	r.report.Rank = event.RankSpan
	r.report.Span, r.report.Parent = hashSpan(span.TraceID(), span.SpanID()), hashSpan(span.TraceID(), span.ParentSpanID())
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
		b = append(append(b, text...), 0)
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
