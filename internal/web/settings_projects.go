package web

import (
	"slices"

	"sluice/internal/admin"
	"sluice/internal/tenant"
)

func projectsPage() *settingsPage {
	return &settingsPage{
		Path:       "/settings/projects",
		Title:      "Projects",
		Group:      "Data",
		permission: tenant.ManageProjects,
		list:       (*settingsRequest).listProjects,
		item:       (*settingsRequest).showProject,
		actions: map[string]action{
			"create": {run: (*settingsRequest).createProject},
			"save":   {run: (*settingsRequest).saveProject},
			"export": {run: func(r *settingsRequest) (flash, error) { return r.exportEverything("", r.id) }},
			"delete": {ask: (*settingsRequest).askDeleteProject, run: (*settingsRequest).deleteProject},
		},
	}
}

func (r *settingsRequest) listProjects() (*view, error) {
	projects, err := r.admin.Projects(r.ctx, r.scope, r.cursor())
	if err != nil {
		return nil, err
	}
	t := r.pagedTable(projects.NextCursor, "No more projects.", "Project", "Window titles", "Created")
	for _, p := range projects.Items {
		name := cell{Text: p.Name, URL: r.itemURL(p.ID)}
		if p.IsDefault && p.Name != "Default" {
			name.Badge.Text = "Default"
		}
		titles := "Not stored"
		if p.EffectiveStoreWindowTitles {
			titles = "Stored"
		}
		t.add(name, textCell(titles), textCell(r.day(p.CreatedAt)))
	}
	return &view{
		Intro:    "Projects keep sources of events apart. Each key belongs to one.",
		Add:      &navLink{Label: "New project", URL: r.itemURL(newID)},
		Sections: []section{{Table: t}},
	}, nil
}

func (r *settingsRequest) showProject() (*view, error) {
	titles := func(stored bool) field {
		return checkboxField("storeWindowTitles", "Store window titles", "They are stored only if the organization allows it too.", stored)
	}
	if r.id == newID {
		return r.creationView("New project", "Create project", nameField(""), titles(true)), nil
	}
	p, err := r.admin.Project(r.ctx, r.scope, r.id)
	if err != nil {
		return nil, err
	}
	sections := []section{
		saveSection(nameField(p.Name), titles(p.StoreWindowTitles)),
		{Facts: []fact{{"Project id", p.ID}, {"Created", r.day(p.CreatedAt)}}},
	}
	if r.scope.MayExportEverything("") == nil {
		sections = append(sections, exportSection("Export", "Its devices, sessions, events and daily summaries."))
	}
	if admin.MayDeleteProject(r.scope) == nil && !p.IsDefault {
		sections = append(sections, deleteSection(deletingProject))
	}
	return &view{Title: p.Name, Sections: sections}, nil
}

func (r *settingsRequest) projectSettings() tenant.ProjectSettings {
	return tenant.ProjectSettings{Name: new(r.text("name")), StoreWindowTitles: new(r.checked("storeWindowTitles"))}
}

func (r *settingsRequest) createProject() (flash, error) {
	_, err := r.admin.CreateProject(r.ctx, r.scope, r.projectSettings())
	return flash{Text: "The project is created. It needs a key before it can take events.", Next: r.page.Path}, err
}

func (r *settingsRequest) saveProject() (flash, error) {
	_, err := r.admin.UpdateProject(r.ctx, r.scope, r.id, r.projectSettings())
	return flash{Text: "The project is saved."}, err
}

// projectChoices begin with the default project.
func (r *settingsRequest) projectChoices() (choices []choice, err error) {
	projects, err := allItems(r, r.admin.Projects)
	for _, p := range projects {
		c := choice{Value: p.ID, Label: p.Name}
		if p.IsDefault {
			choices = slices.Insert(choices, 0, c)
		} else {
			choices = append(choices, c)
		}
	}
	return choices, err
}

const deletingProject = "Its keys, devices, events and summaries are deleted for good, and the totals drop. Members stay."

func (r *settingsRequest) askDeleteProject() (question, error) {
	p, err := r.admin.Project(r.ctx, r.scope, r.id)
	return question{
		Title:       "Delete the project " + p.Name + "?",
		Consequence: deletingProject + " This cannot be undone.",
		Button:      "Delete",
	}, err
}

func (r *settingsRequest) deleteProject() (flash, error) {
	_, err := r.admin.DeleteProject(r.ctx, r.scope, r.id)
	return flash{Text: "The project is being deleted.", Next: dataPath}, err
}
