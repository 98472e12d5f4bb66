// Package otlp reads what AI tools send over OpenTelemetry, and writes the
// protocol's replies.
//
// A record becomes a report of a call or a reading, or is dropped. Only the
// attributes listed in record.go reach a report, so no prompt, reply or command
// line does. Reading a record again gives the same report. Which reports tell of
// the same call is for the aggregator to decide.
//
// Export.Read first estimates the memory that a body needs (weight.go). It then goes
// through the log records and spans (calls.go) or the points of metrics (readings.go),
// and asks the file of the tool that sent each (tool.go) what the record means.
package otlp

import (
	"bytes"
	"fmt"
	"strings"

	logspb "go.opentelemetry.io/proto/otlp/logs/v1"
	metricspb "go.opentelemetry.io/proto/otlp/metrics/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"sluice/internal/event"
	"sluice/internal/lib/refusal"
)

// Signal is one of the three kinds of export.
type Signal struct {
	// Name ends its path over HTTP.
	Name          string
	service       string // its name over gRPC
	rejectedField string // the JSON field in which a partial success counts rejections
	schema        proto.Message
	read          func(*reader, *Export) error
}

// The signals.
var (
	Logs = &Signal{
		Name: "logs", service: "logs.v1.LogsService", rejectedField: "rejectedLogRecords",
		schema: &logspb.LogsData{}, read: (*reader).logs,
	}
	Traces = &Signal{
		Name: "traces", service: "trace.v1.TraceService", rejectedField: "rejectedSpans",
		schema: &tracepb.TracesData{}, read: (*reader).traces,
	}
	Metrics = &Signal{
		Name: "metrics", service: "metrics.v1.MetricsService", rejectedField: "rejectedDataPoints",
		schema: &metricspb.MetricsData{}, read: (*reader).metrics,
	}

	Signals = []*Signal{Logs, Traces, Metrics}
)

// SignalOf returns the signal that a gRPC method takes, or nil.
func SignalOf(method string) *Signal {
	for _, s := range Signals {
		if method == "/opentelemetry.proto.collector."+s.service+"/Export" {
			return s
		}
	}
	return nil
}

// Export is one request.
type Export struct {
	Signal *Signal
	// JSON is the encoding of the body and of the reply. The default is protobuf.
	JSON bool
	// Body has been decompressed.
	Body []byte

	user string // whom the headers name, if anyone
}

// IsJSON reports whether a Content-Type declares JSON.
func IsJSON(contentType string) bool { return strings.Contains(strings.ToLower(contentType), "json") }

var byteOrderMark = []byte("\uFEFF")

// SetBody takes a body that came over HTTP. Unless its type is declared as
// protobuf, one that looks like JSON is JSON.
func (e *Export) SetBody(body []byte, contentType string) error {
	e.Body = body
	text := bytes.TrimSpace(bytes.TrimPrefix(body, byteOrderMark))
	looksLikeJSON := bytes.HasPrefix(text, []byte("{")) && bytes.HasSuffix(text, []byte("}"))
	declared := strings.ToLower(contentType)
	switch {
	case strings.Contains(declared, "protobuf"):
	case e.JSON || looksLikeJSON:
		e.JSON = true
		e.Body = text
	case declared != "" && declared != "application/octet-stream":
		return refusal.New(refusal.Unsupported, "unsupported_type",
			"Content-Type %s is not supported; use application/x-protobuf or application/json", event.Quote([]byte(contentType)))
	}
	return nil
}

// Read hands each valid report to take, and returns why the others were rejected.
// If emails is set, take also gets the user whom the headers name, or else the record's
// user.email. reserve is called with the memory that decoding needs, and its error
// is returned unchanged. A fault of the export is a *refusal.Error, and voids the
// reports already taken.
func (e *Export) Read(o event.Options, emails bool, reserve func(n int) error, take func(email string, r *event.Report)) ([]event.Problem, error) {
	if err := e.checkUser(); err != nil {
		return nil, err
	}
	if len(e.Body) == 0 {
		return nil, nil
	}
	weight, err := e.weigh()
	if err != nil {
		return nil, e.unreadable(err)
	}
	if weight > maxWeight {
		return nil, tooLarge("its records and attributes would take more than the limit of %d MiB to decode", maxWeight>>20)
	}
	if err := reserve(weight + len(e.Body)); err != nil {
		return nil, err
	}
	r := reader{options: o, emails: emails, user: e.user, take: take}
	if err := e.Signal.read(&r, e); err != nil {
		return nil, e.unreadable(err)
	}
	if r.reports > event.MaxEvents {
		return nil, tooLarge("it reports %d calls or readings, over the limit of %d", r.reports, event.MaxEvents)
	}
	return r.rejected, nil
}

func tooLarge(format string, args ...any) error {
	return refusal.New(refusal.TooLarge, "body_too_large", "the export is too large: %s; send smaller batches", fmt.Sprintf(format, args...))
}

func (e *Export) unreadable(err error) error {
	return refusal.New(refusal.Invalid, "unreadable_body", "the body is not OTLP %s as %s: %.300s",
		e.Signal.Name, e.ContentType(), strings.ToValidUTF8(err.Error(), "\uFFFD"))
}
