package web

import (
	"sluice/internal/admin"
	"sluice/internal/tenant"
)

func plansPage() *settingsPage {
	return &settingsPage{
		Path:       "/operator/plans",
		Title:      "Plans",
		Group:      "Installation",
		permission: tenant.ManageInstallation,
		list:       (*settingsRequest).listPlans,
		item:       (*settingsRequest).showPlan,
		actions: map[string]action{
			"create": {run: (*settingsRequest).createPlan},
			"save":   {run: (*settingsRequest).savePlan},
			"delete": {ask: (*settingsRequest).askDeletePlan, run: (*settingsRequest).deletePlan},
		},
	}
}

func (r *settingsRequest) listPlans() (*view, error) {
	plans, err := r.admin.Plans(r.ctx, r.scope, r.cursor())
	if err != nil {
		return nil, err
	}
	t := r.pagedTable(plans.NextCursor, "No more plans.",
		"Plan", "Members", "Devices", "Projects", "Events a month", "Requests a second", "Days kept")
	t.Figures = true
	for _, p := range plans.Items {
		row := []cell{{Text: p.Name, URL: r.itemURL(p.ID)}}
		if p.IsDefault {
			row[0].Badge.Text = "Default"
		}
		for _, limit := range []*int64{p.MaxUsers, p.MaxDevices, p.MaxProjects, p.MaxMonthlyEvents, p.MaxRequestRate, p.MaxRetentionDays} {
			row = append(row, textCell(limitText(limit)))
		}
		t.add(row...)
	}
	return &view{
		Intro:    "The limits that organizations can be held to.",
		Add:      &navLink{Label: "New plan", URL: r.itemURL(newID)},
		Sections: []section{{Table: t}},
	}, nil
}

func planFields(p tenant.Plan) []field {
	fields := []field{
		nameField(p.Name),
		numberField("maxUsers", "Members", "Leave any of these empty for no limit.", p.MaxUsers),
		numberField("maxDevices", "Devices", "", p.MaxDevices),
		numberField("maxProjects", "Projects", "", p.MaxProjects),
		numberField("maxMonthlyEvents", "Events a month", "", p.MaxMonthlyEvents),
		numberField("maxRequestRate", "Requests a second", "", p.MaxRequestRate),
		numberField("maxRetentionDays", "Days of retention", "", p.MaxRetentionDays),
	}
	if p.IsDefault {
		return fields
	}
	const hint = "For new organizations, and those whose subscription has ended."
	return append(fields, checkboxField("isDefault", "Make this the default plan", hint, false))
}

func (r *settingsRequest) showPlan() (*view, error) {
	if r.id == newID {
		return r.creationView("New plan", "Create plan", planFields(tenant.Plan{})...), nil
	}
	p, err := r.admin.Plan(r.ctx, r.scope, r.id)
	if err != nil {
		return nil, err
	}
	v := view{
		Title:    p.Name,
		Intro:    "A change applies to everyone on the plan. Only a shorter retention removes anything, and it asks first.",
		Sections: []section{saveSection(planFields(p)...)},
	}
	if p.IsDefault {
		v.Intro = "The default plan. " + v.Intro
	} else {
		v.Sections = append(v.Sections, deleteSection("A plan can be deleted once no organization subscribes to it."))
	}
	return &v, nil
}

// planChange reads the form of planFields. A limit that is left empty is cleared.
func (r *settingsRequest) planChange() (admin.PlanChange, error) {
	var firstErr error
	limit := func(name string) admin.Nullable[int64] {
		n, err := r.number(name)
		if firstErr == nil {
			firstErr = err
		}
		return admin.Nullable[int64]{Given: true, Value: n}
	}
	c := admin.PlanChange{
		Name:             new(r.text("name")),
		MaxUsers:         limit("maxUsers"),
		MaxDevices:       limit("maxDevices"),
		MaxProjects:      limit("maxProjects"),
		MaxMonthlyEvents: limit("maxMonthlyEvents"),
		MaxRequestRate:   limit("maxRequestRate"),
		MaxRetentionDays: limit("maxRetentionDays"),
		Confirm:          r.checked("confirmed"),
	}
	if r.checked("isDefault") {
		c.IsDefault = new(true)
	}
	return c, firstErr
}

func (r *settingsRequest) createPlan() (flash, error) {
	change, err := r.planChange()
	if err == nil {
		_, err = r.admin.CreatePlan(r.ctx, r.scope, change)
	}
	return flash{Text: "The plan is created.", Next: r.page.Path}, err
}

func (r *settingsRequest) savePlan() (flash, error) {
	change, err := r.planChange()
	if err == nil {
		_, err = r.admin.UpdatePlan(r.ctx, r.scope, r.id, change)
	}
	return flash{Text: "The plan is saved."}, err
}

func (r *settingsRequest) askDeletePlan() (question, error) {
	p, err := r.admin.Plan(r.ctx, r.scope, r.id)
	return question{Title: "Delete the plan " + p.Name + "?", Consequence: "This cannot be undone.", Button: "Delete"}, err
}

func (r *settingsRequest) deletePlan() (flash, error) {
	err := r.admin.DeletePlan(r.ctx, r.scope, r.id)
	return flash{Text: "The plan is deleted.", Next: r.page.Path}, err
}
