package web

import "sluice/internal/tenant"

func projectsPanel() *panel {
	return &panel{
		Path: "/settings/projects", Title: "Projects", Group: "Data", needs: []string{tenant.ManageProjects},
		list: (*panelVisit).listProjects, item: (*panelVisit).showProject,
		actions: map[string]panelAction{
			"create": {run: (*panelVisit).createProject},
			"save":   {run: (*panelVisit).saveProject},
			"export": {run: func(v *panelVisit) (receipt, error) { return v.exportEverything("", v.id) }},
			"delete": {ask: (*panelVisit).askDeleteProject, run: (*panelVisit).deleteProject},
		},
	}
}

func (v *panelVisit) listProjects() error {
	projects, err := v.admin.Projects(v.ctx, v.scope, v.cursor())
	if err != nil {
		return err
	}
	g := v.grid(projects.NextCursor, "No more projects.", "Project", "Window titles", "Created")
	for _, p := range projects.Items {
		name, titles := gridCell{Text: p.Name, URL: v.itemURL(p.ID)}, "Not stored"
		if p.IsDefault && p.Name != "Default" {
			name.Badge.Text = "Default"
		}
		if p.EffectiveStoreWindowTitles {
			titles = "Stored"
		}
		g.add(name, textCell(titles), textCell(v.day(p.CreatedAt)))
	}
	return v.show(sheet{
		Intro: "Projects keep sources of events apart. Each key belongs to one.",
		Add:   &anchor{"New project", v.itemURL(newID)}, Tiles: []tile{{Grid: g}},
	})
}

func (v *panelVisit) showProject() error {
	titles := func(stored bool) entry {
		return checkEntry("storeWindowTitles", "Store window titles", "They are stored only if the organization allows it too.", stored)
	}
	if v.id == newID {
		return v.showNew("New project", "Create project", nameEntry(""), titles(true))
	}
	p, err := v.admin.Project(v.ctx, v.scope, v.id)
	if err != nil {
		return err
	}
	tiles := []tile{
		saveTile(nameEntry(p.Name), titles(p.StoreWindowTitles)),
		{Facts: []fact{{"Project id", p.ID}, {"Created", v.day(p.CreatedAt)}}},
	}
	if v.scope.Can(tenant.ManageData) {
		if tiles = append(tiles, exportTile("Export", "Its devices, sessions, events and daily summaries.")); !p.IsDefault {
			tiles = append(tiles, deleteTile(deletingProject))
		}
	}
	return v.show(sheet{Title: p.Name, Tiles: tiles})
}

func (v *panelVisit) projectSettings() tenant.ProjectSettings {
	return tenant.ProjectSettings{Name: new(v.text("name")), StoreWindowTitles: new(v.checked("storeWindowTitles"))}
}

func (v *panelVisit) createProject() (receipt, error) {
	_, err := v.admin.CreateProject(v.ctx, v.scope, v.projectSettings())
	return receipt{Text: "The project is created. It needs a key before it can take events.", Next: v.panel.Path}, err
}

func (v *panelVisit) saveProject() (receipt, error) {
	_, err := v.admin.UpdateProject(v.ctx, v.scope, v.id, v.projectSettings())
	return receipt{Text: "The project is saved."}, err
}

// projectChoices begin with the default project.
func (v *panelVisit) projectChoices() (choices []entryChoice, err error) {
	projects, err := everyItem(v, v.admin.Projects)
	for _, p := range projects {
		if c := (entryChoice{Value: p.ID, Label: p.Name}); p.IsDefault {
			choices = append([]entryChoice{c}, choices...)
		} else {
			choices = append(choices, c)
		}
	}
	return choices, err
}

const deletingProject = "Its keys, devices, events and summaries are deleted for good, and the totals drop. Members stay."

func (v *panelVisit) askDeleteProject() (question, error) {
	p, err := v.admin.Project(v.ctx, v.scope, v.id)
	return question{"Delete the project " + p.Name + "?", deletingProject + " This cannot be undone.", "Delete"}, err
}

func (v *panelVisit) deleteProject() (receipt, error) {
	_, err := v.admin.DeleteProject(v.ctx, v.scope, v.id)
	return receipt{Text: "The project is being deleted.", Next: dataPath}, err
}
