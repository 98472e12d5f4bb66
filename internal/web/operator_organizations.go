package web

import (
	"time"

	"sluice/internal/admin"
	"sluice/internal/tenant"
)

const tenantsPath = "/operator/organizations"

func tenantsPanel() *panel {
	return &panel{
		Path: tenantsPath, Title: "Organizations", Group: "Installation", needs: []string{tenant.ManageInstallation},
		list: (*panelVisit).listTenants, item: (*panelVisit).showTenant,
		actions: map[string]panelAction{
			"save":    {run: (*panelVisit).saveSubscription},
			"suspend": {ask: (*panelVisit).askSuspend, run: (*panelVisit).suspend},
			"restore": {run: (*panelVisit).restoreTenant},
			"delete":  {ask: (*panelVisit).askDeleteTenant, run: (*panelVisit).deleteTenant},
		},
	}
}

func (v *panelVisit) planChoices() (choices []entryChoice, err error) {
	plans, err := everyItem(v, v.admin.Plans)
	for _, p := range plans {
		choices = append(choices, entryChoice{Value: p.ID, Label: p.Name})
	}
	return choices, err
}

func (v *panelVisit) listTenants() error {
	plans, err := v.planChoices()
	if err != nil {
		return err
	}
	t := tile{Filter: v.filter(
		entry{Name: "q", Label: "Name", Type: "search"},
		selectEntry("planId", "Plan", "", append(anyOf(), plans...)...),
		selectEntry("status", "Status", "", anyOf("active", "suspended")...),
	)}
	f := tenant.OrganizationFilter{Search: v.parameter("q"), PlanID: v.parameter("planId"), Status: v.parameter("status")}
	orgs, err := v.admin.AllOrganizations(v.ctx, v.scope, f, v.cursor())
	if err != nil {
		return v.showBadFilter(t, err)
	}
	t.Grid = v.grid(orgs.NextCursor, "No organization matches.", "Organization", "Plan", "Created", "Status")
	for _, o := range orgs.Items {
		plan := gridCell{Text: o.PlanName, Note: subscriptionDates(o.Subscription)}
		if o.PlanID != o.EffectivePlanID {
			plan.Badge = mark{"Not in force", "warn"}
		}
		t.Grid.add(gridCell{Text: o.Name, URL: v.itemURL(o.ID)}, plan, textCell(v.day(o.CreatedAt)), gridCell{Badge: standingMark(o)})
	}
	return v.show(sheet{Intro: "Every organization on this installation.", Tiles: []tile{t}})
}

func standingMark(o tenant.Organization) mark {
	if o.Deleting {
		return mark{"Being deleted", "warn"}
	}
	return statusMark(o.Status)
}

// utcDay is a date input's value, which is empty for nil.
func utcDay(t *time.Time) string {
	if t == nil {
		return ""
	}
	return t.UTC().Format(time.DateOnly)
}

const suspending = "Nobody in it can sign in, and its keys are refused, until you restore it. Its data stays."

func (v *panelVisit) showTenant() error {
	o, err := v.admin.AnyOrganization(v.ctx, v.scope, v.id)
	if err != nil {
		return err
	}
	plans, err := v.planChoices()
	if err != nil {
		return err
	}
	subscription := saveTile(
		selectEntry("planId", "Plan", o.PlanID, plans...),
		entry{Name: "planStartsAt", Label: "Start", Type: "date", Value: utcDay(&o.PlanStartsAt), Required: true},
		entry{Name: "planEndsAt", Label: "End", Type: "date", Value: utcDay(o.PlanEndsAt), Hint: "The first day without it. Leave empty for no end."},
	)
	subscription.Title, subscription.Text = "Subscription", "Days begin at midnight UTC. Outside these dates, the default plan applies."
	tiles := []tile{{Facts: []fact{
		{"Status", standingMark(o).Text}, {"Plan in force", o.EffectivePlanName}, {"Time zone", o.Timezone},
		{"Created", v.day(o.CreatedAt)}, {"Organization id", o.ID},
	}}, subscription}
	if o.Deleting {
		return v.show(sheet{Title: o.Name, Intro: "This organization is being deleted, which cannot be undone.", Tiles: tiles[:1]})
	}
	if o.Status == "suspended" {
		tiles = append(tiles, tile{Title: "Restore", Text: "Its logins and keys work again.", Form: &entryForm{Do: "restore", Submit: "Restore"}})
	} else if o.ID != v.scope.Org.ID {
		tiles = append(tiles, tile{Title: "Suspend", Text: suspending, Form: &entryForm{Do: "suspend", Submit: "Suspend…", Danger: true}})
	}
	if o.ID != v.scope.Org.ID {
		tiles = append(tiles, deleteOrganizationTile())
	}
	return v.show(sheet{Title: o.Name, Tiles: tiles})
}

func (v *panelVisit) saveSubscription() (receipt, error) {
	o, err := v.admin.AnyOrganization(v.ctx, v.scope, v.id)
	if err != nil {
		return receipt{}, err
	}
	// The form shows only days, so a date that was left alone keeps its time.
	date := func(name string, old *time.Time) *string {
		switch v.text(name) {
		case "":
			return nil
		case utcDay(old):
			return new(old.Format(time.RFC3339Nano))
		}
		return new(v.text(name))
	}
	_, err = v.admin.UpdateStanding(v.ctx, v.scope, v.id, admin.StandingChange{
		PlanID: new(v.text("planId")), PlanStartsAt: date("planStartsAt", &o.PlanStartsAt),
		PlanEndsAt: admin.Nullable[string]{Given: true, Value: date("planEndsAt", o.PlanEndsAt)}, Confirm: v.checked("confirmed"),
	})
	return receipt{Text: "The subscription is saved."}, err
}

func (v *panelVisit) askSuspend() (question, error) {
	o, err := v.admin.AnyOrganization(v.ctx, v.scope, v.id)
	return question{"Suspend " + o.Name + "?", suspending, "Suspend"}, err
}

func (v *panelVisit) suspend() (receipt, error) {
	_, err := v.admin.UpdateStanding(v.ctx, v.scope, v.id, admin.StandingChange{Status: new("suspended")})
	return receipt{Text: "The organization is suspended."}, err
}

func (v *panelVisit) restoreTenant() (receipt, error) {
	_, err := v.admin.UpdateStanding(v.ctx, v.scope, v.id, admin.StandingChange{Status: new("active")})
	return receipt{Text: "The organization is restored."}, err
}

func (v *panelVisit) askDeleteTenant() (question, error) {
	o, err := v.admin.AnyOrganization(v.ctx, v.scope, v.id)
	if err != nil {
		return question{}, err
	}
	return v.askToDelete(o.Name)
}

func (v *panelVisit) deleteTenant() (receipt, error) {
	_, err := v.admin.DeleteAnyOrganization(v.ctx, v.scope, v.id)
	return receipt{Text: "The organization is being deleted.", Next: storagePath}, err
}
