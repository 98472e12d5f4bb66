package web

import (
	"cmp"
	"strings"

	"sluice/internal/admin"
	"sluice/internal/tenant"
)

// devicesPage is ownDevicesPage for everyone's devices.
func devicesPage() *settingsPage {
	p := ownDevicesPage()
	p.Path = "/settings/devices"
	p.Title = "Devices"
	p.Group = "Data"
	p.permission = tenant.ManageDevices
	p.list = (*settingsRequest).listDevices
	return p
}

func ownDevicesPage() *settingsPage {
	return &settingsPage{
		Path:  "/settings/my-devices",
		Title: "Your devices",
		Group: "You",
		list:  (*settingsRequest).listOwnDevices,
		item:  (*settingsRequest).showDevice,
		actions: map[string]action{
			"save":   {run: (*settingsRequest).renameDevice},
			"revoke": {ask: (*settingsRequest).askRevokeDevice, run: (*settingsRequest).revokeDevice},
		},
	}
}

func (r *settingsRequest) listDevices() (*view, error) {
	s := section{
		Filter: r.filter(
			field{Name: "q", Label: "Name", Type: "search"},
			selectField("registered", "Kind", "", choice{Label: "Any"},
				choice{Value: "true", Label: "Registered"}, choice{Value: "false", Label: "Named by events"}),
			selectField("status", "Status", "", anyOf("active", "idle", "revoked")...),
		),
	}
	f := admin.DeviceFilter{Search: r.parameter("q"), Registered: r.parameter("registered"), Status: r.parameter("status")}
	devices, err := r.admin.Devices(r.ctx, r.scope, f, r.cursor())
	if err != nil {
		return r.showBadFilter(s, err)
	}
	s.Table = r.pagedTable(devices.NextCursor, "No device matches.", "Device", "Member", "Last seen", "Status")
	if f == (admin.DeviceFilter{}) {
		s.Table.Empty = "No devices yet. One appears when an agent registers it, or an event names it."
	}
	for _, d := range devices.Items {
		owner := cmp.Or(orZero(d.UserName), "Unknown")
		s.Table.add(r.deviceCell(d), textCell(owner), textCell(r.moment(d.LastSeen)), cell{Badge: statusBadge(d.Status)})
	}
	return &view{Intro: "Everyone's devices. Open one to rename or revoke it.", Sections: []section{s}}, nil
}

func (r *settingsRequest) listOwnDevices() (*view, error) {
	devices, err := r.admin.Devices(r.ctx, r.scope, admin.DeviceFilter{UserID: r.scope.Member.ID}, r.cursor())
	if err != nil {
		return nil, err
	}
	t := r.pagedTable(devices.NextCursor, "No device sends events as you.", "Device", "Last seen", "Status")
	for _, d := range devices.Items {
		t.add(r.deviceCell(d), textCell(r.moment(d.LastSeen)), cell{Badge: statusBadge(d.Status)})
	}
	return &view{Intro: "The devices that send events as you. Open one to rename or revoke it.", Sections: []section{{Table: t}}}, nil
}

func (r *settingsRequest) deviceCell(d tenant.DeviceInfo) cell {
	note := strings.Trim(d.Type+" · "+d.AgentVersion, " ·")
	if !d.Registered {
		note = cmp.Or(note, "Named by events")
	}
	return cell{Text: d.Name, Note: note, URL: r.itemURL(d.ID)}
}

func (r *settingsRequest) showDevice() (*view, error) {
	d, err := r.admin.Device(r.ctx, r.scope, r.id)
	if err != nil {
		return nil, err
	}
	sections := []section{{Facts: []fact{
		{"Member", orZero(d.UserName)}, {"Status", capitalized(d.Status)}, {"Last seen", r.moment(d.LastSeen)},
		{"Type", d.Type}, {"Agent version", d.AgentVersion}, {"Added", r.day(d.CreatedAt)}, {"Device id", d.ID},
	}}, saveSection(nameField(d.Name))}
	if d.RevokedAt == nil {
		q := revokeQuestion(d)
		sections = append(sections, section{
			Title: q.Button,
			Text:  q.Consequence,
			Form:  &form{Do: "revoke", Submit: q.Button + "…", Danger: true},
		})
	}
	return &view{Title: d.Name, Sections: sections}, nil
}

func revokeQuestion(d tenant.DeviceInfo) question {
	if !d.Registered {
		return question{
			Title:       "Forget " + d.Name + "?",
			Consequence: "It has no key of its own, so it comes back if an event names it again. Its history stays.",
			Button:      "Forget",
		}
	}
	return question{
		Title:       "Revoke " + d.Name + "?",
		Consequence: "Its key stops for good, and it must register again to send. Its history stays.",
		Button:      "Revoke",
	}
}

func (r *settingsRequest) renameDevice() (flash, error) {
	_, err := r.admin.UpdateDevice(r.ctx, r.scope, r.id, tenant.DeviceSettings{Name: new(r.text("name"))})
	return flash{Text: "The device is renamed."}, err
}

func (r *settingsRequest) askRevokeDevice() (question, error) {
	d, err := r.admin.Device(r.ctx, r.scope, r.id)
	return revokeQuestion(d), err
}

func (r *settingsRequest) revokeDevice() (flash, error) {
	d, err := r.admin.Device(r.ctx, r.scope, r.id)
	if err != nil {
		return flash{}, err
	}
	message := flash{Text: d.Name + " is revoked.", Next: r.page.Path}
	if !d.Registered {
		message.Text = d.Name + " is forgotten."
	}
	err = r.admin.RevokeDevice(r.ctx, r.scope, r.id)
	return message, err
}
