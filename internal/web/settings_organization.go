package web

import (
	"strings"

	"sluice/internal/tenant"
)

func generalPage() *settingsPage {
	return &settingsPage{
		Path:       "/settings/organization",
		Title:      "General",
		Group:      "Organization",
		permission: tenant.ManageOrganization,
		list:       (*settingsRequest).showOrganization,
		actions:    map[string]action{"save": {run: (*settingsRequest).saveOrganization}},
	}
}

// suggestedZones is a help with spelling. Any IANA name is taken.
const suggestedZones = `UTC Africa/Cairo Africa/Johannesburg Africa/Lagos Africa/Nairobi America/Anchorage
	America/Argentina/Buenos_Aires America/Bogota America/Chicago America/Denver America/Los_Angeles America/Mexico_City
	America/New_York America/Phoenix America/Sao_Paulo America/Toronto America/Vancouver Asia/Bangkok Asia/Dubai
	Asia/Hong_Kong Asia/Jakarta Asia/Jerusalem Asia/Karachi Asia/Kolkata Asia/Manila Asia/Seoul Asia/Shanghai
	Asia/Singapore Asia/Tokyo Australia/Perth Australia/Sydney Europe/Amsterdam Europe/Athens Europe/Berlin
	Europe/Dublin Europe/Istanbul Europe/Kyiv Europe/Lisbon Europe/London Europe/Madrid Europe/Paris Europe/Rome
	Europe/Stockholm Europe/Warsaw Europe/Zurich Pacific/Auckland Pacific/Honolulu`

func zoneField(value, hint string) field {
	f := field{Name: "timezone", Label: "Time zone", Value: value, Hint: hint, Required: value != ""}
	for zone := range strings.FieldsSeq(suggestedZones) {
		f.Choices = append(f.Choices, choice{Value: zone})
	}
	return f
}

func (r *settingsRequest) showOrganization() (*view, error) {
	o, err := r.admin.Organization(r.ctx, r.scope)
	if err != nil {
		return nil, err
	}
	retention := numberField("retentionDays", "Retention in days",
		"Older events are deleted, and rejected if sent. Their daily summaries stay.", new(int64(o.RetentionDays)))
	retention.Required = true
	if o.MaxRetentionDays != nil {
		retention.Hint += " Your plan allows " + counted(uint64(*o.MaxRetentionDays), "day", "days") + "."
	}
	return &view{
		Intro: "What your organization is called, and what Sluice keeps of it.",
		Sections: []section{
			{Form: &form{Do: "save", Submit: "Save", Fields: []field{
				nameField(o.Name),
				zoneField(o.Timezone, "Days begin at midnight here. A change recounts history in the background."),
				retention,
				checkboxField("storeWindowTitles", "Store window titles",
					"Titles make events searchable, and can be private. "+
						"Turning this off keeps those already stored, except of windows that are still open.", o.StoreWindowTitles),
			}}},
			{Facts: []fact{{"Organization id", o.ID}, {"Created", r.day(o.CreatedAt)}}},
		},
	}, nil
}

func (r *settingsRequest) saveOrganization() (flash, error) {
	days, err := r.requiredNumber("retentionDays")
	if err != nil {
		return flash{}, err
	}
	_, err = r.admin.UpdateOrganization(r.ctx, r.scope, tenant.OrganizationSettings{
		Name:              new(r.text("name")),
		Timezone:          new(r.text("timezone")),
		RetentionDays:     days,
		StoreWindowTitles: new(r.checked("storeWindowTitles")),
		Confirm:           r.checked("confirmed"),
	})
	return flash{Text: "The settings are saved."}, err
}
