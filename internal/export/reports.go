package export

import (
	"fmt"
	"slices"
	"strings"

	"sluice/internal/export/table"
	"sluice/internal/rollup"
	"sluice/internal/summary"
	"sluice/internal/summary/session"
)

// Report describes one of the reports, for a menu.
type Report struct{ Name, Title, Description string }

// Reports lists the reports that are one table each, which is all but Everything.
func Reports() []Report {
	var list []Report
	for _, d := range tableReports {
		list = append(list, d.Report)
	}
	return list
}

var tableReports = []*definition{eventsReport, sessionsReport, aiUsageReport, organizationReport, comprehensiveReport, featuresReport}

// definition says how a report is made: by one SELECT, which runs for one window after another.
type definition struct {
	Report
	// anonymous reports name nobody, so a role that may read totals gets everyone's.
	anonymous bool
	source    *source
	fields    []field
	// from is the statement from its FROM on. Its WHERE holds the source's inWindow.
	from string
}

func (d *definition) sql() string {
	list := make([]string, len(d.fields))
	for i, f := range d.fields {
		as := "UInt64"
		if f.scansText() {
			as = "String"
		}
		list[i] = fmt.Sprintf("CAST(%s AS %s) AS %s", f.sql, as, f.alias())
	}
	return "SELECT " + strings.Join(list, ", ") + d.from
}

func (d *definition) columns() []table.Column {
	columns := make([]table.Column, len(d.fields))
	for i, f := range d.fields {
		columns[i] = f.Column
	}
	return columns
}

var (
	dateField    = newField("date", table.Date, "toUInt16(day)")
	projectField = newField("projectId", table.Text, "project").labelled((*labels).projectID)
	personFields = []field{
		newField("userId", table.Text, "user").labelled((*labels).userID),
		newField("email", table.Text, "user").labelled((*labels).email),
		newField("name", table.Text, "user").labelled((*labels).name),
	}
	dateAndPerson = append([]field{dateField}, personFields...)
)

var eventsReport = &definition{
	Report: Report{
		Name: "events", Title: "Events",
		Description: "Every event once, as it was sent.",
	},
	source: fromEvents,
	fields: slices.Concat([]field{
		newField("id", table.Text, "id"),
		newField("type", table.Text, "type"),
		newField("timestamp", table.Time, "toUnixTimestamp64Milli(timestamp)"),
		newField("duration", table.Seconds, "duration_ms"),
	}, personFields, []field{
		projectField,
		newField("deviceId", table.Text, "device"),
		newField("sessionId", table.Text, "session"),
		newField("application", table.Text, "application"),
		newField("domain", table.Text, "domain"),
		newField("windowTitle", table.Text, "window_title"),
		newField("aiApplication", table.Text, "ai_application"),
		newField("aiUsageTime", table.Seconds, "ai_usage_ms").onlyIf("type = 'session_end'"),
		newField("provider", table.Text, "provider"),
		newField("model", table.Text, "model"),
		newField("inputTokens", table.Count, "input_tokens").onlyIf("type = 'ai_request'"),
		newField("cachedInputTokens", table.Count, "cached_tokens").onlyIf("type = 'ai_request'"),
		newField("outputTokens", table.Count, "output_tokens").onlyIf("type = 'ai_request'"),
		newField("costUsd", table.Dollars, "cost_nanos").onlyIf("priced"),
	}),
	from: `
FROM events FINAL
WHERE ` + inSlices + `
ORDER BY timestamp, user, project, id_uuid, id_text`,
}

var sessionsReport = &definition{
	Report: Report{
		Name: "sessions", Title: "Sessions",
		Description: "One row for each session that began in the period.",
	},
	source: fromSessions,
	fields: slices.Concat(dateAndPerson, []field{
		projectField,
		newField("deviceId", table.Text, "device"),
		newField("sessionId", table.Text, "session"),
		newField("status", table.Text, session.StatusSQL),
		newField("startTime", table.Time, "toUnixTimestamp64Milli(began_at)"),
		newField("endTime", table.Time, "toUnixTimestamp64Milli(ended_at)").onlyIf("ended"),
		newField("lastActiveAt", table.Time, "toUnixTimestamp64Milli(last_active_at)"),
		newField("totalDuration", table.Seconds, "duration_ms"),
		newField("activeSeconds", table.Seconds, "active_ms"),
		newField("totalAIUsage", table.Seconds, "ai_ms + extra_ai_ms"),
	}),
	from: `
FROM sessions FINAL
WHERE ` + inDays + ` AND marked
ORDER BY began_at, user, project, session`,
}

var aiUsageReport = &definition{
	Report: Report{
		Name: "ai-usage", Title: "AI usage",
		Description: "Time, requests, tokens and cost by day, person, tool and model.",
	},
	source: fromDaily,
	fields: slices.Concat(dateAndPerson, []field{
		newField("tool", table.Text, "parts.tool"),
		newField("model", table.Text, "parts.model"),
	}, figureFields(ofParts, aiFigures)),
	from: `
FROM daily FINAL
ARRAY JOIN parts
WHERE ` + inDays + ` AND ` + rollup.NotOfDevice + `
GROUP BY day, user, parts.tool, parts.model
HAVING ` + anyAboveZero(figureFields(ofParts, aiFigures)) + `
ORDER BY day, user, parts.tool, parts.model`,
}

var organizationReport = &definition{
	Report: Report{
		Name: "organization", Title: "Organization",
		Description: "The dashboard's figures, one row for each day.",
	},
	anonymous: true,
	source:    fromDaily,
	fields:    append([]field{dateField}, figureFields(ofRows, allFigures)...),
	from: `
FROM daily FINAL
WHERE ` + inDays + `
GROUP BY day
ORDER BY out_date WITH FILL FROM {first:UInt16} TO {last:UInt16} + 1`,
}

const everyBreakdown = `day, user, project, parts.tool, parts.application, parts.domain, parts.model`

var comprehensiveReport = &definition{
	Report: Report{
		Name: "comprehensive", Title: "Comprehensive",
		Description: "Every figure by day, person, project, tool, application, domain and model.",
	},
	source: fromDaily,
	fields: slices.Concat(dateAndPerson, []field{
		projectField,
		newField("tool", table.Text, "parts.tool"),
		newField("application", table.Text, "parts.application"),
		newField("domain", table.Text, "parts.domain"),
		newField("model", table.Text, "parts.model"),
	}, figureFields(ofParts, sumFigures)),
	from: `
FROM daily FINAL
ARRAY JOIN parts
WHERE ` + inDays + ` AND ` + rollup.NotOfDevice + `
GROUP BY ` + everyBreakdown + `
HAVING ` + anyAboveZero(figureFields(ofParts, sumFigures)) + `
ORDER BY ` + everyBreakdown,
}

// aiShareSQL is AI time over active time, in millionths. It stops at the whole, since a
// session may report more AI time than there was activity.
var (
	aiTimeSQL  = summary.AITime.SQL(ofRows)
	aiShareSQL = "round(1e6 * " + aiTimeSQL + " / greatest(" + aiTimeSQL + ", " + summary.ActiveTime.SQL(ofRows) + ", 1))"
)

var featuresReport = &definition{
	Report: Report{
		Name: "features", Title: "Features",
		Description: "One row of numbers for each person and day, for machine learning.",
	},
	source: fromDaily,
	fields: slices.Concat(dateAndPerson, []field{
		newField("dayOfWeek", table.Count, "toDayOfWeek(day)"),
		newField("isActive", table.Bool, "max(is_active)"),
		newField("isAIUser", table.Bool, "max(is_ai)"),
	}, figureFields(ofRows, sumFigures), []field{
		newField("aiShare", table.Share, aiShareSQL),
		distinctParts("devices", "device"),
		distinctParts("tools", "tool"),
		distinctParts("applications", "application"),
		distinctParts("domains", "domain"),
		distinctParts("models", "model"),
	}),
	from: `
FROM daily FINAL
WHERE ` + inDays + `
GROUP BY day, user
HAVING ` + anyAboveZero(figureFields(ofRows, sumFigures)) + `
ORDER BY day, user`,
}
