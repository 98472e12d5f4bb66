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
	"sluice/internal/tenant"
)

var acceptedReports = promauto.NewCounterVec(prometheus.CounterOpts{
	Name: "sluice_ingest_otlp_reports_total", Help: "OpenTelemetry records that told of a call or gave a reading, and were acknowledged."}, []string{"signal"})

// unattributed is the member who has what an organization key sends for nobody.
const unattributed = "unattributed"

func (c *Collector) mountOTLP(r *router.Router) {
	for _, signal := range otlp.Signals {
		r.POST("/v1/"+signal.Name, func(ctx *fasthttp.RequestCtx) {
			c.serveOTLP(ctx, signal)
			requestSeconds.Observe(time.Since(ctx.Time()).Seconds())
		})
	}
}

func (c *Collector) serveOTLP(ctx *fasthttp.RequestCtx, signal *otlp.Signal) {
	contentType := string(ctx.Request.Header.ContentType())
	export := otlp.Export{Signal: signal, JSON: otlp.IsJSON(contentType)}
	var rejected []event.Problem
	header := &ctx.Request.Header
	credential := export.SetCaller(string(header.Peek("Authorization")), string(header.Peek(otlp.UserHeader)))
	scope, err := c.auth.Authenticate(credential)
	if err == nil {
		rejected, err = c.export(scope, &export, func(b *server.Body) error {
			body, err := b.Read(ctx, event.MaxWireBytes)
			if err != nil {
				return err
			}
			if body, err = event.Unpack(body, string(ctx.Request.Header.ContentEncoding()), b.Reserve); err != nil {
				return err
			}
			return export.SetBody(body, contentType)
		})
	}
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

// export is handle for OpenTelemetry, by either transport. read gives e its body.
func (c *Collector) export(scope *tenant.Scope, e *otlp.Export, read func(*server.Body) error) (rejected []event.Problem, err error) {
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
		name, report.Anonymous = []byte(unattributed), true
	}
	user := r.users.placeOf(name, r.directory, r.scope)
	r.note(len(r.taken), user, report.Began(), report.Began())
	r.batch.AddReport(r.scope.Org.Num, r.scope.Project, uint32(user), r.device, report)
}
