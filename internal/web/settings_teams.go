package web

import (
	"slices"

	"sluice/internal/admin"
	"sluice/internal/tenant"
)

func teamsPage() *settingsPage {
	return &settingsPage{
		Path:       "/settings/teams",
		Title:      "Teams",
		Group:      "Organization",
		permission: tenant.ManageTeams,
		list:       (*settingsRequest).listTeams,
		item:       (*settingsRequest).showTeam,
		actions: map[string]action{
			"create": {run: (*settingsRequest).createTeam},
			"save":   {run: (*settingsRequest).renameTeam},
			"add":    {run: (*settingsRequest).addToTeam},
			"remove": {run: (*settingsRequest).removeFromTeam},
			"delete": {ask: (*settingsRequest).askDeleteTeam, run: (*settingsRequest).deleteTeam},
		},
	}
}

func (r *settingsRequest) listTeams() (*view, error) {
	teams, err := r.admin.Teams(r.ctx, r.scope, r.cursor())
	if err != nil {
		return nil, err
	}
	t := r.pagedTable(teams.NextCursor, "No teams yet.", "Team", "Members", "Created")
	for _, team := range teams.Items {
		t.add(cell{Text: team.Name, URL: r.itemURL(team.ID)}, countCell(team.MemberCount), textCell(r.day(team.CreatedAt)))
	}
	return &view{
		Intro:    "Reports can be narrowed to a team, and a Manager reads the members of theirs.",
		Add:      &navLink{Label: "New team", URL: r.itemURL(newID)},
		Sections: []section{{Table: t}},
	}, nil
}

func (r *settingsRequest) showTeam() (*view, error) {
	if r.id == newID {
		return r.creationView("New team", "Create team", nameField("")), nil
	}
	team, err := r.admin.Team(r.ctx, r.scope, r.id)
	if err != nil {
		return nil, err
	}
	t := &table{Columns: []string{"Member", "Role", ""}, Empty: "Nobody is in this team yet."}
	for _, m := range team.Members {
		role := cell{Text: m.Role}
		if m.Manager {
			role.Badge = badge{Text: "Manages the team", Tone: "good"}
		}
		t.add(memberCell(m.Name, m.Email, ""), role, cell{Button: &rowButton{Text: "Remove", Name: m.Name, Do: "remove", Item: m.UserID}})
	}
	member, err := r.memberPicker("Member", func(id string) bool {
		return slices.ContainsFunc(team.Members, func(m tenant.TeamMember) bool { return m.UserID == id })
	})
	if err != nil {
		return nil, err
	}
	place := selectField("manager", "Manages the team", "",
		choice{Label: "If their role reads teams"}, choice{Value: "true", Label: "Yes"}, choice{Value: "false", Label: "No"})
	place.Hint = "A manager reads the team's data only while their role may read teams. To change this, add them again."
	return &view{
		Title: team.Name,
		Intro: counted(uint64(len(team.Members)), "member", "members"),
		Sections: []section{
			{Title: "Members", Table: t},
			{Title: "Add a member", Form: &form{Do: "add", Submit: "Add to team", Fields: []field{member, place}}},
			{Title: "Rename", Form: &form{Do: "save", Submit: "Save", Fields: []field{nameField(team.Name)}}},
			deleteSection("Its members and their history stay."),
		},
	}, nil
}

func (r *settingsRequest) createTeam() (flash, error) {
	team, err := r.admin.CreateTeam(r.ctx, r.scope, admin.TeamEdit{Name: new(r.text("name"))})
	if err != nil {
		return flash{}, err
	}
	return flash{Text: "The team is created.", Next: r.itemURL(team.ID)}, nil
}

func (r *settingsRequest) renameTeam() (flash, error) {
	_, err := r.admin.EditTeam(r.ctx, r.scope, r.id, admin.TeamEdit{Name: new(r.text("name"))})
	return flash{Text: "The team is renamed."}, err
}

func (r *settingsRequest) addToTeam() (flash, error) {
	u, err := r.findMember(r.text("member"))
	if err != nil {
		return flash{}, err
	}
	var place admin.TeamPlace
	if manager := r.text("manager"); manager != "" {
		place.Manager = new(manager == "true")
	}
	err = r.admin.PutTeamMember(r.ctx, r.scope, r.id, u.ID, place)
	return flash{Text: u.Name + " is in the team."}, err
}

func (r *settingsRequest) removeFromTeam() (flash, error) {
	err := r.admin.RemoveTeamMember(r.ctx, r.scope, r.id, r.text("item"))
	return flash{Text: "The member has left the team."}, err
}

func (r *settingsRequest) askDeleteTeam() (question, error) {
	team, err := r.admin.Team(r.ctx, r.scope, r.id)
	if err != nil {
		return question{}, err
	}
	return question{
		Title:       "Delete the team " + team.Name + "?",
		Consequence: "Its members and their history stay, but its managers no longer read them. This cannot be undone.",
		Button:      "Delete",
	}, nil
}

func (r *settingsRequest) deleteTeam() (flash, error) {
	err := r.admin.DeleteTeam(r.ctx, r.scope, r.id)
	return flash{Text: "The team is deleted.", Next: r.page.Path}, err
}
