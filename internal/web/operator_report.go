package web

import (
	"net/url"

	"sluice/internal/tenant"
	"sluice/query"
)

func operatorReportPage() *settingsPage {
	return &settingsPage{
		Path:       "/operator/report",
		Title:      "Report",
		Group:      "Installation",
		permission: tenant.ManageInstallation,
		list:       (*settingsRequest).showOperatorReport,
	}
}

func (r *settingsRequest) showOperatorReport() (*view, error) {
	s := section{
		Filter: r.filter(
			field{Name: "from", Label: "From", Type: "date"},
			field{Name: "to", Label: "To", Type: "date"},
			selectField("orderBy", "Order by", "", choice{Label: "Events"},
				choice{Value: "activeUsers", Label: "People"}, choice{Value: "aiUsers", Label: "AI users"},
				choice{Value: "totalAIUsage", Label: "AI time"}, choice{Value: "costUsd", Label: "Cost"}),
		),
	}
	f := query.Filter{From: r.parameter("from"), To: r.parameter("to"), Compare: "previous"}
	ranked, err := r.query.Report(r.ctx, r.scope, f, query.Ranking{OrderBy: r.parameter("orderBy"), Page: r.cursor()})
	if err != nil {
		return r.showBadFilter(s, err)
	}
	// The filter shows the dates in force, also when the URL has none.
	s.Filter[0].Value = ranked.From.String()
	s.Filter[1].Value = ranked.To.String()
	s.Table = r.pagedTable(ranked.NextCursor, "No organization has events in these days.",
		"Organization", "Events", "People", "AI users", "AI time", "Cost")
	s.Table.Figures = true
	v := view{Intro: "Each organization in its own time zone, with the change on the period before.", Sections: []section{s}}
	if ranked.Organizations == 0 {
		s.Table.Next = ""
		return &v, nil
	}
	all := cell{Text: "All together", Note: count(uint64(ranked.Organizations)) + " with activity"}
	s.Table.add(organizationRow(all, ranked.Totals, orZero(ranked.Previous).Totals)...)
	for _, o := range ranked.Items {
		name := cell{Text: o.Name, URL: organizationsPath + "?id=" + url.QueryEscape(o.OrganizationID)}
		s.Table.add(organizationRow(name, o.Figures, orZero(o.Previous))...)
	}
	return &v, nil
}

func organizationRow(name cell, now, before query.Figures) []cell {
	compared := func(text string, now, before uint64) cell {
		return cell{Text: text, Note: change(now, before)}
	}
	return []cell{
		name,
		compared(count(now.Events), now.Events, before.Events),
		compared(count(now.ActiveUsers), now.ActiveUsers, before.ActiveUsers),
		compared(count(now.AIUsers), now.AIUsers, before.AIUsers),
		compared(duration(now.TotalAIUsage), uint64(now.TotalAIUsage), uint64(before.TotalAIUsage)),
		compared(dollars(now.Cost), uint64(now.Cost), uint64(before.Cost)),
	}
}
