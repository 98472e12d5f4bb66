package web

import (
	"strings"

	"sluice/internal/tenant"
)

func organizationPanel() *panel {
	return &panel{
		Path: "/settings/organization", Title: "General", Group: "Organization", needs: []string{tenant.ManageOrganization},
		list:    (*panelVisit).showOrganization,
		actions: map[string]panelAction{"save": {run: (*panelVisit).saveOrganization}},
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

func zoneEntry(value, hint string) entry {
	e := entry{Name: "timezone", Label: "Time zone", Value: value, Hint: hint, Required: value != ""}
	for zone := range strings.FieldsSeq(suggestedZones) {
		e.Choices = append(e.Choices, entryChoice{Value: zone})
	}
	return e
}

func (v *panelVisit) showOrganization() error {
	o, err := v.admin.Organization(v.ctx, v.scope)
	if err != nil {
		return err
	}
	retention := numberEntry("retentionDays", "Retention in days", "Older events are deleted, and rejected if sent. Their daily summaries stay.", new(int64(o.RetentionDays)))
	if retention.Required = true; o.MaxRetentionDays != nil {
		retention.Hint += " Your plan allows " + counted(uint64(*o.MaxRetentionDays), "day", "days") + "."
	}
	return v.show(sheet{Intro: "What your organization is called, and what Sluice keeps of it.", Tiles: []tile{
		{Form: &entryForm{Do: "save", Submit: "Save", Fields: []entry{
			nameEntry(o.Name),
			zoneEntry(o.Timezone, "Days begin at midnight here. A change recounts history in the background."),
			retention,
			checkEntry("storeWindowTitles", "Store window titles",
				"Titles make events searchable, and can be private. Turning this off keeps those already stored, except of windows that are still open.", o.StoreWindowTitles),
		}}},
		{Facts: []fact{{"Organization id", o.ID}, {"Created", v.day(o.CreatedAt)}}},
	}})
}

func (v *panelVisit) saveOrganization() (receipt, error) {
	days, err := v.requiredNumber("retentionDays")
	if err != nil {
		return receipt{}, err
	}
	_, err = v.admin.UpdateOrganization(v.ctx, v.scope, tenant.OrganizationSettings{
		Name: new(v.text("name")), Timezone: new(v.text("timezone")), RetentionDays: days, StoreWindowTitles: new(v.checked("storeWindowTitles")),
		Confirm: v.checked("confirmed"),
	})
	return receipt{Text: "The settings are saved."}, err
}
