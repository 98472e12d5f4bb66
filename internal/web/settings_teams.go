package web

import (
	"slices"

	"sluice/internal/admin"
	"sluice/internal/tenant"
)

func teamsPage() *settingsPage {
	return &settingsPage{
		Path: "/settings/teams", Title: "Teams", Group: "Organization", needs: []string{tenant.ManageTeams},
		list: (*settingsRequest).listTeams, item: (*settingsRequest).showTeam,
		actions: map[string]action{
			"create": {run: (*settingsRequest).createTeam},
			"save":   {run: (*settingsRequest).renameTeam},
			"add":    {run: (*settingsRequest).addToTeam},
			"remove": {run: (*settingsRequest).removeFromTeam},
			"delete": {ask: (*settingsRequest).askDeleteTeam, run: (*settingsRequest).deleteTeam},
		},
	}
}

func (r *settingsRequest) listTeams() error {
	teams, err := r.admin.Teams(r.ctx, r.scope, r.cursor())
	if err != nil {
		return err
	}
	g := r.table(teams.NextCursor, "No teams yet.", "Team", "Members", "Created")
	for _, t := range teams.Items {
		g.add(cell{Text: t.Name, URL: r.itemURL(t.ID)}, countCell(t.MemberCount), textCell(r.day(t.CreatedAt)))
	}
	return r.show(view{
		Intro: "Reports can be narrowed to a team, and a Manager reads the members of theirs.",
		Add:   &anchor{"New team", r.itemURL(newID)}, Sections: []section{{Table: g}},
	})
}

func (r *settingsRequest) showTeam() error {
	if r.id == newID {
		return r.showNew("New team", "Create team", nameField(""))
	}
	team, err := r.admin.Team(r.ctx, r.scope, r.id)
	if err != nil {
		return err
	}
	g := &table{Columns: []string{"Member", "Role", ""}, Empty: "Nobody is in this team yet."}
	for _, m := range team.Members {
		role := cell{Text: m.Role}
		if m.Manager {
			role.Badge = badge{"Manages the team", "good"}
		}
		g.add(memberCell(m.Name, m.Email, ""), role, cell{Button: &rowButton{"Remove", m.Name, "remove", m.UserID}})
	}
	member, err := r.memberField("Member", func(id string) bool {
		return slices.ContainsFunc(team.Members, func(m tenant.TeamMember) bool { return m.UserID == id })
	})
	if err != nil {
		return err
	}
	place := selectField("manager", "Manages the team", "",
		choice{Label: "If their role reads teams"}, choice{Value: "true", Label: "Yes"}, choice{Value: "false", Label: "No"})
	place.Hint = "A manager reads the team's data only while their role may read teams. To change this, add them again."
	return r.show(view{Title: team.Name, Intro: counted(uint64(len(team.Members)), "member", "members"), Sections: []section{
		{Title: "Members", Table: g},
		{Title: "Add a member", Form: &form{Do: "add", Submit: "Add to team", Fields: []field{member, place}}},
		{Title: "Rename", Form: &form{Do: "save", Submit: "Save", Fields: []field{nameField(team.Name)}}},
		deleteSection("Its members and their history stay."),
	}})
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
	return flash{Text: u.Name + " is in the team."}, r.admin.PutTeamMember(r.ctx, r.scope, r.id, u.ID, place)
}

func (r *settingsRequest) removeFromTeam() (flash, error) {
	return flash{Text: "The member has left the team."}, r.admin.RemoveTeamMember(r.ctx, r.scope, r.id, r.text("item"))
}

func (r *settingsRequest) askDeleteTeam() (question, error) {
	team, err := r.admin.Team(r.ctx, r.scope, r.id)
	if err != nil {
		return question{}, err
	}
	return question{"Delete the team " + team.Name + "?", "Its members and their history stay, but its managers no longer read them. This cannot be undone.", "Delete"}, nil
}

func (r *settingsRequest) deleteTeam() (flash, error) {
	return flash{Text: "The team is deleted.", Next: r.page.Path}, r.admin.DeleteTeam(r.ctx, r.scope, r.id)
}
