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

func dataPanel() *panel {
	return &panel{
		Path: dataPath, Title: "Export and erase", Group: "Data", needs: []string{tenant.ManageData},
		list: (*panelVisit).showData,
		actions: map[string]panelAction{
			"export": {run: func(v *panelVisit) (receipt, error) { return v.exportEverything("", "") }},
			"events": {ask: (*panelVisit).askDeleteEvents, run: (*panelVisit).deleteEvents},
			"delete": {ask: (*panelVisit).askDeleteOrganization, run: (*panelVisit).deleteOrganization},
		},
	}
}

func (v *panelVisit) showData() error {
	jobs, err := v.admin.Jobs(v.ctx, v.scope, v.cursor())
	if err != nil {
		return err
	}
	member, err := v.memberEntry("Member", func(string) bool { return false })
	if err != nil {
		return err
	}
	member.Required = false
	tiles := []tile{
		v.jobsTile(jobs, "Nothing has been erased in the last 30 days."),
		exportTile("Export the organization", "Every member's profile, devices, sessions, events and daily summaries, and the audit log."),
		{Title: "Delete some events", Text: "Undo a bad import. The same events can be loaded again once the job has completed.",
			Form: &entryForm{Do: "events", Submit: "Delete events…", Danger: true, Fields: []entry{
				member,
				{Name: "deviceId", Label: "Or a device", Hint: "Its id, as on its page under Devices."},
				{Name: "from", Label: "First day", Type: "date", Required: true},
				{Name: "to", Label: "Last day", Type: "date", Required: true},
			}}},
	}
	if v.scope.Can(tenant.ManageOrganization) && !v.scope.Can(tenant.ManageInstallation) {
		tiles = append(tiles, deleteOrganizationTile())
	}
	return v.show(sheet{Intro: "To export or erase one member or project, open it under Members or Projects.", Tiles: tiles})
}

func exportTile(title, text string) tile {
	return tile{Title: title, Text: text + " You get a zip, for all dates.", Form: &entryForm{Do: "export", Submit: "Export", Fields: []entry{
		selectEntry("format", "Format of the tables", "csv",
			entryChoice{Value: "csv", Label: "CSV"}, entryChoice{Value: "json", Label: "JSON"}, entryChoice{Value: "parquet", Label: "Parquet"}),
	}}}
}

func (v *panelVisit) exportEverything(userID, projectID string) (receipt, error) {
	_, err := v.exports.Create(v.ctx, v.scope, query.ExportRequest{
		Report: query.Everything.Name, Format: v.text("format"), UserID: userID, ProjectID: projectID,
	})
	return receipt{Next: "/exports"}, err
}

// eventRange also names whose events they are.
func (v *panelVisit) eventRange() (r admin.EventRange, whose string, err error) {
	r = admin.EventRange{DeviceID: v.text("deviceId"), From: v.text("from"), To: v.text("to")}
	if (r.DeviceID == "") == (v.text("member") == "") {
		return r, "", refusal.InvalidField("give either a member or a device")
	}
	if whose = "the device " + r.DeviceID; r.DeviceID == "" {
		u, err := v.findMember(v.text("member"))
		if err != nil {
			return r, "", err
		}
		r.UserID, whose = u.ID, u.Name
		v.sent.Set("member", u.ID)
	}
	return r, whose, v.admin.CheckEventRange(v.ctx, v.scope, r)
}

func (v *panelVisit) askDeleteEvents() (question, error) {
	r, whose, err := v.eventRange()
	return question{"Delete the events of " + whose + "?",
		fmt.Sprintf("Those from %s to %s are deleted, and the days are summed again. All finished exports are deleted too. This cannot be undone.", r.From, r.To),
		"Delete events"}, err
}

func (v *panelVisit) deleteEvents() (receipt, error) {
	r, _, err := v.eventRange()
	if err == nil {
		_, err = v.admin.DeleteEvents(v.ctx, v.scope, r)
	}
	return receipt{Text: "The events are being deleted."}, err
}

const deletingOrganization = "Its members, projects, keys, events and summaries are deleted for good, and everyone in it is signed out."

func deleteOrganizationTile() tile {
	return tile{Title: "Delete the organization", Text: deletingOrganization, Form: &entryForm{Do: "delete", Submit: "Delete…", Danger: true,
		Fields: []entry{{Name: "name", Label: "Its name", Hint: "Type it, to be sure.", Required: true}}}}
}

// askToDelete wants the organization's name typed.
func (v *panelVisit) askToDelete(name string) (question, error) {
	if !strings.EqualFold(v.text("name"), name) {
		return question{}, refusal.InvalidField("name is “%s”", name)
	}
	return question{"Delete " + name + "?", deletingOrganization + " This cannot be undone.", "Delete everything"}, nil
}

func (v *panelVisit) askDeleteOrganization() (question, error) {
	return v.askToDelete(v.scope.Org.Name)
}

func (v *panelVisit) deleteOrganization() (receipt, error) {
	j, err := v.admin.DeleteOrganization(v.ctx, v.scope)
	return receipt{Next: "/deleted/" + j.ID}, err
}
