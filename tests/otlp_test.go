package tests

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/collector/pdata/plog/plogotlp"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploggrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploghttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetricgrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/log"
	"go.opentelemetry.io/otel/metric"
	sdklog "go.opentelemetry.io/otel/sdk/log"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

type otelExporters struct {
	logs    sdklog.Exporter
	spans   sdktrace.SpanExporter
	metrics sdkmetric.Exporter
}

func newOTelExporters(t *testing.T, server *testbed.Server, transport, key string) (e otelExporters) {
	ctx, headers, addr := t.Context(), map[string]string{"Authorization": "Bearer " + key}, strings.TrimPrefix(server.URL, "http://")
	var errs [3]error
	if transport == "http" {
		e.logs, errs[0] = otlploghttp.New(ctx, otlploghttp.WithEndpoint(addr), otlploghttp.WithInsecure(), otlploghttp.WithHeaders(headers))
		e.spans, errs[1] = otlptracehttp.New(ctx, otlptracehttp.WithEndpoint(addr), otlptracehttp.WithInsecure(), otlptracehttp.WithHeaders(headers),
			otlptracehttp.WithCompression(otlptracehttp.GzipCompression))
		e.metrics, errs[2] = otlpmetrichttp.New(ctx, otlpmetrichttp.WithEndpoint(addr), otlpmetrichttp.WithInsecure(), otlpmetrichttp.WithHeaders(headers))
	} else {
		e.logs, errs[0] = otlploggrpc.New(ctx, otlploggrpc.WithEndpoint(server.GRPC), otlploggrpc.WithInsecure(), otlploggrpc.WithHeaders(headers))
		e.spans, errs[1] = otlptracegrpc.New(ctx, otlptracegrpc.WithEndpoint(server.GRPC), otlptracegrpc.WithInsecure(), otlptracegrpc.WithHeaders(headers),
			otlptracegrpc.WithCompressor("gzip"))
		e.metrics, errs[2] = otlpmetricgrpc.New(ctx, otlpmetricgrpc.WithEndpoint(server.GRPC), otlpmetricgrpc.WithInsecure(), otlpmetricgrpc.WithHeaders(headers))
	}
	for _, err := range errs {
		testbed.Must(t, err)
	}
	return e
}

// secretPrompt is put wherever a sender might put a prompt.
const secretPrompt = "the merger is on Friday"

// Two equal calls come by every signal, with a device key, beside a service that
// has only a metric. All of it is full of a prompt.
func TestOfficialExportersAreCountedOnceAndLeaveNoPrompt(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"http", "grpc"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			server := testbed.Shared(t)
			org := server.Register(t, "UTC")
			userID, deviceID, device := enrollDevice(t, org, ada, "")
			for _, service := range []string{"copilot-chat", "metrics-only"} {
				e := newOTelExporters(t, server, transport, device.Bearer)
				sender := resource.NewSchemaless(attribute.String("service.name", service), attribute.String("session.id", "session-"+org.ID),
					attribute.String("user.email", "someone-else@example.com"), attribute.StringSlice("process.command_args", []string{secretPrompt}))
				logs := sdklog.NewLoggerProvider(sdklog.WithResource(sender), sdklog.WithProcessor(sdklog.NewBatchProcessor(e.logs)))
				spans := sdktrace.NewTracerProvider(sdktrace.WithResource(sender), sdktrace.WithBatcher(e.spans))
				metrics := sdkmetric.NewMeterProvider(sdkmetric.WithResource(sender), sdkmetric.WithReader(sdkmetric.NewPeriodicReader(e.metrics)))
				tokens, err := metrics.Meter(secretPrompt).Int64Histogram("gen_ai.client.token.usage", metric.WithDescription(secretPrompt))
				testbed.Must(t, err)
				for range 2 {
					tokens.Record(t.Context(), 5, metric.WithAttributes(attribute.String("gen_ai.token.type", "input"), attribute.String("prompt", secretPrompt)))
					testbed.Must(t, metrics.ForceFlush(t.Context()))
					if service == "copilot-chat" {
						callModel(t.Context(), spans.Tracer(secretPrompt), logs.Logger(secretPrompt))
					}
				}
				for _, end := range []func(context.Context) error{logs.ForceFlush, spans.ForceFlush, logs.Shutdown, spans.Shutdown, metrics.Shutdown} {
					testbed.Must(t, end(t.Context()))
				}
			}
			awaitPass(t, org, 1)
			got := testbed.Decode[ledger.Report](t, org.Admin.Get(t, "/api/admindashboard?from="+justNow.UTC().Format(time.DateOnly)+"&userId="+userID).Want(t, 200))
			if diff := got.Totals.Diff(ledger.Figures{AIRequests: 2, Events: 2, InputTokens: 2010, CachedInputTokens: 1600, OutputTokens: 140, ActiveUsers: 1, AIUsers: 1}); diff != "" {
				t.Error(diff)
			}
			org.Admin.Get(t, "/api/events?type=ai_request").Want(t, 200, `"aiApplication":"copilot-chat"`, `"model":"m-2"`, `"provider":"github"`, deviceID)
			org.Admin.Get(t, "/api/analytics/ai").Want(t, 200, `"GitHub Copilot"`, `"metrics-only"`)

			var searches []string
			for _, table := range []string{"calls", "readings", "tool_sessions", "events"} {
				searches = append(searches, fmt.Sprintf(`SELECT countIf(position(row, '%s') > 0) > 0, countIf(position(row, '%s') > 0)
					FROM (SELECT toString(tuple(*)) AS row FROM %s WHERE org GLOBAL IN (SELECT org FROM calls WHERE endsWith(session, '%[1]s')))`, org.ID, secretPrompt, table))
			}
			if got := server.SQL(t, strings.Join(searches, " UNION ALL ")); got != "1\t0\n1\t0\n1\t0\n1\t0" || strings.Contains(server.Output(), secretPrompt) {
				t.Errorf("got %q; want the session in each table, and the prompt in none, nor in the log", got)
			}
		})
	}
}

func callModel(ctx context.Context, tracer trace.Tracer, logger log.Logger) {
	usage := []attribute.KeyValue{
		attribute.Int("gen_ai.usage.input_tokens", 1000), attribute.Int("gen_ai.usage.output_tokens", 70), attribute.String("gen_ai.provider.name", "github"),
		attribute.String("gen_ai.request.model", "m"), attribute.String("gen_ai.response.model", "m-2"), attribute.String("gen_ai.input.messages", secretPrompt),
	}
	ctx, agent := tracer.Start(ctx, secretPrompt, trace.WithAttributes(usage...), trace.WithAttributes(attribute.String("gen_ai.operation.name", "invoke_agent")))
	defer agent.End()
	ctx, chat := tracer.Start(ctx, secretPrompt, trace.WithAttributes(usage...),
		trace.WithAttributes(attribute.String("gen_ai.operation.name", "chat"), attribute.Int("gen_ai.usage.cache_read.input_tokens", 800)))
	defer chat.End()
	chat.AddEvent(secretPrompt)
	var details log.Record
	details.SetEventName("gen_ai.client.inference.operation.details")
	details.SetBody(attribute.StringValue(secretPrompt))
	details.AddAttributes(usage...)
	logger.Emit(ctx, details)
}

// exportOverGRPC sends the logs in a JSON body.
func exportOverGRPC(t *testing.T, addr string, security credentials.TransportCredentials, key, body string) (plogotlp.ExportResponse, *status.Status) {
	t.Helper()
	conn, err := grpc.NewClient(addr, grpc.WithTransportCredentials(security), grpc.WithNoProxy())
	testbed.Must(t, err)
	defer conn.Close()
	request := plogotlp.NewExportRequest()
	testbed.Must(t, request.UnmarshalJSON([]byte(body)))
	response, err := plogotlp.NewGRPCClient(conn).Export(metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+key), request)
	return response, status.Convert(err)
}

// claudeLogs is an export with a call for each user and count of input tokens.
func claudeLogs(calls ...string) string {
	var records []string
	for _, c := range calls {
		who, input, _ := strings.Cut(c, " ")
		records = append(records, fmt.Sprintf(`{"timeUnixNano": "%d", "body": {"stringValue": "claude_code.api_request"}, "attributes": [
			{"key": "user.email", "value": {"stringValue": %q}}, {"key": "input_tokens", "value": {"stringValue": %q}}]}`, nine.UnixNano(), who, input))
	}
	return `{"resourceLogs": [{"scopeLogs": [{"logRecords": [{"body": {"stringValue": "not a call"}}, ` + strings.Join(records, ", ") + `]}]}]}`
}

func TestOTLPRepliesAsItsSpecificationSays(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	org := server.Register(t, "UTC")
	org.Admin.Call(t, "DELETE", "/api/users/"+whoIs(t, org, "gone"), "").Want(t, 204)
	overGRPC := func(key, body string) (plogotlp.ExportResponse, *status.Status) {
		return exportOverGRPC(t, server.GRPC, insecure.NewCredentials(), key, body)
	}
	post := func(c testbed.Client, contentType, body string) testbed.Reply {
		return c.Do(t, testbed.Request{Method: "POST", Path: "/v1/logs", Body: body, Header: http.Header{"Content-Type": {contentType}}})
	}

	mixed := claudeLogs("ada 5", "ada -1", "ada many", "gone 7")
	post(org.Agent, "application/json", mixed).Want(t, 200, "input_tokens -1 is not between 0 and the limit", `"rejectedLogRecords":"3"`)
	if got, s := overGRPC(org.Agent.Bearer, mixed); s.Code() != codes.OK || got.PartialSuccess().RejectedLogRecords() != 3 || got.PartialSuccess().ErrorMessage() == "" {
		t.Errorf("got %v, want a partial success", s)
	}
	org.Agent.Do(t, testbed.Request{Method: "POST", Path: "/v1/logs", Body: gzipped("\uFEFF" + claudeLogs("ada 6")), Header: http.Header{"Content-Encoding": {"gzip"}}}).Want(t, 200, "{}")
	org.SettleDay(t, day, ledger.Figures{AIRequests: 2, Events: 2, InputTokens: 11, ActiveUsers: 1, AIUsers: 1})

	post(org.Agent, "application/x-protobuf", "").Want(t, 200)
	post(org.Agent, "application/json", mixed[:100]).Want(t, 400, "not OTLP logs")
	post(org.Agent, "text/csv", "a,b").Want(t, 415, "text/csv")
	post(org.Agent, "application/json", strings.Repeat(" ", 4<<20+1)).Want(t, 413, "4 MiB")
	var refusal statuspb.Status
	if err := proto.Unmarshal(post(server.Client, "application/x-protobuf", "").Want(t, 401).Body, &refusal); err != nil || refusal.Code != int32(codes.Unauthenticated) {
		t.Errorf("got %v, %v; want a Status in protobuf", &refusal, err)
	}
	if _, s := overGRPC("", mixed); s.Code() != codes.Unauthenticated || !strings.Contains(s.Message(), "Authorization: Bearer") {
		t.Errorf("without a key: got %v", s)
	}
	if _, s := overGRPC(org.Agent.Bearer, claudeLogs("ada "+strings.Repeat("1", 4<<20))); s.Code() != codes.ResourceExhausted || len(s.Details()) > 0 {
		t.Errorf("got %v with %v, want it too large, and no retry", s, s.Details())
	}

	subscribe(t, server.Operator(t), org, `"maxMonthlyEvents": 0`)
	if r := post(org.Agent, "application/json", mixed).Want(t, 429); r.Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	_, s := overGRPC(org.Agent.Bearer, mixed)
	if s.Code() != codes.ResourceExhausted || len(s.Details()) != 1 || s.Details()[0].(*errdetails.RetryInfo).RetryDelay.Seconds < 1 {
		t.Errorf("got %v with %v, want RetryInfo", s, s.Details())
	}
}
