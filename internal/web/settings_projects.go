package web

import "sluice/internal/tenant"

func projectsPage() *settingsPage {
	return &settingsPage{
		Path: "/settings/projects", Title: "Projects", Group: "Data", needs: []string{tenant.ManageProjects},
		list: (*settingsRequest).listProjects, item: (*settingsRequest).showProject,
		actions: map[string]action{
			"create": {run: (*settingsRequest).createProject},
			"save":   {run: (*settingsRequest).saveProject},
			"export": {run: func(r *settingsRequest) (flash, error) { return r.exportEverything("", r.id) }},
			"delete": {ask: (*settingsRequest).askDeleteProject, run: (*settingsRequest).deleteProject},
		},
	}
}

func (r *settingsRequest) listProjects() error {
	projects, err := r.admin.Projects(r.ctx, r.scope, r.cursor())
	if err != nil {
		return err
	}
	g := r.table(projects.NextCursor, "No more projects.", "Project", "Window titles", "Created")
	for _, p := range projects.Items {
		name, titles := cell{Text: p.Name, URL: r.itemURL(p.ID)}, "Not stored"
		if p.IsDefault && p.Name != "Default" {
			name.Badge.Text = "Default"
		}
		if p.EffectiveStoreWindowTitles {
			titles = "Stored"
		}
		g.add(name, textCell(titles), textCell(r.day(p.CreatedAt)))
	}
	return r.show(view{
		Intro: "Projects keep sources of events apart. Each key belongs to one.",
		Add:   &anchor{"New project", r.itemURL(newID)}, Sections: []section{{Table: g}},
	})
}

func (r *settingsRequest) showProject() error {
	titles := func(stored bool) field {
		return checkboxField("storeWindowTitles", "Store window titles", "They are stored only if the organization allows it too.", stored)
	}
	if r.id == newID {
		return r.showNew("New project", "Create project", nameField(""), titles(true))
	}
	p, err := r.admin.Project(r.ctx, r.scope, r.id)
	if err != nil {
		return err
	}
	sections := []section{
		saveSection(nameField(p.Name), titles(p.StoreWindowTitles)),
		{Facts: []fact{{"Project id", p.ID}, {"Created", r.day(p.CreatedAt)}}},
	}
	if r.scope.Can(tenant.ManageData) {
		if sections = append(sections, exportSection("Export", "Its devices, sessions, events and daily summaries.")); !p.IsDefault {
			sections = append(sections, deleteSection(deletingProject))
		}
	}
	return r.show(view{Title: p.Name, Sections: sections})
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
		if c := (choice{Value: p.ID, Label: p.Name}); p.IsDefault {
			choices = append([]choice{c}, choices...)
		} else {
			choices = append(choices, c)
		}
	}
	return choices, err
}

const deletingProject = "Its keys, devices, events and summaries are deleted for good, and the totals drop. Members stay."

func (r *settingsRequest) askDeleteProject() (question, error) {
	p, err := r.admin.Project(r.ctx, r.scope, r.id)
	return question{"Delete the project " + p.Name + "?", deletingProject + " This cannot be undone.", "Delete"}, err
}

func (r *settingsRequest) deleteProject() (flash, error) {
	_, err := r.admin.DeleteProject(r.ctx, r.scope, r.id)
	return flash{Text: "The project is being deleted.", Next: dataPath}, err
}
