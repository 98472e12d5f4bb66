package web

import (
	"context"

	"sluice/internal/admin"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

const keysPath = "/settings/keys"

var keyScopeLabels = map[string]string{"ingest": "Send events", "read": "Read analytics"}

func keysPage() *settingsPage {
	return &settingsPage{
		Path: keysPath, Title: "Keys", Group: "Data", needs: []string{tenant.ManageKeys},
		list: (*settingsRequest).listKeys, item: (*settingsRequest).showNewKey,
		actions: map[string]action{
			"create": {run: (*settingsRequest).createKey},
			"revoke": {ask: (*settingsRequest).askRevokeKey, run: (*settingsRequest).revokeKey},
		},
	}
}

func (r *settingsRequest) listKeys() error {
	keys, err := r.admin.Keys(r.ctx, r.scope, admin.KeyFilter{}, r.cursor())
	if err != nil {
		return err
	}
	g := r.table(keys.NextCursor, "No keys yet.", "Key", "Can", "Project", "Last used", "")
	for _, k := range keys.Items {
		last := cell{Button: &rowButton{"Revoke…", k.Name, "revoke", k.ID}}
		if k.RevokedAt != nil {
			last = cell{Badge: badge{Text: "Revoked"}}
		}
		g.add(cell{Text: k.Name, Code: k.Prefix + "…"}, textCell(keyScopeLabels[k.Scope]), textCell(k.ProjectName), textCell(r.moment(k.LastUsedAt)), last)
	}
	return r.show(view{
		Intro: "Agents and scripts use these. A device's own key is revoked with the device.",
		Add:   &anchor{"New key", r.itemURL(newID)}, Sections: []section{{Table: g}},
	})
}

func (r *settingsRequest) showNewKey() error {
	projects, err := r.projectChoices()
	if err != nil {
		return err
	}
	name := nameField("")
	name.Hint = "Where it will be used, so that you know what revoking it stops."
	scope := selectField("scope", "It can", "ingest",
		choice{Value: "ingest", Label: keyScopeLabels["ingest"]}, choice{Value: "read", Label: keyScopeLabels["read"]})
	scope.Hint = "Either covers everyone in the project."
	return r.showNew("New key", "Create key", name, scope, selectField("projectId", "Project", "", projects...))
}

func (r *settingsRequest) createKey() (flash, error) {
	k, err := r.admin.CreateKey(r.ctx, r.scope, admin.NewKey{Name: r.text("name"), Scope: r.text("scope"), ProjectID: r.text("projectId")})
	return flash{Text: "The key is created.", Key: k.APIKey, Sends: k.Scope == "ingest", Next: keysPath}, err
}

func (r *settingsRequest) askRevokeKey() (question, error) {
	keys, err := allItems(r, func(ctx context.Context, scope *tenant.Scope, p paging.Page) (*paging.List[tenant.KeyInfo], error) {
		return r.admin.Keys(ctx, scope, admin.KeyFilter{}, p)
	})
	q := question{"Revoke this key?", "Whatever uses it is refused within seconds. This cannot be undone.", "Revoke"}
	for _, k := range keys {
		if k.ID == r.text("item") {
			q.Title = "Revoke the key " + k.Name + "?"
			q.Consequence = "It begins with " + k.Prefix + ". " + q.Consequence
		}
	}
	return q, err
}

func (r *settingsRequest) revokeKey() (flash, error) {
	return flash{Text: "The key is revoked."}, r.admin.RevokeKey(r.ctx, r.scope, r.text("item"))
}
