package web

import (
	"time"

	"sluice/internal/admin"
	"sluice/internal/tenant"
)

const organizationsPath = "/operator/organizations"

func organizationsPage() *settingsPage {
	return &settingsPage{
		Path:       organizationsPath,
		Title:      "Organizations",
		Group:      "Installation",
		permission: tenant.ManageInstallation,
		list:       (*settingsRequest).listOrganizations,
		item:       (*settingsRequest).showAnyOrganization,
		actions: map[string]action{
			"save":    {run: (*settingsRequest).saveSubscription},
			"suspend": {ask: (*settingsRequest).askSuspend, run: (*settingsRequest).suspend},
			"restore": {run: (*settingsRequest).restoreOrganization},
			"delete":  {ask: (*settingsRequest).askDeleteAnyOrganization, run: (*settingsRequest).deleteAnyOrganization},
		},
	}
}

func (r *settingsRequest) planChoices() (choices []choice, err error) {
	plans, err := allItems(r, r.admin.Plans)
	for _, p := range plans {
		choices = append(choices, choice{Value: p.ID, Label: p.Name})
	}
	return choices, err
}

func (r *settingsRequest) listOrganizations() (*view, error) {
	plans, err := r.planChoices()
	if err != nil {
		return nil, err
	}
	s := section{
		Filter: r.filter(
			field{Name: "q", Label: "Name", Type: "search"},
			selectField("planId", "Plan", "", append(anyOf(), plans...)...),
			selectField("status", "Status", "", anyOf("active", "suspended")...),
		),
	}
	f := tenant.OrganizationFilter{Search: r.parameter("q"), PlanID: r.parameter("planId"), Status: r.parameter("status")}
	orgs, err := r.admin.AllOrganizations(r.ctx, r.scope, f, r.cursor())
	if err != nil {
		return r.showBadFilter(s, err)
	}
	s.Table = r.pagedTable(orgs.NextCursor, "No organization matches.", "Organization", "Plan", "Created", "Status")
	for _, o := range orgs.Items {
		plan := cell{Text: o.PlanName, Note: subscriptionDates(o.Subscription)}
		if o.PlanID != o.EffectivePlanID {
			plan.Badge = badge{Text: "Not in force", Tone: "warn"}
		}
		s.Table.add(cell{Text: o.Name, URL: r.itemURL(o.ID)}, plan, textCell(r.day(o.CreatedAt)), cell{Badge: organizationBadge(o)})
	}
	return &view{Intro: "Every organization on this installation.", Sections: []section{s}}, nil
}

func organizationBadge(o tenant.Organization) badge {
	if o.Deleting {
		return badge{Text: "Being deleted", Tone: "warn"}
	}
	return statusBadge(o.Status)
}

// utcDay is a date input's value, which is empty for nil.
func utcDay(t *time.Time) string {
	if t == nil {
		return ""
	}
	return t.UTC().Format(time.DateOnly)
}

const suspending = "Nobody in it can sign in, and its keys are refused, until you restore it. Its data stays."

func (r *settingsRequest) showAnyOrganization() (*view, error) {
	o, err := r.admin.AnyOrganization(r.ctx, r.scope, r.id)
	if err != nil {
		return nil, err
	}
	plans, err := r.planChoices()
	if err != nil {
		return nil, err
	}
	subscription := saveSection(
		selectField("planId", "Plan", o.PlanID, plans...),
		field{Name: "planStartsAt", Label: "Start", Type: "date", Value: utcDay(&o.PlanStartsAt), Required: true},
		field{
			Name:  "planEndsAt",
			Label: "End",
			Type:  "date",
			Value: utcDay(o.PlanEndsAt),
			Hint:  "The first day without it. Leave empty for no end.",
		},
	)
	subscription.Title = "Subscription"
	subscription.Text = "Days begin at midnight UTC. Outside these dates, the default plan applies."
	sections := []section{{Facts: []fact{
		{"Status", organizationBadge(o).Text}, {"Plan in force", o.EffectivePlanName}, {"Time zone", o.Timezone},
		{"Created", r.day(o.CreatedAt)}, {"Organization id", o.ID},
	}}, subscription}
	if o.Deleting {
		return &view{Title: o.Name, Intro: "This organization is being deleted, which cannot be undone.", Sections: sections[:1]}, nil
	}
	if o.Status == "suspended" {
		sections = append(sections, section{
			Title: "Restore",
			Text:  "Its logins and keys work again.",
			Form:  &form{Do: "restore", Submit: "Restore"},
		})
	} else if !r.scope.IsOperatorIn(o.ID) {
		sections = append(sections, section{
			Title: "Suspend",
			Text:  suspending,
			Form:  &form{Do: "suspend", Submit: "Suspend…", Danger: true},
		})
	}
	if !r.scope.IsOperatorIn(o.ID) {
		sections = append(sections, deleteOrganizationSection())
	}
	return &view{Title: o.Name, Sections: sections}, nil
}

func (r *settingsRequest) saveSubscription() (flash, error) {
	o, err := r.admin.AnyOrganization(r.ctx, r.scope, r.id)
	if err != nil {
		return flash{}, err
	}
	// The form shows only days, so a date that was left alone keeps its time.
	date := func(name string, old *time.Time) *string {
		switch r.text(name) {
		case "":
			return nil
		case utcDay(old):
			return new(old.Format(time.RFC3339Nano))
		}
		return new(r.text(name))
	}
	_, err = r.admin.UpdateStanding(r.ctx, r.scope, r.id, admin.StandingChange{
		PlanID:       new(r.text("planId")),
		PlanStartsAt: date("planStartsAt", &o.PlanStartsAt),
		PlanEndsAt:   admin.Nullable[string]{Given: true, Value: date("planEndsAt", o.PlanEndsAt)},
		Confirm:      r.checked("confirmed"),
	})
	return flash{Text: "The subscription is saved."}, err
}

func (r *settingsRequest) askSuspend() (question, error) {
	o, err := r.admin.AnyOrganization(r.ctx, r.scope, r.id)
	return question{Title: "Suspend " + o.Name + "?", Consequence: suspending, Button: "Suspend"}, err
}

func (r *settingsRequest) suspend() (flash, error) {
	_, err := r.admin.UpdateStanding(r.ctx, r.scope, r.id, admin.StandingChange{Status: new("suspended")})
	return flash{Text: "The organization is suspended."}, err
}

func (r *settingsRequest) restoreOrganization() (flash, error) {
	_, err := r.admin.UpdateStanding(r.ctx, r.scope, r.id, admin.StandingChange{Status: new("active")})
	return flash{Text: "The organization is restored."}, err
}

func (r *settingsRequest) askDeleteAnyOrganization() (question, error) {
	o, err := r.admin.AnyOrganization(r.ctx, r.scope, r.id)
	if err != nil {
		return question{}, err
	}
	return r.askToDelete(o.Name)
}

func (r *settingsRequest) deleteAnyOrganization() (flash, error) {
	_, err := r.admin.DeleteAnyOrganization(r.ctx, r.scope, r.id)
	return flash{Text: "The organization is being deleted.", Next: storagePath}, err
}
