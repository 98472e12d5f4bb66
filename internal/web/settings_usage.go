package web

import "sluice/internal/tenant"

func usagePage() *settingsPage {
	return &settingsPage{
		Path:       "/settings/usage",
		Title:      "Plan and usage",
		Group:      "Organization",
		permission: tenant.ManageOrganization,
		list:       (*settingsRequest).showUsage,
	}
}

func (r *settingsRequest) showUsage() (*view, error) {
	u, err := r.admin.Usage(r.ctx, r.scope)
	if err != nil {
		return nil, err
	}
	o, err := r.admin.Organization(r.ctx, r.scope)
	if err != nil {
		return nil, err
	}
	t := &table{Columns: []string{"Limit", "Used", "Allowed"}}
	add := func(name, note string, a tenant.Allowance) {
		allowed := cell{Text: limitText(a.Limit)}
		if a.Limit != nil {
			allowed.Progress = &progressBar{Label: name, Used: a.Used, Most: *a.Limit}
			if a.Used >= *a.Limit {
				allowed.Badge = badge{Text: "Reached", Tone: "warn"}
			}
		}
		t.add(cell{Text: name, Note: note}, textCell(count(uint64(a.Used))), allowed)
	}
	add("Members", "With or without a login, unless deactivated", u.Users)
	add("Devices", "Registered, and not revoked", u.Devices)
	add("Projects", "", u.Projects)
	add("Events this month", "Counted in UTC", u.MonthlyEvents)
	add("Requests a second", "To the routes that take events, just now", u.RequestRate)
	add("Days of retention", "", u.RetentionDays)

	facts := []fact{{"Plan in force", u.PlanName}}
	if o.PlanID != o.EffectivePlanID || o.PlanEndsAt != nil {
		facts = append(facts, fact{"Subscription", o.PlanName + ", " + subscriptionDates(o.Subscription)})
	}
	return &view{Intro: "The installation's operator chooses the plan.", Sections: []section{{Facts: facts}, {Table: t}}}, nil
}

func limitText(limit *int64) string {
	if limit == nil {
		return "No limit"
	}
	return count(uint64(*limit))
}

// subscriptionDates are in UTC, as the operator sets them.
func subscriptionDates(s tenant.Subscription) string {
	text := "from " + s.PlanStartsAt.UTC().Format("2 Jan 2006")
	if s.PlanEndsAt != nil {
		text += " until " + s.PlanEndsAt.UTC().Format("2 Jan 2006")
	}
	return text
}
