package export

import (
	"fmt"
	"slices"
	"strings"

	"sluice/internal/export/table"
	"sluice/internal/lib/capped"
	"sluice/internal/rollup"
	"sluice/internal/session"
	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

// Report describes one of the reports, for a menu.
type Report struct{ Name, Title, Description string }

// Reports lists the reports.
func Reports() []Report {
	var list []Report
	for _, r := range exportReports {
		list = append(list, r.Report)
	}
	return list
}

// exportReport is one SELECT, which is run for one window after another.
type exportReport struct {
	Report
	anonymous bool
	source    *exportSource
	fields    []exportField
	// rest follows the list of columns. Its WHERE holds the source's inWindow.
	rest string
}

// exportSource is a table, and how it is cut into windows. A window is a range of
// the table's key, from {first} to {last}, that holds about windowRows rows.
type exportSource struct {
	table, key, inWindow string
	windowRows           uint64
}

const (
	inSlices = warehouse.InScope + ` AND slice BETWEEN toDateTime({first:UInt32}, 'UTC') AND toDateTime({last:UInt32}, 'UTC')`
	inDays   = warehouse.InScope + ` AND day BETWEEN toDate({first:UInt16}) AND toDate({last:UInt16})`
)

var (
	fromEvents = &exportSource{"events", "slice", inSlices, 100_000}
	fromDaily  = &exportSource{"daily", "day", inDays, 10_000}
	// sessions is not sorted by day, so each window reads all of it. They are few and large.
	fromSessions = &exportSource{"sessions", "day", inDays, 1_000_000}
)

// exportField is a column of a file, and the SQL for it.
type exportField struct {
	table.Column
	sql string
	// label, if set, turns the number that sql gives into the column's text.
	label func(*exportLabels, uint32) (string, error)
}

// absentNumber stands for a missing value in SQL, as "" does for text.
const absentNumber = 1<<64 - 1

func exported(name string, kind table.Kind, sql string) exportField {
	return exportField{Column: table.Column{Name: name, Kind: kind, Optional: kind == table.Text}, sql: sql}
}

// only makes a number absent unless the condition holds.
func (f exportField) only(condition string) exportField {
	f.Optional, f.sql = true, fmt.Sprintf("if(%s, toUInt64(%s), %d)", condition, f.sql, uint64(absentNumber))
	return f
}

func (f exportField) labelled(label func(*exportLabels, uint32) (string, error)) exportField {
	f.label = label
	return f
}

// scansText reports whether ClickHouse sends text for the field, and not a number.
func (f exportField) scansText() bool { return f.Kind == table.Text && f.label == nil }

func (r *exportReport) sql() string {
	list := make([]string, len(r.fields))
	for i, f := range r.fields {
		as := "UInt64"
		if f.scansText() {
			as = "String"
		}
		list[i] = fmt.Sprintf("CAST(%s AS %s) AS out_%s", f.sql, as, f.Name)
	}
	return "SELECT " + strings.Join(list, ", ") + r.rest
}

const (
	ofRows  = ""
	ofParts = "parts."
)

// exportedFigures are the dashboard's figures with these names, or all of them.
func exportedFigures(of string, names ...string) (fields []exportField) {
	for f := range summary.DailyCount {
		kind := table.Count
		switch {
		case len(names) > 0 && !slices.Contains(names, f.Name()):
			continue
		case strings.HasSuffix(f.Column(), "_ms"):
			kind = table.Seconds
		case strings.HasSuffix(f.Column(), "_nanos"):
			kind = table.Dollars
		}
		fields = append(fields, exported(f.Name(), kind, f.SQL(of)))
	}
	return fields
}

// anyAboveZero leaves out a group whose rows a rebuild has emptied.
func anyAboveZero(fields []exportField) string {
	list := make([]string, len(fields))
	for i, f := range fields {
		list[i] = "out_" + f.Name
	}
	return "greatest(" + strings.Join(list, ", ") + ") > 0"
}

// distinctParts counts the names of one breakdown that have any figure.
func distinctParts(name, part string) exportField {
	return exported(name, table.Count, `uniqExactArray(arrayFilter(
		(name, a, b, c, d, e) -> name != '' AND greatest(a, b, c, d, e) > 0,
		parts.`+part+`, parts.events, parts.active_ms, parts.idle_ms, parts.ai_ms, parts.input_tokens))`)
}

var (
	dateField    = exported("date", table.Date, "toUInt16(day)")
	projectField = exported("projectId", table.Text, "project").labelled((*exportLabels).projectID)
	personFields = []exportField{
		exported("userId", table.Text, "user").labelled((*exportLabels).userID),
		exported("email", table.Text, "user").labelled((*exportLabels).email),
		exported("name", table.Text, "user").labelled((*exportLabels).name),
	}
	dateAndPerson = append([]exportField{dateField}, personFields...)

	aiFigureNames = []string{"totalAIUsage", "aiRequests", "inputTokens", "cachedInputTokens", "outputTokens", "costUsd", "unpricedTokens"}
	// These add up over any rows, which the counts of users do not.
	sumFigureNames = append([]string{"totalSessions", "totalDuration", "activeSeconds", "idleSeconds", "events"}, aiFigureNames...)
)

var exportReports = []exportReport{eventsExport, sessionsExport, aiUsageExport, organizationExport, comprehensiveExport, featuresExport}

var eventsExport = exportReport{
	Report: Report{"events", "Events", "Every event once, as it was sent."},
	source: fromEvents,
	fields: slices.Concat([]exportField{
		exported("id", table.Text, "id"),
		exported("type", table.Text, "type"),
		exported("timestamp", table.Time, "toUnixTimestamp64Milli(timestamp)"),
		exported("duration", table.Seconds, "duration_ms"),
	}, personFields, []exportField{
		projectField,
		exported("deviceId", table.Text, "device"),
		exported("sessionId", table.Text, "session"),
		exported("application", table.Text, "application"),
		exported("domain", table.Text, "domain"),
		exported("windowTitle", table.Text, "window_title"),
		exported("aiApplication", table.Text, "ai_application"),
		exported("aiUsageTime", table.Seconds, "ai_usage_ms").only("type = 'session_end'"),
		exported("provider", table.Text, "provider"),
		exported("model", table.Text, "model"),
		exported("inputTokens", table.Count, "input_tokens").only("type = 'ai_request'"),
		exported("cachedInputTokens", table.Count, "cached_tokens").only("type = 'ai_request'"),
		exported("outputTokens", table.Count, "output_tokens").only("type = 'ai_request'"),
		exported("costUsd", table.Dollars, "cost_nanos").only("priced"),
	}),
	rest: `
FROM events FINAL
WHERE ` + inSlices + `
ORDER BY timestamp, user, project, id_uuid, id_text`,
}

var sessionsExport = exportReport{
	Report: Report{"sessions", "Sessions", "One row for each session that began in the period."},
	source: fromSessions,
	fields: slices.Concat(dateAndPerson, []exportField{
		projectField,
		exported("deviceId", table.Text, "device"),
		exported("sessionId", table.Text, "session"),
		exported("status", table.Text, session.StatusSQL),
		exported("startTime", table.Time, "toUnixTimestamp64Milli(began_at)"),
		exported("endTime", table.Time, "toUnixTimestamp64Milli(ended_at)").only("ended"),
		exported("lastActiveAt", table.Time, "toUnixTimestamp64Milli(last_active_at)"),
		exported("totalDuration", table.Seconds, "duration_ms"),
		exported("activeSeconds", table.Seconds, "active_ms"),
		exported("totalAIUsage", table.Seconds, "ai_ms + extra_ai_ms"),
	}),
	rest: `
FROM sessions FINAL
WHERE ` + inDays + ` AND marked
ORDER BY began_at, user, project, session`,
}

var aiUsageExport = exportReport{
	Report: Report{"ai-usage", "AI usage", "Time, requests, tokens and cost by day, person, tool and model."},
	source: fromDaily,
	fields: slices.Concat(dateAndPerson, []exportField{
		exported("tool", table.Text, "parts.tool"),
		exported("model", table.Text, "parts.model"),
	}, exportedFigures(ofParts, aiFigureNames...)),
	rest: `
FROM daily FINAL
ARRAY JOIN parts
WHERE ` + inDays + ` AND ` + rollup.NotOfDevice + `
GROUP BY day, user, parts.tool, parts.model
HAVING ` + anyAboveZero(exportedFigures(ofParts, aiFigureNames...)) + `
ORDER BY day, user, parts.tool, parts.model`,
}

var organizationExport = exportReport{
	Report:    Report{"organization", "Organization", "The dashboard's figures, one row for each day."},
	anonymous: true,
	source:    fromDaily,
	fields:    append([]exportField{dateField}, exportedFigures(ofRows)...),
	rest: `
FROM daily FINAL
WHERE ` + inDays + `
GROUP BY day
ORDER BY out_date WITH FILL FROM {first:UInt16} TO {last:UInt16} + 1`,
}

const everyBreakdown = `day, user, project, parts.tool, parts.application, parts.domain, parts.model`

var comprehensiveExport = exportReport{
	Report: Report{"comprehensive", "Comprehensive", "Every figure by day, person, project, tool, application, domain and model."},
	source: fromDaily,
	fields: slices.Concat(dateAndPerson, []exportField{
		projectField,
		exported("tool", table.Text, "parts.tool"),
		exported("application", table.Text, "parts.application"),
		exported("domain", table.Text, "parts.domain"),
		exported("model", table.Text, "parts.model"),
	}, exportedFigures(ofParts, sumFigureNames...)),
	rest: `
FROM daily FINAL
ARRAY JOIN parts
WHERE ` + inDays + ` AND ` + rollup.NotOfDevice + `
GROUP BY ` + everyBreakdown + `
HAVING ` + anyAboveZero(exportedFigures(ofParts, sumFigureNames...)) + `
ORDER BY ` + everyBreakdown,
}

var featuresExport = exportReport{
	Report: Report{"features", "Features", "One row of numbers for each person and day, for machine learning."},
	source: fromDaily,
	fields: slices.Concat(dateAndPerson, []exportField{
		exported("dayOfWeek", table.Count, "toDayOfWeek(day)"),
		exported("isActive", table.Bool, "max(is_active)"),
		exported("isAIUser", table.Bool, "max(is_ai)"),
	}, exportedFigures(ofRows, sumFigureNames...), []exportField{
		// A session may report more AI time than there was activity.
		exported("aiShare", table.Share, fmt.Sprintf("round(1e6 * %[1]s / greatest(%[1]s, %[2]s, 1))", capped.SumSQL("ai_ms"), capped.SumSQL("active_ms"))),
		distinctParts("devices", "device"),
		distinctParts("tools", "tool"),
		distinctParts("applications", "application"),
		distinctParts("domains", "domain"),
		distinctParts("models", "model"),
	}),
	rest: `
FROM daily FINAL
WHERE ` + inDays + `
GROUP BY day, user
HAVING ` + anyAboveZero(exportedFigures(ofRows, sumFigureNames...)) + `
ORDER BY day, user`,
}
