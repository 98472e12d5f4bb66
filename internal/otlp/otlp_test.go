package otlp

import (
	"bytes"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"sluice/internal/event"
	"sluice/internal/lib/refusal"
)

const nine = 1772442000_000

type outcome struct {
	reports  []event.Report
	rejected []event.Problem
	reserved int
	err      error
}

func read(e Export) (o outcome) {
	reserve := func(n int) error { o.reserved += n; return nil }
	o.rejected, o.err = e.Read(event.Options{Now: nine, Oldest: nine - 86_400_000}, true, reserve, func(_ string, r *event.Report) {
		o.reports = append(o.reports, *r)
	})
	return o
}

// attributes writes name=value pairs as strings.
func attributes(pairs string) string {
	var all []string
	for pair := range strings.FieldsSeq(pairs) {
		name, value, _ := strings.Cut(pair, "=")
		all = append(all, fmt.Sprintf(`{"key": %q, "value": {"stringValue": "%s"}}`, name, value))
	}
	return `"attributes": [` + strings.Join(all, ",") + "]"
}

func logs(resource string, records ...string) Export {
	return Export{Signal: Logs, JSON: true, Body: fmt.Appendf(nil, `{"resourceLogs": [{"resource": {%s}, "scopeLogs": [{"logRecords": [{%s}]}]}]}`,
		attributes(resource), strings.Join(records, "},{"))}
}

func span(resource, name, pairs string) Export {
	return Export{Signal: Traces, JSON: true, Body: fmt.Appendf(nil, `{"resourceSpans": [{"resource": {%s}, "scopeSpans": [{"spans": [{"name": %q,
		"startTimeUnixNano": "%d000000", "endTimeUnixNano": "%d000000", %s}]}]}]}`, attributes(resource), name, nine-2000, nine, attributes(pairs))}
}

var atNine = fmt.Sprintf(`"timeUnixNano": "%d000000", `, nine)

func TestEachToolsRecordsGiveTheirCounts(t *testing.T) {
	const (
		completed = "event.name=codex.sse_event event.kind=response.completed conversation.id=c model=m "
		usage     = " gen_ai.usage.input_tokens=10 gen_ai.usage.output_tokens=3 "
	)
	for want, exports := range map[string][]Export{
		"Claude Code c m 10 6 3 $250000000 from -900": {logs("service.name=renamed", atNine+`"body": {"stringValue": "claude_code.api_request"}, `+
			attributes("event.name=api_request session.id=c model=m input_tokens=1 cache_read_tokens=6 cache_creation_tokens=3 output_tokens=3 cost_usd=0.25 duration_ms=900"))},
		"Codex c m 10 6 3 $0 from 0": {logs("", `"timeUnixNano": "0", "observedTimeUnixNano": "5", "body": null, "eventName": "event src/x.rs:1", `+
			attributes(completed+"event.timestamp=2026-03-02T09:00:00.000Z input_token_count=10 cached_token_count=6 output_token_count=3"))},
		"Codex   10 0 3 $0 from -2000":          {span("service.name=an-editor", "handle_responses", usage+"codex.usage.total_tokens=13")},
		"bot c m 10 0 3 $0 from -2000":          {span("service.name=bot", "x", "gen_ai.conversation.id=c gen_ai.request.model=m gen_ai.usage.prompt_tokens=10 gen_ai.usage.completion_tokens=3")},
		"unknown  a\uFFFD 10 0 3 $0 from -2000": {span("service.name=unknown_service:node", "x", usage+"gen_ai.request.model=a\xff\\u0000")},
		"": {
			logs("", atNine+attributes(completed+"duration_ms=3")),
			logs("service.name=copilot-chat", atNine+attributes(usage+"event.name=copilot_chat.agent.turn")),
			span("service.name=codex_exec", "session_task.turn", "model=m codex.turn.token_usage.input_tokens=10"),
			span("service.name=bot", "agent run", usage),
			span("service.name=bot", "chat", "gen_ai.operation.name=chat error.type=timeout"),
		},
	} {
		for _, e := range exports {
			o, got := read(e), ""
			for _, r := range o.reports {
				got += fmt.Sprint(r.Tool, " ", r.Session, " ", r.Model, " ", r.Input, r.Cached, r.Output, " $", r.Cost, " from ", r.Began()-nine)
			}
			if got != want || o.err != nil || len(o.rejected) > 0 {
				t.Errorf("%s\ngot %q, %v, %v; want %q", e.Body, got, o.rejected, o.err, want)
			}
		}
	}
}

// The stream gets nothing but reports.
func TestReportsHoldNoPrompt(t *testing.T) {
	const prompts = " prompt=SECRET user_prompt=SECRET request_text=SECRET response_text=SECRET process.command_args=SECRET gen_ai.input.messages=SECRET error=SECRET "
	for _, e := range []Export{
		logs(prompts, atNine+`"body": {"stringValue": "SECRET"}, `+attributes(prompts+"event.name=gemini_cli.api_response input_token_count=1")),
		span(prompts, "SECRET", prompts+"gen_ai.operation.name=chat gen_ai.usage.input_tokens=1"),
	} {
		if o := read(e); len(o.reports) != 1 || strings.Contains(fmt.Sprint(o), "SECRET") {
			t.Errorf("got %+v, want one report without the prompt", o)
		}
	}
}

func TestBadRecordIsRejectedAlone(t *testing.T) {
	const call = "event.name=gemini_cli.api_response input_token_count=5 "
	for want, record := range map[string]string{
		`output_token_count "x" is not a number`: atNine + attributes(call+"output_token_count=x"),
		"output_token_count NaN is not between":  atNine + attributes(call+"output_token_count=NaN"),
		"limit of 1000000000000":                 atNine + attributes(call+"output_token_count=1e13"),
		"6 cached tokens are more than the 5":    atNine + attributes(call+"cached_content_token_count=6"),
		"model has 257 bytes":                    atNine + attributes(call+"model="+strings.Repeat("m", 257)),
		"user.email has 257 bytes":               atNine + attributes(call+"user.email="+strings.Repeat("m", 257)),
		"timeUnixNano is missing":                attributes(call),
		"check the device's clock":               `"timeUnixNano": "4000000000000000000", ` + attributes(call),
		"older than retention":                   `"timeUnixNano": "1772442000000", ` + attributes(call),
	} {
		o := read(logs("", record, atNine+attributes(call)))
		if len(o.reports) != 1 || len(o.rejected) != 1 || !strings.Contains(o.rejected[0].Message, want) {
			t.Errorf("got %+v, want %q", o, want)
		}
	}
}

func nest(inside []byte, fields ...protowire.Number) []byte {
	for _, field := range fields {
		inside = protowire.AppendBytes(protowire.AppendTag(nil, field, protowire.BytesType), inside)
	}
	return inside
}

func TestBodyThatWouldTakeTooMuchIsRefusedBeforeItIsDecoded(t *testing.T) {
	emptySpans := func(n int) []byte { return bytes.Repeat(nest(nil, 2), n) }
	inJSON := func(spans string) Export {
		return Export{Signal: Traces, JSON: true, Body: []byte(`{"resourceSpans": [{"scopeSpans": [{"spans": [` + spans + `{}]}]}]}`)}
	}
	var deep []byte
	for range 100 {
		deep = nest(deep, 1, 5)
	}
	for _, c := range []struct {
		export Export
		want   string
	}{
		{Export{Signal: Traces, Body: nest(emptySpans(200_000), 2, 1)}, "48 MiB"},
		{Export{Signal: Traces, Body: nest(emptySpans(200_000), 1000, 1)}, "48 MiB"},
		{inJSON(strings.Repeat("{},", 200_000)), "48 MiB"},
		{inJSON(strings.Repeat("null,", 200_000)), "48 MiB"},
		{Export{Signal: Logs, Body: nest(deep, 5, 2, 2, 1)}, "nested deeper"},
		{inJSON(strings.Repeat("[", 200)), "nested deeper"},
		{Export{Signal: Logs, JSON: true, Body: []byte("{}\n{}")}, "more follows"},
		{Export{Signal: Logs, Body: []byte("\x0a\x05")}, "not OTLP logs"},
	} {
		o := read(c.export)
		if !refusal.Is(o.err) || !strings.Contains(o.err.Error(), c.want) || o.reserved > 0 {
			t.Errorf("%.60q: got %v, want %q", c.export.Body, o.err, c.want)
		}
	}
	for _, e := range []Export{{Signal: Traces, Body: nest(emptySpans(50_000), 2, 1)}, inJSON(strings.Repeat("{},", 50_000))} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		o := read(e)
		runtime.ReadMemStats(&after)
		if used := int(after.TotalAlloc - before.TotalAlloc); o.err != nil || used > o.reserved*5/4 {
			t.Errorf("got %v, with %d bytes allocated and %d reserved", o.err, used, o.reserved)
		}
	}
}

// An empty prefix or service would claim every other tool's records.
func TestEveryToolSaysWhichRecordsAreItsOwnAndHowToReadThem(t *testing.T) {
	for _, tool := range tools {
		if tool.prefix == "" || tool.service == "" || tool.log == nil || tool.span == nil {
			t.Errorf("%s needs a prefix, a service, a log and a span", tool.name)
		}
	}
}
