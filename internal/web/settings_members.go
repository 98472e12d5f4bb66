package web

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"sluice/internal/admin"
	"sluice/internal/event"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

const membersPath = "/settings/members"

func membersPage() *settingsPage {
	return &settingsPage{
		Path:       membersPath,
		Title:      "Members",
		Group:      "Organization",
		permission: tenant.ManagePeople,
		list:       (*settingsRequest).listMembers,
		item:       (*settingsRequest).showMember,
		actions: map[string]action{
			"invite":     {run: (*settingsRequest).invite},
			"save":       {run: (*settingsRequest).saveMember},
			"alias":      {run: (*settingsRequest).addAlias},
			"unalias":    {run: (*settingsRequest).removeAlias},
			"merge":      {ask: (*settingsRequest).askMerge, run: (*settingsRequest).merge},
			"deactivate": {ask: (*settingsRequest).askDeactivate, run: (*settingsRequest).deactivate},
			"reactivate": {run: (*settingsRequest).reactivate},
			"export":     {run: func(r *settingsRequest) (flash, error) { return r.exportEverything(r.id, "") }},
			"erase":      {ask: (*settingsRequest).askErase, run: (*settingsRequest).erase},
		},
	}
}

func (r *settingsRequest) listMembers() (*view, error) {
	roles, err := r.roleChoices(func(*tenant.Role) bool { return true })
	if err != nil {
		return nil, err
	}
	s := section{
		Filter: r.filter(
			field{Name: "q", Label: "Name, email or alias", Type: "search"},
			selectField("role", "Role", "", append(anyOf(), roles...)...),
			selectField("status", "Status", "", anyOf("active", "invited", "deactivated")...),
			selectField("only", "Show", "",
				choice{Label: "Everyone"},
				choice{Value: tenant.OnlySingleSignOn, Label: "Single sign-on"},
				choice{Value: tenant.OnlyDuplicates, Label: "Possible duplicates"},
			),
		),
	}
	f := tenant.UserFilter{Query: r.parameter("q"), Role: r.parameter("role"), Status: r.parameter("status"), Only: r.parameter("only")}
	users, err := r.admin.Users(r.ctx, r.scope, f, r.cursor())
	if err != nil {
		return r.showBadFilter(s, err)
	}
	s.Table = r.pagedTable(users.NextCursor, "Nobody matches.", "Member", "Role", "Status", "Login")
	for _, u := range users.Items {
		s.Table.add(memberCell(u.Name, u.Email, r.itemURL(u.ID)), textCell(u.Role), cell{Badge: memberBadge(u)}, loginCell(u))
	}
	return &view{
		Intro:    "Everyone whom an event has named, and everyone who can sign in.",
		Add:      &navLink{Label: "Invite someone", URL: r.itemURL(newID)},
		Sections: []section{s},
	}, nil
}

func memberCell(name, email, link string) cell {
	if email == name {
		email = ""
	}
	return cell{Text: name, Note: email, URL: link}
}

func memberBadge(u *tenant.User) badge {
	switch {
	case u.Status == "invited" && u.InviteExpiresAt != nil && u.InviteExpiresAt.Before(time.Now()):
		return badge{Text: "Invitation expired", Tone: "bad"}
	case u.Status == "active" && !u.HasLogin:
		return badge{Text: "No login"}
	}
	return statusBadge(u.Status)
}

// roleChoices are ordered from the least to the most powerful.
func (r *settingsRequest) roleChoices(wanted func(*tenant.Role) bool) (choices []choice, err error) {
	roles, err := allItems(r, r.admin.Roles)
	slices.SortStableFunc(roles, func(a, b *tenant.Role) int { return a.Level - b.Level })
	for _, role := range roles {
		if wanted(role) {
			choices = append(choices, choice{Value: role.Name, Label: role.Name})
		}
	}
	return choices, err
}

// roleField offers the current role, and those that the visitor may grant.
func (r *settingsRequest) roleField(current string) (field, error) {
	choices, err := r.roleChoices(func(role *tenant.Role) bool {
		return role.Name == current || r.scope.Member.MayGrant(role) == nil
	})
	f := selectField("role", "Role", current, choices...)
	f.Hint = "A User reads their own data, a Viewer also the totals, and a Manager their teams. An Admin can do everything."
	return f, err
}

func (r *settingsRequest) showInvitation() (*view, error) {
	role, err := r.roleField("User")
	if err != nil {
		return nil, err
	}
	f := &form{Do: "invite", Submit: "Create invitation", Cancel: membersPath, Fields: []field{
		{
			Name:      "email",
			Label:     "Email",
			InputMode: "email",
			Required:  true,
			Hint:      "If events already name this address, the person keeps that history.",
		},
		{Name: "name", Label: "Name", Hint: "Optional."},
		role,
	}}
	return &view{
		Title:    "Invite someone",
		Intro:    "Sluice sends no email. You get a link to pass on, which works once within 7 days.",
		Sections: []section{{Form: f}},
	}, nil
}

func (r *settingsRequest) showMember() (*view, error) {
	if r.id == newID {
		return r.showInvitation()
	}
	u, err := r.admin.User(r.ctx, r.scope, r.id)
	if err != nil {
		return nil, err
	}
	role, err := r.roleField(u.Role)
	if err != nil {
		return nil, err
	}
	other, err := r.memberPicker("Member to merge in", func(id string) bool { return id == u.ID })
	if err != nil {
		return nil, err
	}
	sections := []section{{Title: "Profile", Form: &form{Do: "save", Submit: "Save", Fields: []field{
		nameField(u.Name),
		{Name: "email", Label: "Email", Value: u.Email, InputMode: "email", Required: u.Email != "",
			Hint: "A former email stays as an alias. The address that signs in does not change."},
		role,
	}}}}
	if len(u.PossibleDuplicates) > 0 {
		sections = slices.Insert(sections, 0, r.duplicatesSection(u))
	}
	if !u.HasLogin {
		sections = append(sections, r.loginSection(u))
	}
	merge := section{
		Title: "Merge",
		Text:  "If one person appears twice, move the other member's history, aliases and devices here.",
		Form:  &form{Do: "merge", Submit: "Merge…", Fields: []field{other}},
	}
	sections = append(sections, aliasesSection(u), merge, activationSection(u))
	if r.scope.MayExportEverything(u.ID) == nil {
		export := exportSection("Export", "Their profile, devices, sessions, events, daily summaries and audit entries.")
		sections = append(sections, export)
	}
	if r.scope.Can(tenant.ManageData) {
		sections = append(sections, eraseSection())
	}
	intro := memberBadge(u).Text
	if u.SingleSignOn {
		intro += " · single sign-on"
	}
	return &view{Title: u.Name, Intro: intro + " · added " + r.day(u.CreatedAt), Sections: sections}, nil
}

func (r *settingsRequest) loginSection(u *tenant.User) section {
	if u.Email == "" {
		return section{Title: "Login", Text: "This member cannot sign in. To invite them, first save an email."}
	}
	s := section{
		Title: "Login",
		Text:  "This member cannot sign in. An invitation gives them a login, and keeps their history.",
		Form: &form{
			Do:     "invite",
			Submit: "Create invitation",
			Fields: []field{hiddenField("email", u.Email), hiddenField("shownRole", u.Role)},
		},
	}
	if u.Status == "deactivated" {
		s.Text = "An invitation gives them a login, and their new events count again. Their devices' keys are revoked."
	}
	if u.InviteExpiresAt != nil {
		s.Text = "Their invitation is good until " + r.moment(u.InviteExpiresAt) + ". A new one replaces it."
		if u.InviteExpiresAt.Before(time.Now()) {
			s.Text = "Their invitation expired on " + r.moment(u.InviteExpiresAt) + "."
		}
		s.Form.Submit = "Create a new invitation"
	}
	return s
}

func aliasesSection(u *tenant.User) section {
	t := &table{Columns: []string{"Alias", ""}, Empty: "No aliases yet."}
	for _, alias := range u.Aliases {
		last := cell{Button: &rowButton{Text: "Remove", Name: alias, Do: "unalias", Item: alias}}
		if alias == event.FoldName(u.Email) {
			last = cell{Badge: badge{Text: "Email"}}
		}
		t.add(textCell(alias), last)
	}
	return section{
		Title: "Aliases",
		Text:  "An event may name this member by any of these, in any letter case.",
		Table: t,
		Form: &form{Do: "alias", Submit: "Add alias", Fields: []field{
			{Name: "name", Label: "New alias", Required: true, Hint: `Another email, or a login name such as CORP\ada.`},
		}},
	}
}

const deactivating = "The member is signed out, their devices' keys stop, and their new events are rejected. " +
	"Invitations that they made expire. Their history stays, and you can reactivate them."

func activationSection(u *tenant.User) section {
	if u.Status == "deactivated" {
		return section{
			Title: "Reactivate",
			Text:  "Their events count again, and their login and devices work as before.",
			Form:  &form{Do: "reactivate", Submit: "Reactivate"},
		}
	}
	return section{Title: "Deactivate", Text: deactivating, Form: &form{Do: "deactivate", Submit: "Deactivate…", Danger: true}}
}

func (r *settingsRequest) invite() (flash, error) {
	invited, err := r.admin.Invite(r.ctx, r.scope, tenant.Invitee{Email: r.text("email"), Name: r.text("name"), Role: r.text("role")})
	if refusal.HasCode(err, "already_member") { // whose detail names an id and a route
		return flash{}, refusal.OfField(refusal.Conflict, "already_member", "email", "belongs to a member who can already sign in")
	}
	if err != nil {
		return flash{}, err
	}
	return flash{
		Text:        invited.Email + " is invited as " + invited.Role + ".",
		InviteToken: invited.InviteToken,
		Next:        r.itemURL(invited.ID),
	}, nil
}

func (r *settingsRequest) saveMember() (flash, error) {
	e := tenant.UserEdit{Name: new(r.text("name")), Role: new(r.text("role"))}
	if email := r.text("email"); email != "" {
		e.Email = &email
	}
	u, err := r.admin.EditUser(r.ctx, r.scope, r.id, e)
	if err != nil {
		return flash{}, err
	}
	message := flash{Text: "The profile is saved."}
	if slices.ContainsFunc(u.ActiveDuplicates(), func(d tenant.Duplicate) bool { return d.Role != u.Role }) {
		message.Text += " This person may also be " + duplicateNames(u) + ", whose role this does not change."
	}
	if r.id == r.scope.Member.ID && *e.Role != r.scope.Member.Role {
		message.Next = accountPath // the new role may not open this page
	}
	return message, nil
}

func (r *settingsRequest) addAlias() (flash, error) {
	_, err := r.admin.AddAlias(r.ctx, r.scope, r.id, admin.Alias{Name: r.text("name")})
	return flash{Text: "The alias is added."}, err
}

func (r *settingsRequest) removeAlias() (flash, error) {
	err := r.admin.RemoveAlias(r.ctx, r.scope, r.id, admin.Alias{Name: r.text("item")})
	return flash{Text: "The alias is removed."}, err
}

func (r *settingsRequest) askMerge() (question, error) {
	kept, err := r.admin.User(r.ctx, r.scope, r.id)
	if err != nil {
		return question{}, err
	}
	former, err := r.findMember(r.text("member"))
	if err != nil {
		return question{}, err
	}
	if former.ID == kept.ID {
		return question{}, refusal.InvalidField("that is this member; name the one who is to disappear")
	}
	r.sent.Set("member", former.ID) // the confirmation is about this person, whoever has the name by then
	return question{
		Title:  fmt.Sprintf("Merge %s into %s?", former.Name, kept.Name),
		Button: "Merge",
		Consequence: fmt.Sprintf("The member %s disappears. Their history, aliases, devices and places in teams go to %s, "+
			"and so does their login, unless both have one. This cannot be undone.", uniqueName(former), uniqueName(kept)),
	}, nil
}

func (r *settingsRequest) merge() (flash, error) {
	former, err := r.findMember(r.text("member"))
	if err != nil {
		return flash{}, err
	}
	_, err = r.admin.MergeUsers(r.ctx, r.scope, r.id, admin.Merge{UserID: former.ID})
	return flash{Text: former.Name + " is merged into this member. Their history follows in the background."}, err
}

func (r *settingsRequest) askDeactivate() (question, error) {
	u, err := r.admin.User(r.ctx, r.scope, r.id)
	if err != nil {
		return question{}, err
	}
	return question{
		Title:       "Deactivate " + u.Name + "?",
		Consequence: strings.TrimSpace(duplicatesWarning(u) + " " + deactivating),
		Button:      "Deactivate",
	}, nil
}

func (r *settingsRequest) deactivate() (flash, error) {
	u, err := r.admin.DeactivateUser(r.ctx, r.scope, r.id)
	if err != nil {
		return flash{}, err
	}
	return flash{Text: strings.TrimSpace("The member is deactivated. " + duplicatesWarning(u))}, nil
}

func (r *settingsRequest) reactivate() (flash, error) {
	_, err := r.admin.EditUser(r.ctx, r.scope, r.id, tenant.UserEdit{Status: new("active")})
	return flash{Text: "The member is active again."}, err
}

const erasing = "Their events, summaries, sessions, devices and login are deleted for good, and the totals drop. " +
	"Old events that are sent again are rejected. All finished exports are deleted too."

func eraseSection() section {
	return section{Title: "Erase", Text: erasing, Form: &form{Do: "erase", Submit: "Erase…", Danger: true}}
}

func (r *settingsRequest) askErase() (question, error) {
	u, err := r.admin.User(r.ctx, r.scope, r.id)
	if err != nil {
		return question{}, err
	}
	return question{
		Title:       "Erase " + u.Name + "?",
		Consequence: strings.TrimSpace(duplicatesWarning(u) + " " + erasing + " This cannot be undone."),
		Button:      "Erase",
	}, nil
}

func (r *settingsRequest) erase() (flash, error) {
	_, err := r.admin.EraseUser(r.ctx, r.scope, r.id)
	return flash{Text: "The member is being erased.", Next: dataPath}, err
}
