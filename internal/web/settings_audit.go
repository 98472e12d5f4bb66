package web

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"

	"sluice/internal/admin"
	"sluice/internal/audit"
	"sluice/internal/tenant"
)

var auditedTypes = []string{"user", "team", "role", "organization", "project", "key", "device", "tool", "price", "export", "plan"}

func auditPage() *settingsPage {
	return &settingsPage{
		Path:       "/settings/audit",
		Title:      "Audit log",
		Group:      "Organization",
		permission: tenant.ReadAudit,
		list:       (*settingsRequest).listAudit,
	}
}

func (r *settingsRequest) listAudit() (*view, error) {
	s := section{
		Filter: r.filter(
			field{Name: "who", Label: "Who", Type: "search"},
			field{Name: "action", Label: "Action", Type: "search"},
			selectField("entityType", "Concerning", "", anyOf(auditedTypes...)...),
			field{Name: "from", Label: "From", Type: "date"},
			field{Name: "to", Label: "To", Type: "date"},
			hiddenField("userId", ""), hiddenField("entityId", ""),
		),
	}
	f := admin.AuditFilter{
		UserID:     r.parameter("userId"),
		Action:     r.parameter("action"),
		EntityType: r.parameter("entityType"),
		EntityID:   r.parameter("entityId"),
		From:       r.parameter("from"),
		To:         r.parameter("to"),
	}
	if who := r.parameter("who"); who != "" {
		u, err := r.findMember(who)
		if err != nil {
			return r.showBadFilter(s, err)
		}
		f.UserID = u.ID
	}
	entries, err := r.admin.Audit(r.ctx, r.scope, f, r.cursor())
	if err != nil {
		return r.showBadFilter(s, err)
	}
	s.Table = r.pagedTable(entries.NextCursor, "No entry matches.", "What", "Who", "When")
	actions := map[string]bool{}
	for _, e := range entries.Items {
		actions[e.Action] = true
		sameEntity := withQuery(r.page.Path, url.Values{"entityType": {e.EntityType}, "entityId": {e.EntityID}})
		when := e.Timestamp.In(r.scope.Org.Location).Format("2 Jan 2006, 15:04:05")
		s.Table.add(cell{Text: e.Action, Note: auditDetails(e), URL: sameEntity}, r.actorCell(e), textCell(when))
	}
	actionFilter := &s.Filter[1] // suggests the actions on this page
	for _, name := range slices.Sorted(maps.Keys(actions)) {
		actionFilter.Choices = append(actionFilter.Choices, choice{Value: name})
	}
	if f.EntityID != "" {
		s.Text = "Only the entries about " + cmp.Or(f.EntityType, "the item") + " " + f.EntityID + ". "
	}
	if id := r.parameter("userId"); id != "" {
		s.Text += "Only what the member " + id + " did."
	}
	return &view{Intro: "Who changed what, newest first. Times are in " + r.scope.Org.Timezone + ".", Sections: []section{s}}, nil
}

func (r *settingsRequest) actorCell(e audit.Entry) cell {
	switch {
	case e.UserID != nil:
		return cell{
			Text: cmp.Or(e.Name, e.Email, "An erased member"),
			Note: e.Address,
			URL:  r.page.Path + "?userId=" + url.QueryEscape(*e.UserID),
		}
	case e.KeyID != nil:
		return cell{Text: "A key", Note: e.Address, URL: r.page.Path + "?entityType=key&entityId=" + url.QueryEscape(*e.KeyID)}
	}
	return cell{Text: "Sluice or its operator", Note: e.Address}
}

func auditDetails(e audit.Entry) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(e.Details)) {
		if value := e.Details[name]; value != "" {
			parts = append(parts, name+": "+value)
		}
	}
	return strings.Join(parts, " · ")
}
