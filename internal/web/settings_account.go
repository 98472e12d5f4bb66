package web

import (
	"sluice/internal/auth"
	"sluice/internal/tenant"
)

const accountPath = "/settings/account"

func accountPage() *settingsPage {
	return &settingsPage{
		Path:  accountPath,
		Title: "Account",
		Group: "You",
		list:  (*settingsRequest).showAccount,
		item:  (*settingsRequest).showLinkOffer,
		actions: map[string]action{
			"password": {run: (*settingsRequest).changePassword},
			"link":     {run: (*settingsRequest).link},
			"unlink":   {ask: (*settingsRequest).askUnlink, run: (*settingsRequest).unlink},
			"switch":   {run: (*settingsRequest).switchOrganization},
			"export":   {run: func(r *settingsRequest) (flash, error) { return r.exportEverything(r.scope.Member.ID, "") }},
		},
	}
}

// caller is the sign-in behind the request, which changes to the account need.
func (r *settingsRequest) caller() (auth.Caller, error) {
	return r.auth.Caller(r.req.Request.Header.Cookie(tokenCookie))
}

func (r *settingsRequest) showAccount() (*view, error) {
	caller, err := r.caller()
	if err != nil {
		return nil, err
	}
	memberships, err := r.auth.Organizations(r.ctx, caller)
	if err != nil {
		return nil, err
	}
	hasPassword, err := r.auth.HasPassword(r.ctx, caller)
	if err != nil {
		return nil, err
	}
	m, org := r.scope.Member, r.scope.Org
	titles := "Not stored"
	if org.StoreWindowTitles {
		titles = "Stored, unless a project refuses them"
	}
	sections := []section{{Title: "Profile", Facts: []fact{
		{"Name", m.Name}, {"Email", m.Email}, {"Role", m.Role}, {"Organization", org.Name},
		{"Window titles", titles}, {"Retention", counted(uint64(org.RetentionDays), "day", "days")},
	}}}
	if len(memberships) > 1 {
		sections = append(sections, r.membershipsSection(memberships))
	}
	if hasPassword && r.auth.HasSSO(r.scope) {
		sso, err := r.singleSignOnSection()
		if err != nil {
			return nil, err
		}
		sections = append(sections, sso)
	}
	password := section{
		Title: "Password",
		Text: "You signed in with single sign-on, so your password is your provider's to change. " +
			"If you also have a Sluice password, sign in with that to change it, or to link or unlink the two.",
	}
	if hasPassword {
		password.Text = "Changing it signs you out everywhere else."
		fields := []field{currentPasswordField("Current password")}
		fields = append(fields, newPasswordFields("newPassword", "New password", "At least 8 characters.")...)
		password.Form = &form{Do: "password", Submit: "Change password", Fields: fields}
	}
	export := exportSection("Your data",
		"All that this organization holds about you: profile, devices, sessions, events, daily summaries and audit entries.")
	return &view{Sections: append(sections, password, export)}, nil
}

func currentPasswordField(label string) field {
	return field{Name: "currentPassword", Label: label, Type: "password", Autocomplete: "current-password", Required: true}
}

func (r *settingsRequest) membershipsSection(memberships []tenant.Membership) section {
	t := &table{Columns: []string{"Organization", "Role", ""}}
	for _, m := range memberships {
		last := cell{Button: &rowButton{Text: "Switch", Name: m.OrganizationName, Do: "switch", Item: m.OrganizationID}}
		if m.OrganizationID == r.scope.Org.ID {
			last = cell{Badge: badge{Text: "Current", Tone: "good"}}
		}
		t.add(textCell(m.OrganizationName), textCell(m.Role), last)
	}
	return section{Title: "Your organizations", Table: t}
}

func (r *settingsRequest) changePassword() (flash, error) {
	password, err := r.newPassword("newPassword")
	if err != nil {
		return flash{}, err
	}
	caller, err := r.caller()
	if err != nil {
		return flash{}, err
	}
	err = r.auth.ChangePassword(r.ctx, caller, r.raw("currentPassword"), password)
	return flash{Text: "Your password is changed."}, err
}

func (r *settingsRequest) switchOrganization() (flash, error) {
	caller, err := r.caller()
	if err != nil {
		return flash{}, err
	}
	grant, err := r.auth.Switch(r.ctx, caller, r.text("item"))
	if err != nil {
		return flash{}, err
	}
	setSignInCookies(r.req, grant)
	return flash{Text: "You have switched organizations.", Welcome: true, For: grant.UserID}, nil
}
