package tests

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"sluice/internal/testbed"
)

type otelValues = map[string]any

// otelSender builds exports of one record each, as a resource would send them.
type otelSender otelValues

func (s otelSender) with(more otelValues) otelSender {
	all := maps.Clone(s)
	maps.Copy(all, more)
	return all
}

func otelRequest(signal string, body []byte, err error) testbed.Request {
	if err != nil {
		panic(err)
	}
	return testbed.Request{Method: "POST", Path: "/v1/" + signal, Body: string(body)}
}

func putValues(into pcommon.Map, values otelValues) {
	if err := into.FromRaw(values); err != nil {
		panic(err)
	}
}

func (s otelSender) log(at time.Time, values otelValues) testbed.Request {
	all := plog.NewLogs()
	sender := all.ResourceLogs().AppendEmpty()
	putValues(sender.Resource().Attributes(), s)
	log := sender.ScopeLogs().AppendEmpty().LogRecords().AppendEmpty()
	log.SetTimestamp(pcommon.NewTimestampFromTime(at))
	putValues(log.Attributes(), values)
	body, err := (&plog.JSONMarshaler{}).MarshalLogs(all)
	return otelRequest("logs", body, err)
}

func (s otelSender) span(name string, from, to time.Time, values otelValues) testbed.Request {
	all := ptrace.NewTraces()
	sender := all.ResourceSpans().AppendEmpty()
	putValues(sender.Resource().Attributes(), s)
	span := sender.ScopeSpans().AppendEmpty().Spans().AppendEmpty()
	span.SetName(name)
	span.SetTraceID(pcommon.TraceID{1})
	span.SetSpanID(pcommon.SpanID(fmt.Appendf(nil, "%08x", uint32(to.UnixMilli()))))
	span.SetStartTimestamp(pcommon.NewTimestampFromTime(from))
	span.SetEndTimestamp(pcommon.NewTimestampFromTime(to))
	putValues(span.Attributes(), values)
	body, err := (&ptrace.ProtoMarshaler{}).MarshalTraces(all)
	return otelRequest("traces", body, err)
}

// sum has a point for each value of the attribute by.
func (s otelSender) sum(name string, cumulative bool, from, to time.Time, by string, points map[string]float64) testbed.Request {
	all := pmetric.NewMetrics()
	sender := all.ResourceMetrics().AppendEmpty()
	putValues(sender.Resource().Attributes(), s)
	m := sender.ScopeMetrics().AppendEmpty().Metrics().AppendEmpty()
	m.SetName(name)
	m.SetEmptySum().SetAggregationTemporality(pmetric.AggregationTemporalityDelta)
	if cumulative {
		m.Sum().SetAggregationTemporality(pmetric.AggregationTemporalityCumulative)
	}
	for kind, value := range points {
		p := m.Sum().DataPoints().AppendEmpty()
		putValues(p.Attributes(), otelValues{by: kind, "model": "m"})
		p.SetStartTimestamp(pcommon.NewTimestampFromTime(from))
		p.SetTimestamp(pcommon.NewTimestampFromTime(to))
		p.SetDoubleValue(value)
	}
	body, err := (&pmetric.ProtoMarshaler{}).MarshalMetrics(all)
	return otelRequest("metrics", body, err)
}

func sendOTLP(t *testing.T, c testbed.Client, requests ...testbed.Request) {
	t.Helper()
	for _, r := range requests {
		if body := string(c.Do(t, r).Want(t, 200).Body); body != "" && body != "{}" {
			t.Fatalf("%s: got the partial success %q", r.Path, body)
		}
	}
}
