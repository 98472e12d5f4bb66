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

func auditPanel() *panel {
	return &panel{
		Path: "/settings/audit", Title: "Audit log", Group: "Organization", needs: []string{tenant.ReadAudit},
		list: (*panelVisit).listAudit,
	}
}

func (v *panelVisit) listAudit() error {
	t := tile{Filter: v.filter(
		entry{Name: "who", Label: "Who", Type: "search"},
		entry{Name: "action", Label: "Action", Type: "search"},
		selectEntry("entityType", "Concerning", "", anyOf("user", "team", "role", "organization", "project", "key", "device", "tool", "price", "export", "plan")...),
		entry{Name: "from", Label: "From", Type: "date"},
		entry{Name: "to", Label: "To", Type: "date"},
		hiddenEntry("userId", ""), hiddenEntry("entityId", ""),
	)}
	f := admin.AuditFilter{
		UserID: v.parameter("userId"), Action: v.parameter("action"), EntityType: v.parameter("entityType"),
		EntityID: v.parameter("entityId"), From: v.parameter("from"), To: v.parameter("to"),
	}
	if who := v.parameter("who"); who != "" {
		u, err := v.findMember(who)
		if err != nil {
			return v.showBadFilter(t, err)
		}
		f.UserID = u.ID
	}
	entries, err := v.admin.Audit(v.ctx, v.scope, f, v.cursor())
	if err != nil {
		return v.showBadFilter(t, err)
	}
	t.Grid = v.grid(entries.NextCursor, "No entry matches.", "What", "Who", "When")
	actions := map[string]bool{}
	for _, e := range entries.Items {
		actions[e.Action] = true
		what := gridCell{Text: e.Action, Note: auditDetails(e), URL: v.panel.Path + "?" + url.Values{"entityType": {e.EntityType}, "entityId": {e.EntityID}}.Encode()}
		t.Grid.add(what, v.actorCell(e), textCell(e.Timestamp.In(v.scope.Org.Location).Format("2 Jan 2006, 15:04:05")))
	}
	for _, action := range slices.Sorted(maps.Keys(actions)) {
		t.Filter[1].Choices = append(t.Filter[1].Choices, entryChoice{Value: action})
	}
	if f.EntityID != "" {
		t.Text = "Only the entries about " + cmp.Or(f.EntityType, "the item") + " " + f.EntityID + ". "
	}
	if id := v.parameter("userId"); id != "" {
		t.Text += "Only what the member " + id + " did."
	}
	return v.show(sheet{Intro: "Who changed what, newest first. Times are in " + v.scope.Org.Timezone + ".", Tiles: []tile{t}})
}

func (v *panelVisit) actorCell(e audit.Entry) gridCell {
	switch {
	case e.UserID != nil:
		return gridCell{Text: cmp.Or(e.Name, e.Email, "An erased member"), Note: e.Address, URL: v.panel.Path + "?userId=" + url.QueryEscape(*e.UserID)}
	case e.KeyID != nil:
		return gridCell{Text: "A key", Note: e.Address, URL: v.panel.Path + "?entityType=key&entityId=" + url.QueryEscape(*e.KeyID)}
	}
	return gridCell{Text: "Sluice or its operator", Note: e.Address}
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
