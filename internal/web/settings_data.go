package web

import (
	"fmt"
	"strings"

	"sluice/internal/admin"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
	"sluice/query"
)

const dataPath = "/settings/data"

func dataPage() *settingsPage {
	return &settingsPage{
		Path:       dataPath,
		Title:      "Export and erase",
		Group:      "Data",
		permission: tenant.ManageData,
		list:       (*settingsRequest).showData,
		actions: map[string]action{
			"export": {run: func(r *settingsRequest) (flash, error) { return r.exportEverything("", "") }},
			"events": {ask: (*settingsRequest).askDeleteEvents, run: (*settingsRequest).deleteEvents},
			"delete": {ask: (*settingsRequest).askDeleteOrganization, run: (*settingsRequest).deleteOrganization},
		},
	}
}

func (r *settingsRequest) showData() (*view, error) {
	jobs, err := r.admin.Jobs(r.ctx, r.scope, r.cursor())
	if err != nil {
		return nil, err
	}
	member, err := r.memberPicker("Member", func(string) bool { return false })
	if err != nil {
		return nil, err
	}
	member.Required = false
	sections := []section{r.jobsSection(jobs, "Nothing has been erased in the last 30 days.")}
	if r.scope.MayExportEverything("") == nil {
		export := exportSection("Export the organization",
			"Every member's profile, devices, sessions, events and daily summaries, and the audit log.")
		sections = append(sections, export)
	}
	sections = append(sections, section{
		Title: "Delete some events",
		Text:  "Undo a bad import. The same events can be loaded again once the job has completed.",
		Form: &form{Do: "events", Submit: "Delete events…", Danger: true, Fields: []field{
			member,
			{Name: "deviceId", Label: "Or a device", Hint: "Its id, as on its page under Devices."},
			{Name: "from", Label: "First day", Type: "date", Required: true},
			{Name: "to", Label: "Last day", Type: "date", Required: true},
		}},
	})
	if admin.MayDeleteOrganization(r.scope) == nil && !r.scope.IsOperatorIn(r.scope.Org.ID) {
		sections = append(sections, deleteOrganizationSection())
	}
	return &view{Intro: "To export or erase one member or project, open it under Members or Projects.", Sections: sections}, nil
}

func exportSection(title, text string) section {
	return section{
		Title: title,
		Text:  text + " You get a zip, for all dates.",
		Form: &form{Do: "export", Submit: "Export", Fields: []field{
			selectField("format", "Format of the tables", "csv",
				choice{Value: "csv", Label: "CSV"}, choice{Value: "json", Label: "JSON"}, choice{Value: "parquet", Label: "Parquet"}),
		}},
	}
}

func (r *settingsRequest) exportEverything(userID, projectID string) (flash, error) {
	_, err := r.exports.Create(r.ctx, r.scope, query.ExportRequest{
		Report: query.Everything.Name, Format: r.text("format"), UserID: userID, ProjectID: projectID,
	})
	return flash{Next: "/exports"}, err
}

// eventRange reads and checks which events to delete. It also says whose they are.
func (r *settingsRequest) eventRange() (events admin.EventRange, whose string, err error) {
	events = admin.EventRange{DeviceID: r.text("deviceId"), From: r.text("from"), To: r.text("to")}
	if (events.DeviceID == "") == (r.text("member") == "") {
		return events, "", refusal.InvalidField("give either a member or a device")
	}
	whose = "the device " + events.DeviceID
	if events.DeviceID == "" {
		u, err := r.findMember(r.text("member"))
		if err != nil {
			return events, "", err
		}
		events.UserID = u.ID
		whose = u.Name
		r.sent.Set("member", u.ID) // the confirmation is about this person, whoever has the name by then
	}
	return events, whose, r.admin.CheckEventRange(r.ctx, r.scope, events)
}

func (r *settingsRequest) askDeleteEvents() (question, error) {
	events, whose, err := r.eventRange()
	return question{
		Title: "Delete the events of " + whose + "?",
		Consequence: fmt.Sprintf("Those from %s to %s are deleted, and the days are summed again. ", events.From, events.To) +
			"All finished exports are deleted too. This cannot be undone.",
		Button: "Delete events",
	}, err
}

func (r *settingsRequest) deleteEvents() (flash, error) {
	events, _, err := r.eventRange()
	if err == nil {
		_, err = r.admin.DeleteEvents(r.ctx, r.scope, events)
	}
	return flash{Text: "The events are being deleted."}, err
}

const deletingOrganization = "Its members, projects, keys, events and summaries are deleted for good, and everyone in it is signed out."

func deleteOrganizationSection() section {
	return section{
		Title: "Delete the organization",
		Text:  deletingOrganization,
		Form: &form{Do: "delete", Submit: "Delete…", Danger: true,
			Fields: []field{{Name: "name", Label: "Its name", Hint: "Type it, to be sure.", Required: true}}},
	}
}

// askToDelete wants the organization's name typed.
func (r *settingsRequest) askToDelete(name string) (question, error) {
	if !strings.EqualFold(r.text("name"), name) {
		return question{}, refusal.BadValue("name", "is “%s”", name)
	}
	return question{
		Title:       "Delete " + name + "?",
		Consequence: deletingOrganization + " This cannot be undone.",
		Button:      "Delete everything",
	}, nil
}

func (r *settingsRequest) askDeleteOrganization() (question, error) {
	return r.askToDelete(r.scope.Org.Name)
}

func (r *settingsRequest) deleteOrganization() (flash, error) {
	j, err := r.admin.DeleteOrganization(r.ctx, r.scope)
	return flash{Next: "/deleted/" + j.ID}, err
}
