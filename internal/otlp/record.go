package otlp

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"

	"sluice/internal/event"
)

// attribute is one of the few OpenTelemetry attributes that Sluice reads.
type attribute uint8

const (
	serviceName attribute = iota
	userEmail
	sessionID
	eventName
	eventTimestamp
	eventSequence
	model
	durationMS
	tokenKind

	genAIOperation
	genAIProvider
	genAISystem
	genAIConversation
	genAIRequestModel
	genAIResponseModel
	genAIResponseID
	genAIInput
	genAIOldInput
	genAICached
	genAIOutput
	genAIOldOutput
	genAITokenKind

	claudeInput
	claudeCacheRead
	claudeCacheCreation
	claudeOutput
	claudeCost
	claudeRequestID

	inputCount
	outputCount
	codexKind
	codexConversation
	codexCached
	codexTotal
	codexTokenKind
	geminiCached
	geminiThoughts

	attributeCount
)

// attributeNames lists every attribute that is read. Add none that could hold what
// a person or a model wrote.
var attributeNames = [attributeCount]string{
	serviceName:    "service.name",
	userEmail:      "user.email",
	sessionID:      "session.id",
	eventName:      "event.name",
	eventTimestamp: "event.timestamp",
	eventSequence:  "event.sequence",
	model:          "model",
	durationMS:     "duration_ms",
	tokenKind:      "type",

	genAIOperation:     "gen_ai.operation.name",
	genAIProvider:      "gen_ai.provider.name",
	genAISystem:        "gen_ai.system",
	genAIConversation:  "gen_ai.conversation.id",
	genAIRequestModel:  "gen_ai.request.model",
	genAIResponseModel: "gen_ai.response.model",
	genAIResponseID:    "gen_ai.response.id",
	genAIInput:         "gen_ai.usage.input_tokens",
	genAIOldInput:      "gen_ai.usage.prompt_tokens",
	genAICached:        "gen_ai.usage.cache_read.input_tokens",
	genAIOutput:        "gen_ai.usage.output_tokens",
	genAIOldOutput:     "gen_ai.usage.completion_tokens",
	genAITokenKind:     "gen_ai.token.type",

	claudeInput:         "input_tokens",
	claudeCacheRead:     "cache_read_tokens",
	claudeCacheCreation: "cache_creation_tokens",
	claudeOutput:        "output_tokens",
	claudeCost:          "cost_usd",
	claudeRequestID:     "request_id",

	inputCount:        "input_token_count",
	outputCount:       "output_token_count",
	codexKind:         "event.kind",
	codexConversation: "conversation.id",
	codexCached:       "cached_token_count",
	codexTotal:        "codex.usage.total_tokens",
	codexTokenKind:    "token_type",
	geminiCached:      "cached_content_token_count",
	geminiThoughts:    "thoughts_token_count",
}

var attributesByName = func() map[string]attribute {
	byName := map[string]attribute{}
	for a, name := range attributeNames {
		byName[name] = attribute(a)
	}
	return byName
}()

// This fails to compile once there are more attributes than record.present has bits.
const _ = uint(64 - attributeCount)

// record is all that a tool's file sees of a log record, a span or a metric's
// point: its name, and those of attributeNames that it or its resource has. Where both
// have one, the record's own counts.
type record struct {
	name    string
	values  [attributeCount]pcommon.Value
	present uint64 // a bit for each attribute
	// fault is the first thing found wrong with a value that was asked for.
	fault *event.Problem
}

// with returns a copy of r that also has the listed ones among these attributes.
// An empty one counts as absent.
func (r record) with(attributes pcommon.Map) record {
	for name, value := range attributes.All() {
		empty := value.Type() == pcommon.ValueTypeEmpty || value.Type() == pcommon.ValueTypeStr && strings.TrimSpace(value.Str()) == ""
		if a, listed := attributesByName[name]; listed && !empty {
			r.values[a] = value
			r.present |= 1 << a
		}
	}
	return r
}

// first returns the first of some attributes that r has.
func (r *record) first(some []attribute) (attribute, bool) {
	for _, a := range some {
		if r.present&(1<<a) != 0 {
			return a, true
		}
	}
	return 0, false
}

func (r *record) has(some ...attribute) bool {
	_, ok := r.first(some)
	return ok
}

// word returns an attribute that is only compared and never stored. If it is absent,
// too long or not a string, the result is "", and that is no fault.
func (r *record) word(a attribute) string {
	if !r.has(a) || len(r.values[a].Str()) > event.MaxNameBytes {
		return ""
	}
	return strings.TrimSpace(r.values[a].Str())
}

// fail notes a fault, unless r has one already.
func (r *record) fail(field, code, format string, args ...any) {
	if r.fault == nil {
		r.fault = &event.Problem{Field: field, Code: code, Message: field + " " + fmt.Sprintf(format, args...)}
	}
}

// text returns the first of some attributes as a name fit to store, or "".
func (r *record) text(some ...attribute) string {
	a, ok := r.first(some)
	if !ok {
		return ""
	}
	v := r.values[a]
	if v.Type() != pcommon.ValueTypeStr && v.Type() != pcommon.ValueTypeInt {
		r.fail(attributeNames[a], "invalid", "must be a string, not of the type %s", v.Type())
		return ""
	}
	text := v.AsString()
	// A far longer text is not cleaned, since a resource's would be cleaned again for each record.
	if len(text) <= 4*event.MaxNameBytes {
		text = strings.TrimSpace(strings.ReplaceAll(strings.ToValidUTF8(text, "\uFFFD"), "\x00", ""))
	}
	if len(text) > event.MaxNameBytes {
		r.fail(attributeNames[a], "too_long", "has %d bytes, over the limit of %d", len(text), event.MaxNameBytes)
		return ""
	}
	return text
}

// number returns the first of some attributes, times scale, or 0. It may be a string.
func (r *record) number(scale float64, limit uint64, some ...attribute) uint64 {
	a, ok := r.first(some)
	if !ok {
		return 0
	}
	switch v := r.values[a]; v.Type() {
	case pcommon.ValueTypeInt:
		return r.bounded(attributeNames[a], float64(v.Int()), scale, limit)
	case pcommon.ValueTypeDouble:
		return r.bounded(attributeNames[a], v.Double(), scale, limit)
	}
	text := r.text(a)
	n, err := strconv.ParseFloat(text, 64)
	if err != nil {
		r.fail(attributeNames[a], "invalid", "%s is not a number", event.Quote([]byte(text)))
		return 0
	}
	return r.bounded(attributeNames[a], n, scale, limit)
}

// bounded returns n times scale, rounded. If that is not from 0 to limit, it notes a fault.
func (r *record) bounded(field string, n, scale float64, limit uint64) uint64 {
	scaled := math.Round(n * scale)
	if n >= 0 && scaled <= float64(limit) {
		return uint64(scaled)
	}
	r.fail(field, "out_of_range", "%s is not between 0 and the limit of %.0f", strconv.FormatFloat(n, 'g', 15, 64), float64(limit)/scale)
	return 0
}

const nanosPerDollar = 1e9

func (r *record) tokens(some ...attribute) uint64 { return r.number(1, event.MaxTokens, some...) }
