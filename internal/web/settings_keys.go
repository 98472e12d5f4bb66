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
		Path:       keysPath,
		Title:      "Keys",
		Group:      "Data",
		permission: tenant.ManageKeys,
		list:       (*settingsRequest).listKeys,
		item:       (*settingsRequest).showNewKey,
		actions: map[string]action{
			"create": {run: (*settingsRequest).createKey},
			"revoke": {ask: (*settingsRequest).askRevokeKey, run: (*settingsRequest).revokeKey},
		},
	}
}

func (r *settingsRequest) listKeys() (*view, error) {
	keys, err := r.admin.Keys(r.ctx, r.scope, admin.KeyFilter{}, r.cursor())
	if err != nil {
		return nil, err
	}
	t := r.pagedTable(keys.NextCursor, "No keys yet.", "Key", "Can", "Project", "Last used", "")
	for _, k := range keys.Items {
		last := cell{Button: &rowButton{Text: "Revoke…", Name: k.Name, Do: "revoke", Item: k.ID}}
		if k.RevokedAt != nil {
			last = cell{Badge: badge{Text: "Revoked"}}
		}
		name := cell{Text: k.Name, Code: k.Prefix + "…"}
		t.add(name, textCell(keyScopeLabels[k.Scope]), textCell(k.ProjectName), textCell(r.moment(k.LastUsedAt)), last)
	}
	return &view{
		Intro:    "Agents and scripts use these. A device's own key is revoked with the device.",
		Add:      &navLink{Label: "New key", URL: r.itemURL(newID)},
		Sections: []section{{Table: t}},
	}, nil
}

func (r *settingsRequest) showNewKey() (*view, error) {
	projects, err := r.projectChoices()
	if err != nil {
		return nil, err
	}
	name := nameField("")
	name.Hint = "Where it will be used, so that you know what revoking it stops."
	scope := selectField("scope", "It can", "ingest",
		choice{Value: "ingest", Label: keyScopeLabels["ingest"]}, choice{Value: "read", Label: keyScopeLabels["read"]})
	scope.Hint = "Either covers everyone in the project."
	return r.creationView("New key", "Create key", name, scope, selectField("projectId", "Project", "", projects...)), nil
}

func (r *settingsRequest) createKey() (flash, error) {
	k, err := r.admin.CreateKey(r.ctx, r.scope, admin.NewKey{Name: r.text("name"), Scope: r.text("scope"), ProjectID: r.text("projectId")})
	return flash{Text: "The key is created.", Key: k.APIKey, Sends: k.Scope == "ingest", Next: keysPath}, err
}

func (r *settingsRequest) askRevokeKey() (question, error) {
	keys, err := allItems(r, func(ctx context.Context, scope *tenant.Scope, p paging.Page) (*paging.List[tenant.KeyInfo], error) {
		return r.admin.Keys(ctx, scope, admin.KeyFilter{}, p)
	})
	q := question{
		Title:       "Revoke this key?",
		Consequence: "Whatever uses it is refused within seconds. This cannot be undone.",
		Button:      "Revoke",
	}
	for _, k := range keys {
		if k.ID == r.text("item") {
			q.Title = "Revoke the key " + k.Name + "?"
			q.Consequence = "It begins with " + k.Prefix + ". " + q.Consequence
		}
	}
	return q, err
}

func (r *settingsRequest) revokeKey() (flash, error) {
	err := r.admin.RevokeKey(r.ctx, r.scope, r.text("item"))
	return flash{Text: "The key is revoked."}, err
}
