package web

import (
	"slices"

	"sluice/internal/tenant"
)

func rolesPage() *settingsPage {
	return &settingsPage{
		Path:       "/settings/roles",
		Title:      "Roles",
		Group:      "Organization",
		permission: tenant.ManageRoles,
		list:       (*settingsRequest).listRoles,
		item:       (*settingsRequest).showRole,
		actions: map[string]action{
			"create": {run: (*settingsRequest).createRole},
			"save":   {run: (*settingsRequest).saveRole},
			"delete": {ask: (*settingsRequest).askDeleteRole, run: (*settingsRequest).deleteRole},
		},
	}
}

func (r *settingsRequest) listRoles() (*view, error) {
	roles, err := allItems(r, r.admin.Roles)
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(roles, func(a, b *tenant.Role) int { return b.Level - a.Level })
	t := &table{Columns: []string{"Role", "Level", "Permissions", "Members"}, Figures: true}
	for _, role := range roles {
		name := cell{Text: role.Name, URL: r.itemURL(role.ID)}
		if role.System {
			name.Badge.Text = "Built in"
		}
		t.add(name, countCell(role.Level), countCell(len(role.Permissions)), countCell(role.UserCount))
	}
	return &view{
		Intro:    "What members may read and change. Nobody can grant more than they hold.",
		Add:      &navLink{Label: "New role", URL: r.itemURL(newID)},
		Sections: []section{{Table: t}},
	}, nil
}

func (r *settingsRequest) showRole() (*view, error) {
	role := r.scope.Member.NewRole()
	if r.id != newID {
		var err error
		role, err = r.admin.Role(r.ctx, r.scope, r.id)
		if err != nil {
			return nil, err
		}
	}
	permissions, err := r.admin.Permissions(r.scope)
	if err != nil {
		return nil, err
	}
	boxes := field{Name: "permissions", Label: "Permissions", Type: "checkboxes"}
	allowed := &table{Columns: []string{"Permissions"}}
	for _, p := range permissions.Items {
		has := slices.Contains(role.Permissions, p.Name)
		if has {
			allowed.add(cell{Text: p.Description, Note: p.Name})
		}
		if tenant.FitsCustomRole(p.Name) {
			boxes.Choices = append(boxes.Choices, choice{
				Value:    p.Name,
				Label:    p.Description,
				Hint:     p.Name,
				Checked:  has,
				Disabled: p.Name == tenant.ReadOwn || !r.scope.Can(p.Name),
			})
		}
	}
	level := numberField("level", "Level",
		"From 0 to 99. Nobody can edit a member of a higher level. User is 10, and Admin 50.", new(int64(role.Level)))
	level.Required = true
	v := view{Title: role.Name, Intro: "Level " + count(uint64(role.Level)) + " · " + counted(uint64(role.UserCount), "member", "members")}
	switch {
	case r.id == newID:
		return r.creationView("New role", "Create role", nameField(""), level, boxes), nil
	case role.System:
		v.Sections = []section{{Text: "A built-in role cannot be changed.", Table: allowed}}
	case r.scope.Member.MayGrant(role) != nil:
		v.Sections = []section{{Text: "This role holds more than yours, so you cannot change it.", Table: allowed}}
	default:
		v.Sections = []section{
			saveSection(nameField(role.Name), level, boxes),
			deleteSection("A role can be deleted once no member has it."),
		}
	}
	return &v, nil
}

func (r *settingsRequest) roleEdit() (tenant.RoleEdit, error) {
	level, err := r.requiredNumber("level")
	return tenant.RoleEdit{Name: new(r.text("name")), Level: level, Permissions: r.checkedValues("permissions")}, err
}

func (r *settingsRequest) createRole() (flash, error) {
	edit, err := r.roleEdit()
	if err == nil {
		_, err = r.admin.CreateRole(r.ctx, r.scope, edit)
	}
	return flash{Text: "The role is created.", Next: r.page.Path}, err
}

func (r *settingsRequest) saveRole() (flash, error) {
	edit, err := r.roleEdit()
	if err == nil {
		_, err = r.admin.EditRole(r.ctx, r.scope, r.id, edit)
	}
	return flash{Text: "The role is saved."}, err
}

func (r *settingsRequest) askDeleteRole() (question, error) {
	role, err := r.admin.Role(r.ctx, r.scope, r.id)
	if err != nil {
		return question{}, err
	}
	return question{Title: "Delete the role " + role.Name + "?", Consequence: "This cannot be undone.", Button: "Delete"}, nil
}

func (r *settingsRequest) deleteRole() (flash, error) {
	err := r.admin.DeleteRole(r.ctx, r.scope, r.id)
	return flash{Text: "The role is deleted.", Next: r.page.Path}, err
}
