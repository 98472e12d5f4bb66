package otlp

import (
	"cmp"
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"

	"sluice/internal/catalog"
	"sluice/internal/event"
)

// reader goes through one export. For each record it calls begin, lets the record's
// tool fill in the report, and then calls label and finish.
type reader struct {
	// These are the arguments of Export.Read, and the user whom the headers name.
	options event.Options
	emails  bool
	user    string
	take    func(email string, r *event.Report)

	reports  int // how many it has made, valid or not
	rejected []event.Problem
	// The current record, and its report.
	record record
	report event.Report
}

// begin starts on a record, and returns its tool.
func (r *reader) begin(resource *record, attributes pcommon.Map, name string) *tool {
	r.record = resource.with(attributes)
	r.report = event.Report{}
	r.record.name = cmp.Or(r.record.word(eventName), name)
	return toolOf(&r.record, name)
}

// label fills in the names that the tool's file has left out.
func (r *reader) label(t *tool) {
	from, to := &r.record, &r.report
	to.Tool = t.name
	to.Provider = t.provider
	if t.name == "" {
		to.Tool = from.text(serviceName)
		to.Provider = from.text(genAIProvider, genAISystem)
	}
	if to.Tool == "" || strings.HasPrefix(to.Tool, "unknown_service") {
		to.Tool = catalog.Unknown
	}
	// session.id comes first, since metrics have it too.
	to.Session = cmp.Or(to.Session, from.text(sessionID, genAIConversation, codexConversation))
	to.Model = from.text(genAIResponseModel, genAIRequestModel, model)
}

// finish hands over the current report, or rejects it.
func (r *reader) finish() {
	r.reports++
	if r.reports > event.MaxEvents { // Read refuses the whole export
		return
	}
	var email string
	if r.emails {
		email = r.user
		if email == "" {
			email = r.record.text(userEmail)
		}
	}
	fault := r.record.fault
	if fault == nil {
		fault = r.report.Check(r.options)
	}
	if fault != nil {
		r.rejected = append(r.rejected, *fault)
		return
	}
	r.take(email, &r.report)
}
