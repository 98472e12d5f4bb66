package otlp

import (
	"cmp"
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"

	"sluice/internal/catalog"
	"sluice/internal/event"
)

// reader goes through one export.
type reader struct {
	options event.Options
	emails  bool
	user    string
	take    func(email string, r *event.Report)

	reports  int // valid or not
	rejected []event.Problem
	// The record in hand, and its report.
	record record
	report event.Report
}

// begin starts on a record, and returns its tool.
func (r *reader) begin(resource *record, attributes pcommon.Map, name string) *tool {
	r.record, r.report = resource.with(attributes), event.Report{}
	r.record.name = cmp.Or(r.record.word(eventName), name)
	return toolOf(&r.record, name)
}

// label fills in the names that the tool's file has left out.
func (r *reader) label(t *tool) {
	from, to := &r.record, &r.report
	if to.Tool, to.Provider = t.name, t.provider; t.name == "" {
		to.Tool, to.Provider = from.text(serviceName), from.text(genAIProvider, genAISystem)
	}
	if to.Tool == "" || strings.HasPrefix(to.Tool, "unknown_service") {
		to.Tool = catalog.Unknown
	}
	// session.id comes first, since metrics have it too.
	to.Session = cmp.Or(to.Session, from.text(sessionID, genAIConversation, codexConversation))
	to.Model = from.text(genAIResponseModel, genAIRequestModel, model)
}

// finish hands over the report in hand, or rejects it.
func (r *reader) finish() {
	if r.reports++; r.reports > event.MaxEvents {
		return
	}
	var email string
	if r.emails {
		email = r.user
		if email == "" {
			email = r.record.text(userEmail)
		}
	}
	if fault := cmp.Or(r.record.fault, r.report.Check(r.options)); fault != nil {
		r.rejected = append(r.rejected, *fault)
		return
	}
	r.take(email, &r.report)
}
