package web

import (
	"sluice/internal/auth"
	"sluice/internal/tenant"
)

const accountPath = "/settings/account"

func accountPanel() *panel {
	return &panel{
		Path: accountPath, Title: "Account", Group: "You", list: (*panelVisit).showAccount, item: (*panelVisit).showLinkOffer,
		actions: map[string]panelAction{
			"password": {run: (*panelVisit).changePassword},
			"link":     {run: (*panelVisit).link},
			"unlink":   {ask: (*panelVisit).askUnlink, run: (*panelVisit).unlink},
			"switch":   {run: (*panelVisit).switchOrganization},
			"export":   {run: func(v *panelVisit) (receipt, error) { return v.exportEverything(v.scope.Member.ID, "") }},
		},
	}
}

func (v *panelVisit) caller() (auth.Caller, error) {
	return v.auth.Caller(v.req.Request.Header.Cookie(tokenCookie))
}

func (v *panelVisit) showAccount() error {
	caller, err := v.caller()
	if err != nil {
		return err
	}
	memberships, err := v.auth.Organizations(v.ctx, caller)
	if err != nil {
		return err
	}
	hasPassword, err := v.auth.HasPassword(v.ctx, caller)
	if err != nil {
		return err
	}
	m, org := v.scope.Member, v.scope.Org
	titles := "Not stored"
	if org.StoreWindowTitles {
		titles = "Stored, unless a project refuses them"
	}
	tiles := []tile{{Title: "Profile", Facts: []fact{
		{"Name", m.Name}, {"Email", m.Email}, {"Role", m.Role}, {"Organization", org.Name},
		{"Window titles", titles}, {"Retention", counted(uint64(org.RetentionDays), "day", "days")},
	}}}
	if len(memberships) > 1 {
		tiles = append(tiles, v.membershipsTile(memberships))
	}
	if hasPassword && v.auth.HasSSO(v.scope) {
		sso, err := v.singleSignOnTile()
		if err != nil {
			return err
		}
		tiles = append(tiles, sso)
	}
	password := tile{Title: "Password", Text: "You signed in with single sign-on, so your password is your provider's to change. " +
		"If you also have a Sluice password, sign in with that to change it, or to link or unlink the two."}
	if hasPassword {
		password.Text = "Changing it signs you out everywhere else."
		password.Form = &entryForm{Do: "password", Submit: "Change password", Fields: append(
			[]entry{currentPasswordEntry("Current password")},
			newPasswordEntries("newPassword", "New password", "At least 8 characters.")...)}
	}
	return v.show(sheet{Tiles: append(tiles, password,
		exportTile("Your data", "All that this organization holds about you: profile, devices, sessions, events, daily summaries and audit entries."))})
}

func currentPasswordEntry(label string) entry {
	return entry{Name: "currentPassword", Label: label, Type: "password", Autocomplete: "current-password", Required: true}
}

func (v *panelVisit) membershipsTile(memberships []tenant.Membership) tile {
	g := &grid{Columns: []string{"Organization", "Role", ""}}
	for _, m := range memberships {
		last := gridCell{Button: &rowButton{"Switch", m.OrganizationName, "switch", m.OrganizationID}}
		if m.OrganizationID == v.scope.Org.ID {
			last = gridCell{Badge: mark{"Current", "good"}}
		}
		g.add(textCell(m.OrganizationName), textCell(m.Role), last)
	}
	return tile{Title: "Your organizations", Grid: g}
}

func (v *panelVisit) changePassword() (receipt, error) {
	password, err := v.newPassword("newPassword")
	if err != nil {
		return receipt{}, err
	}
	caller, err := v.caller()
	if err != nil {
		return receipt{}, err
	}
	return receipt{Text: "Your password is changed."}, v.auth.ChangePassword(v.ctx, caller, v.raw("currentPassword"), password)
}

func (v *panelVisit) switchOrganization() (receipt, error) {
	caller, err := v.caller()
	if err != nil {
		return receipt{}, err
	}
	grant, err := v.auth.Switch(v.ctx, caller, v.text("item"))
	if err != nil {
		return receipt{}, err
	}
	setCookies(v.req, grant)
	return receipt{Text: "You have switched organizations.", Welcome: true, For: grant.UserID}, nil
}
