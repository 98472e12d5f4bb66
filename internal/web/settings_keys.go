package web

import (
	"context"

	"sluice/internal/admin"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

const keysPath = "/settings/keys"

var keyScopeLabels = map[string]string{"ingest": "Send events", "read": "Read analytics"}

func keysPanel() *panel {
	return &panel{
		Path: keysPath, Title: "Keys", Group: "Data", needs: []string{tenant.ManageKeys},
		list: (*panelVisit).listKeys, item: (*panelVisit).showNewKey,
		actions: map[string]panelAction{
			"create": {run: (*panelVisit).createKey},
			"revoke": {ask: (*panelVisit).askRevokeKey, run: (*panelVisit).revokeKey},
		},
	}
}

func (v *panelVisit) listKeys() error {
	keys, err := v.admin.Keys(v.ctx, v.scope, admin.KeyFilter{}, v.cursor())
	if err != nil {
		return err
	}
	g := v.grid(keys.NextCursor, "No keys yet.", "Key", "Can", "Project", "Last used", "")
	for _, k := range keys.Items {
		last := gridCell{Button: &rowButton{"Revoke…", k.Name, "revoke", k.ID}}
		if k.RevokedAt != nil {
			last = gridCell{Badge: mark{Text: "Revoked"}}
		}
		g.add(gridCell{Text: k.Name, Code: k.Prefix + "…"}, textCell(keyScopeLabels[k.Scope]), textCell(k.ProjectName), textCell(v.moment(k.LastUsedAt)), last)
	}
	return v.show(sheet{
		Intro: "Agents and scripts use these. A device's own key is revoked with the device.",
		Add:   &anchor{"New key", v.itemURL(newID)}, Tiles: []tile{{Grid: g}},
	})
}

func (v *panelVisit) showNewKey() error {
	projects, err := v.projectChoices()
	if err != nil {
		return err
	}
	name := nameEntry("")
	name.Hint = "Where it will be used, so that you know what revoking it stops."
	scope := selectEntry("scope", "It can", "ingest",
		entryChoice{Value: "ingest", Label: keyScopeLabels["ingest"]}, entryChoice{Value: "read", Label: keyScopeLabels["read"]})
	scope.Hint = "Either covers everyone in the project."
	return v.showNew("New key", "Create key", name, scope, selectEntry("projectId", "Project", "", projects...))
}

func (v *panelVisit) createKey() (receipt, error) {
	k, err := v.admin.CreateKey(v.ctx, v.scope, admin.NewKey{Name: v.text("name"), Scope: v.text("scope"), ProjectID: v.text("projectId")})
	return receipt{Text: "The key is created.", Key: k.APIKey, Sends: k.Scope == "ingest", Next: keysPath}, err
}

func (v *panelVisit) askRevokeKey() (question, error) {
	keys, err := everyItem(v, func(ctx context.Context, scope *tenant.Scope, p paging.Page) (*paging.List[tenant.KeyInfo], error) {
		return v.admin.Keys(ctx, scope, admin.KeyFilter{}, p)
	})
	q := question{"Revoke this key?", "Whatever uses it is refused within seconds. This cannot be undone.", "Revoke"}
	for _, k := range keys {
		if k.ID == v.text("item") {
			q.Title = "Revoke the key " + k.Name + "?"
			q.Consequence = "It begins with " + k.Prefix + ". " + q.Consequence
		}
	}
	return q, err
}

func (v *panelVisit) revokeKey() (receipt, error) {
	return receipt{Text: "The key is revoked."}, v.admin.RevokeKey(v.ctx, v.scope, v.text("item"))
}
