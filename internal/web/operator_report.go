package web

import (
	"net/url"

	"sluice/internal/tenant"
	"sluice/query"
)

func operatorReportPage() *settingsPage {
	return &settingsPage{
		Path: "/operator/report", Title: "Report", Group: "Installation", needs: []string{tenant.ManageInstallation},
		list: (*settingsRequest).showOperatorReport,
	}
}

func (r *settingsRequest) showOperatorReport() error {
	t := section{Filter: r.filter(
		field{Name: "from", Label: "From", Type: "date"},
		field{Name: "to", Label: "To", Type: "date"},
		selectField("orderBy", "Order by", "", choice{Label: "Events"},
			choice{Value: "activeUsers", Label: "People"}, choice{Value: "aiUsers", Label: "AI users"},
			choice{Value: "totalAIUsage", Label: "AI time"}, choice{Value: "costUsd", Label: "Cost"}),
	)}
	ranked, err := r.query.Report(r.ctx, r.scope, query.Filter{From: r.parameter("from"), To: r.parameter("to"), Compare: "previous"},
		query.Ranking{OrderBy: r.parameter("orderBy"), Page: r.cursor()})
	if err != nil {
		return r.showBadFilter(t, err)
	}
	t.Filter[0].Value, t.Filter[1].Value = ranked.From.String(), ranked.To.String()
	t.Table = r.table(ranked.NextCursor, "No organization has events in these days.", "Organization", "Events", "People", "AI users", "AI time", "Cost")
	t.Table.Figures = true
	s := view{Intro: "Each organization in its own time zone, with the change on the period before.", Sections: []section{t}}
	if ranked.Organizations == 0 {
		t.Table.Next = ""
		return r.show(s)
	}
	all := cell{Text: "All together", Note: count(uint64(ranked.Organizations)) + " with activity"}
	t.Table.add(organizationRow(all, ranked.Totals, orZero(ranked.Previous).Totals)...)
	for _, o := range ranked.Items {
		t.Table.add(organizationRow(cell{Text: o.Name, URL: organizationsPath + "?id=" + url.QueryEscape(o.OrganizationID)}, o.Figures, orZero(o.Previous))...)
	}
	return r.show(s)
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
