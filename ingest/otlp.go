package ingest

import (
	"bytes"
	"time"

	"github.com/fasthttp/router"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/valyala/fasthttp"

	"sluice/internal/event"
	"sluice/internal/httpd/problem"
	"sluice/internal/httpd/server"
	"sluice/internal/lib/refusal"
	"sluice/internal/otlp"
)

var acceptedReports = promauto.NewCounterVec(prometheus.CounterOpts{
	Name: "sluice_ingest_otlp_reports_total",
	Help: "OpenTelemetry records that told of a call or gave a reading, and were acknowledged.",
}, []string{"signal"})

// unattributed is the member who gets the reports that come with an organization key
// and name no user.
const unattributed = "unattributed"

func (c *Collector) mountOTLP(r *router.Router) {
	for _, signal := range otlp.Signals {
		r.POST("/v1/"+signal.Name, func(ctx *fasthttp.RequestCtx) {
			c.serveOTLP(ctx, signal)
			requestSeconds.Observe(time.Since(ctx.Time()).Seconds())
		})
	}
}

// serveOTLP serves OTLP over HTTP, whose replies are in the encoding of the request.
func (c *Collector) serveOTLP(ctx *fasthttp.RequestCtx, signal *otlp.Signal) {
	contentType := string(ctx.Request.Header.ContentType())
	export := otlp.Export{Signal: signal, JSON: otlp.IsJSON(contentType)}
	header := &ctx.Request.Header
	credential := export.SetCaller(string(header.Peek("Authorization")), string(header.Peek(otlp.UserHeader)))
	rejected, err := c.handleExport(credential, &export, func(b *server.Body) error {
		body, err := readBody(ctx, b)
		if err != nil {
			return err
		}
		return export.SetBody(body, contentType)
	})
	ctx.SetContentType(export.ContentType())
	if err == nil {
		ctx.SetBody(export.Reply(rejected))
		return
	}
	e := refuse(string(ctx.Path()), err)
	ctx.SetBody(export.Refusal(e))
	failure := problem.Of(e)
	if e.Kind == refusal.TooSlow { // exporters do not retry a 408
		ctx.SetConnectionClose()
		failure.Status = fasthttp.StatusServiceUnavailable
	}
	problem.SetStatus(ctx, failure)
}

// handleExport takes an OpenTelemetry export through the same steps as handle, over either
// transport. It calls read, which gives e its body, only once the sender is known.
func (c *Collector) handleExport(credential []byte, e *otlp.Export, read func(*server.Body) error) (rejected []event.Problem, err error) {
	scope, err := c.auth.Authenticate(credential)
	if err != nil {
		return nil, err
	}
	r, meter, err := c.open(scope, true, time.Now())
	if err != nil {
		return nil, err
	}
	defer c.close(r)
	if err := read(&r.body); err != nil {
		return nil, err
	}
	rejected, err = e.Read(r.options(), scope.Member == nil, r.body.Reserve, r.takeReport)
	if err != nil {
		return nil, err
	}
	// This is for the batch and its copy in the commit group.
	if err := r.body.Reserve(2 * r.batch.Cap()); err != nil {
		return nil, err
	}
	if err := r.assignUsers(); err != nil {
		return nil, err
	}
	if err := c.commit(&r.batch); err != nil {
		return nil, err
	}
	if e.Signal != otlp.Metrics { // readings are not events
		meter.Count(r.stored)
	}
	acceptedReports.WithLabelValues(e.Signal.Name).Add(float64(r.accepted))
	rejected = append(rejected, r.rejected...)
	for _, p := range rejected {
		rejectedEvents.WithLabelValues(p.Code).Inc()
	}
	return rejected, nil
}

// takeReport adds a report to the batch. email is empty if the credential has a user.
func (r *request) takeReport(email string, report *event.Report) {
	name := []byte(email)
	if r.scope.Member == nil && (email == "" || bytes.EqualFold(name, []byte(unattributed))) {
		name = []byte(unattributed)
		report.Anonymous = true
	}
	user := r.users.add(name, r.directory, r.scope)
	r.addPending(pendingEvent{index: int32(len(r.pending)), user: user, began: report.Began()}, report.Began())
	r.batch.AddReport(r.scope.Org.Num, r.scope.Project, uint32(user), r.device, report)
}
