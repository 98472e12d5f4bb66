package web

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"sluice/internal/admin"
	"sluice/internal/event"
	"sluice/internal/httpd/problem"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

const membersPath = "/settings/members"

func membersPanel() *panel {
	return &panel{
		Path: membersPath, Title: "Members", Group: "Organization", needs: []string{tenant.ManagePeople},
		list: (*panelVisit).listMembers, item: (*panelVisit).showMember,
		actions: map[string]panelAction{
			"invite":     {run: (*panelVisit).invite},
			"save":       {run: (*panelVisit).saveMember},
			"alias":      {run: (*panelVisit).addAlias},
			"unalias":    {run: (*panelVisit).removeAlias},
			"merge":      {ask: (*panelVisit).askMerge, run: (*panelVisit).merge},
			"deactivate": {ask: (*panelVisit).askDeactivate, run: (*panelVisit).deactivate},
			"reactivate": {run: (*panelVisit).reactivate},
			"export":     {run: func(v *panelVisit) (receipt, error) { return v.exportEverything(v.id, "") }},
			"erase":      {ask: (*panelVisit).askErase, run: (*panelVisit).erase},
		},
	}
}

func (v *panelVisit) listMembers() error {
	roles, err := v.roleChoices(func(*tenant.Role) bool { return true })
	if err != nil {
		return err
	}
	t := tile{Filter: v.filter(
		entry{Name: "q", Label: "Name, email or alias", Type: "search"},
		selectEntry("role", "Role", "", append(anyOf(), roles...)...),
		selectEntry("status", "Status", "", anyOf("active", "invited", "deactivated")...),
		selectEntry("only", "Show", "", entryChoice{Label: "Everyone"},
			entryChoice{Value: tenant.OnlySingleSignOn, Label: "Single sign-on"}, entryChoice{Value: tenant.OnlyDuplicates, Label: "Possible duplicates"}),
	)}
	f := tenant.UserFilter{Query: v.parameter("q"), Role: v.parameter("role"), Status: v.parameter("status"), Only: v.parameter("only")}
	users, err := v.admin.Users(v.ctx, v.scope, f, v.cursor())
	if err != nil {
		return v.showBadFilter(t, err)
	}
	t.Grid = v.grid(users.NextCursor, "Nobody matches.", "Member", "Role", "Status", "Login")
	for _, u := range users.Items {
		t.Grid.add(memberCell(u.Name, u.Email, v.itemURL(u.ID)), textCell(u.Role), gridCell{Badge: memberMark(u)}, loginCell(u))
	}
	return v.show(sheet{
		Intro: "Everyone whom an event has named, and everyone who can sign in.",
		Add:   &anchor{"Invite someone", v.itemURL(newID)}, Tiles: []tile{t},
	})
}

func memberCell(name, email, url string) gridCell {
	if email == name {
		email = ""
	}
	return gridCell{Text: name, Note: email, URL: url}
}

func memberMark(u *tenant.User) mark {
	switch {
	case u.Status == "invited" && u.InviteExpiresAt != nil && u.InviteExpiresAt.Before(time.Now()):
		return mark{"Invitation expired", "bad"}
	case u.Status == "active" && !u.HasLogin:
		return mark{Text: "No login"}
	}
	return statusMark(u.Status)
}

// roleChoices are ordered from the least to the most powerful.
func (v *panelVisit) roleChoices(wanted func(*tenant.Role) bool) (choices []entryChoice, err error) {
	roles, err := everyItem(v, v.admin.Roles)
	slices.SortStableFunc(roles, func(a, b *tenant.Role) int { return a.Level - b.Level })
	for _, r := range roles {
		if wanted(r) {
			choices = append(choices, entryChoice{Value: r.Name, Label: r.Name})
		}
	}
	return choices, err
}

// holds reports whether the visitor has all that a role has, and so could grant it.
func (v *panelVisit) holds(r *tenant.Role) bool {
	return r.Level <= v.scope.Member.Level && !slices.ContainsFunc(r.Permissions, func(p string) bool { return !v.scope.Can(p) })
}

func (v *panelVisit) roleEntry(current string) (entry, error) {
	choices, err := v.roleChoices(func(r *tenant.Role) bool { return r.Name == current || v.holds(r) })
	e := selectEntry("role", "Role", current, choices...)
	e.Hint = "A User reads their own data, a Viewer also the totals, and a Manager their teams. An Admin can do everything."
	return e, err
}

func (v *panelVisit) showInvitation() error {
	role, err := v.roleEntry("User")
	if err != nil {
		return err
	}
	return v.show(sheet{Title: "Invite someone", Intro: "Sluice sends no email. You get a link to pass on, which works once within 7 days.",
		Tiles: []tile{{Form: &entryForm{Do: "invite", Submit: "Create invitation", Cancel: membersPath, Fields: []entry{
			{Name: "email", Label: "Email", Keyboard: "email", Required: true, Hint: "If events already name this address, the person keeps that history."},
			{Name: "name", Label: "Name", Hint: "Optional."},
			role,
		}}}}})
}

func (v *panelVisit) showMember() error {
	if v.id == newID {
		return v.showInvitation()
	}
	u, err := v.admin.User(v.ctx, v.scope, v.id)
	if err != nil {
		return err
	}
	role, err := v.roleEntry(u.Role)
	if err != nil {
		return err
	}
	other, err := v.memberEntry("Member to merge in", func(id string) bool { return id == u.ID })
	if err != nil {
		return err
	}
	tiles := []tile{{Title: "Profile", Form: &entryForm{Do: "save", Submit: "Save", Fields: []entry{
		nameEntry(u.Name),
		{Name: "email", Label: "Email", Value: u.Email, Keyboard: "email", Required: u.Email != "",
			Hint: "A former email stays as an alias. The address that signs in does not change."},
		role,
	}}}}
	if len(u.PossibleDuplicates) > 0 {
		tiles = slices.Insert(tiles, 0, v.duplicatesTile(u))
	}
	if !u.HasLogin {
		tiles = append(tiles, v.loginTile(u))
	}
	tiles = append(tiles, aliasesTile(u), tile{
		Title: "Merge", Text: "If one person appears twice, move the other member's history, aliases and devices here.",
		Form: &entryForm{Do: "merge", Submit: "Merge…", Fields: []entry{other}},
	}, activationTile(u))
	if v.scope.Can(tenant.ManageData) {
		tiles = append(tiles, exportTile("Export", "Their profile, devices, sessions, events, daily summaries and audit entries."), eraseTile())
	}
	intro := memberMark(u).Text
	if u.SingleSignOn {
		intro += " · single sign-on"
	}
	return v.show(sheet{Title: u.Name, Intro: intro + " · added " + v.day(u.CreatedAt), Tiles: tiles})
}

func (v *panelVisit) loginTile(u *tenant.User) tile {
	if u.Email == "" {
		return tile{Title: "Login", Text: "This member cannot sign in. To invite them, first save an email."}
	}
	t := tile{Title: "Login", Text: "This member cannot sign in. An invitation gives them a login, and keeps their history.",
		Form: &entryForm{Do: "invite", Submit: "Create invitation", Fields: []entry{hiddenEntry("email", u.Email), hiddenEntry("shownRole", u.Role)}}}
	if u.Status == "deactivated" {
		t.Text = "An invitation gives them a login, and their new events count again. Their devices' keys are revoked."
	}
	if u.InviteExpiresAt != nil {
		t.Text = "Their invitation is good until " + v.moment(u.InviteExpiresAt) + ". A new one replaces it."
		if u.InviteExpiresAt.Before(time.Now()) {
			t.Text = "Their invitation expired on " + v.moment(u.InviteExpiresAt) + "."
		}
		t.Form.Submit = "Create a new invitation"
	}
	return t
}

func aliasesTile(u *tenant.User) tile {
	g := &grid{Columns: []string{"Alias", ""}, Empty: "No aliases yet."}
	for _, alias := range u.Aliases {
		last := gridCell{Button: &rowButton{"Remove", alias, "unalias", alias}}
		if alias == event.FoldName(u.Email) {
			last = gridCell{Badge: mark{Text: "Email"}}
		}
		g.add(textCell(alias), last)
	}
	return tile{Title: "Aliases", Text: "An event may name this member by any of these, in any letter case.", Grid: g,
		Form: &entryForm{Do: "alias", Submit: "Add alias", Fields: []entry{
			{Name: "name", Label: "New alias", Required: true, Hint: `Another email, or a login name such as CORP\ada.`},
		}}}
}

const deactivating = "The member is signed out, their devices' keys stop, and their new events are rejected. " +
	"Invitations that they made expire. Their history stays, and you can reactivate them."

func activationTile(u *tenant.User) tile {
	if u.Status == "deactivated" {
		return tile{Title: "Reactivate", Text: "Their events count again, and their login and devices work as before.",
			Form: &entryForm{Do: "reactivate", Submit: "Reactivate"}}
	}
	return tile{Title: "Deactivate", Text: deactivating, Form: &entryForm{Do: "deactivate", Submit: "Deactivate…", Danger: true}}
}

func (v *panelVisit) invite() (receipt, error) {
	invited, err := v.admin.Invite(v.ctx, v.scope, tenant.Invitee{Email: v.text("email"), Name: v.text("name"), Role: v.text("role")})
	if e := callersFault(err); e != nil && e.Code == "already_member" {
		return receipt{}, problem.New(e.Status, e.Code, "email belongs to a member who can already sign in")
	} else if err != nil {
		return receipt{}, err
	}
	return receipt{Text: invited.Email + " is invited as " + invited.Role + ".", InviteToken: invited.InviteToken, Next: v.itemURL(invited.ID)}, nil
}

func (v *panelVisit) saveMember() (receipt, error) {
	e := tenant.UserEdit{Name: new(v.text("name")), Role: new(v.text("role"))}
	if email := v.text("email"); email != "" {
		e.Email = &email
	}
	u, err := v.admin.EditUser(v.ctx, v.scope, v.id, e)
	if err != nil {
		return receipt{}, err
	}
	r := receipt{Text: "The profile is saved."}
	if slices.ContainsFunc(u.ActiveDuplicates(), func(d tenant.Duplicate) bool { return d.Role != u.Role }) {
		r.Text += " This person may also be " + duplicateNames(u) + ", whose role this does not change."
	}
	if v.id == v.scope.Member.ID && *e.Role != v.scope.Member.Role {
		r.Next = accountPath // the new role may not open this page
	}
	return r, nil
}

func (v *panelVisit) addAlias() (receipt, error) {
	_, err := v.admin.AddAlias(v.ctx, v.scope, v.id, admin.Alias{Name: v.text("name")})
	return receipt{Text: "The alias is added."}, err
}

func (v *panelVisit) removeAlias() (receipt, error) {
	return receipt{Text: "The alias is removed."}, v.admin.RemoveAlias(v.ctx, v.scope, v.id, admin.Alias{Name: v.text("item")})
}

func (v *panelVisit) askMerge() (question, error) {
	kept, err := v.admin.User(v.ctx, v.scope, v.id)
	if err != nil {
		return question{}, err
	}
	former, err := v.findMember(v.text("member"))
	if err != nil {
		return question{}, err
	}
	if former.ID == kept.ID {
		return question{}, refusal.InvalidField("that is this member; name the one who is to disappear")
	}
	v.sent.Set("member", former.ID) // the answer is about this person, whoever has the name by then
	return question{
		Title: fmt.Sprintf("Merge %s into %s?", former.Name, kept.Name), Button: "Merge",
		Consequence: fmt.Sprintf("The member %s disappears. Their history, aliases, devices and places in teams go to %s, "+
			"and so does their login, unless both have one. This cannot be undone.", handleOf(former), handleOf(kept)),
	}, nil
}

func (v *panelVisit) merge() (receipt, error) {
	former, err := v.findMember(v.text("member"))
	if err != nil {
		return receipt{}, err
	}
	_, err = v.admin.MergeUsers(v.ctx, v.scope, v.id, admin.Merge{UserID: former.ID})
	return receipt{Text: former.Name + " is merged into this member. Their history follows in the background."}, err
}

func (v *panelVisit) askDeactivate() (question, error) {
	u, err := v.admin.User(v.ctx, v.scope, v.id)
	if err != nil {
		return question{}, err
	}
	return question{"Deactivate " + u.Name + "?", strings.TrimSpace(duplicatesWarning(u) + " " + deactivating), "Deactivate"}, nil
}

func (v *panelVisit) deactivate() (receipt, error) {
	u, err := v.admin.DeactivateUser(v.ctx, v.scope, v.id)
	if err != nil {
		return receipt{}, err
	}
	return receipt{Text: strings.TrimSpace("The member is deactivated. " + duplicatesWarning(u))}, nil
}

func (v *panelVisit) reactivate() (receipt, error) {
	_, err := v.admin.EditUser(v.ctx, v.scope, v.id, tenant.UserEdit{Status: new("active")})
	return receipt{Text: "The member is active again."}, err
}

const erasing = "Their events, summaries, sessions, devices and login are deleted for good, and the totals drop. " +
	"Old events that are sent again are rejected. All finished exports are deleted too."

func eraseTile() tile {
	return tile{Title: "Erase", Text: erasing, Form: &entryForm{Do: "erase", Submit: "Erase…", Danger: true}}
}

func (v *panelVisit) askErase() (question, error) {
	u, err := v.admin.User(v.ctx, v.scope, v.id)
	if err != nil {
		return question{}, err
	}
	return question{"Erase " + u.Name + "?", strings.TrimSpace(duplicatesWarning(u) + " " + erasing + " This cannot be undone."), "Erase"}, nil
}

func (v *panelVisit) erase() (receipt, error) {
	_, err := v.admin.EraseUser(v.ctx, v.scope, v.id)
	return receipt{Text: "The member is being erased.", Next: dataPath}, err
}
