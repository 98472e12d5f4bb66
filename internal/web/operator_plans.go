package web

import (
	"cmp"

	"sluice/internal/admin"
	"sluice/internal/tenant"
)

func plansPage() *settingsPage {
	return &settingsPage{
		Path: "/operator/plans", Title: "Plans", Group: "Installation", needs: []string{tenant.ManageInstallation},
		list: (*settingsRequest).listPlans, item: (*settingsRequest).showPlan,
		actions: map[string]action{
			"create": {run: (*settingsRequest).createPlan},
			"save":   {run: (*settingsRequest).savePlan},
			"delete": {ask: (*settingsRequest).askDeletePlan, run: (*settingsRequest).deletePlan},
		},
	}
}

func (r *settingsRequest) listPlans() error {
	plans, err := r.admin.Plans(r.ctx, r.scope, r.cursor())
	if err != nil {
		return err
	}
	g := r.table(plans.NextCursor, "No more plans.", "Plan", "Members", "Devices", "Projects", "Events a month", "Requests a second", "Days kept")
	g.Figures = true
	for _, p := range plans.Items {
		row := []cell{{Text: p.Name, URL: r.itemURL(p.ID)}}
		if p.IsDefault {
			row[0].Badge.Text = "Default"
		}
		for _, limit := range []*int64{p.MaxUsers, p.MaxDevices, p.MaxProjects, p.MaxMonthlyEvents, p.MaxRequestRate, p.MaxRetentionDays} {
			row = append(row, textCell(limitText(limit)))
		}
		g.add(row...)
	}
	return r.show(view{
		Intro: "The limits that organizations can be held to.",
		Add:   &anchor{"New plan", r.itemURL(newID)}, Sections: []section{{Table: g}},
	})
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
	return append(fields, checkboxField("isDefault", "Make this the default plan", "For new organizations, and those whose subscription has ended.", false))
}

func (r *settingsRequest) showPlan() error {
	if r.id == newID {
		return r.showNew("New plan", "Create plan", planFields(tenant.Plan{})...)
	}
	p, err := r.admin.Plan(r.ctx, r.scope, r.id)
	if err != nil {
		return err
	}
	s := view{Title: p.Name, Intro: "A change applies to everyone on the plan. Only a shorter retention removes anything, and it asks first.", Sections: []section{saveSection(planFields(p)...)}}
	if p.IsDefault {
		s.Intro = "The default plan. " + s.Intro
	} else {
		s.Sections = append(s.Sections, deleteSection("A plan can be deleted once no organization subscribes to it."))
	}
	return r.show(s)
}

func (r *settingsRequest) planChange() (_ admin.PlanChange, err error) {
	limit := func(name string) admin.Nullable[int64] {
		n, bad := r.number(name)
		err = cmp.Or(err, bad)
		return admin.Nullable[int64]{Given: true, Value: n}
	}
	c := admin.PlanChange{
		Name: new(r.text("name")), MaxUsers: limit("maxUsers"), MaxDevices: limit("maxDevices"), MaxProjects: limit("maxProjects"),
		MaxMonthlyEvents: limit("maxMonthlyEvents"), MaxRequestRate: limit("maxRequestRate"), MaxRetentionDays: limit("maxRetentionDays"),
		Confirm: r.checked("confirmed"),
	}
	if r.checked("isDefault") {
		c.IsDefault = new(true)
	}
	return c, err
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
	return question{"Delete the plan " + p.Name + "?", "This cannot be undone.", "Delete"}, err
}

func (r *settingsRequest) deletePlan() (flash, error) {
	return flash{Text: "The plan is deleted.", Next: r.page.Path}, r.admin.DeletePlan(r.ctx, r.scope, r.id)
}
