package web

import (
	"cmp"
	"context"
	"time"

	"sluice/internal/httpd/api"
	"sluice/internal/lib/paging"
	"sluice/query"
)

// menuItems is the most teams or projects that a menu offers: one page of their list.
const menuItems = paging.MaxLimit

// preset is a range that moves with today.
type preset struct {
	name, label string
	days        func(today time.Time) (from, to time.Time)
}

const defaultPreset = "30d"

var presets = []preset{
	{name: "today", label: "Today", days: lastDays(1)},
	{name: "7d", label: "Last 7 days", days: lastDays(7)},
	{name: defaultPreset, label: "Last 30 days", days: lastDays(30)},
	{name: "90d", label: "Last 90 days", days: lastDays(90)},
	{name: "month", label: "This month", days: thisMonth},
	{name: "last-month", label: "Last month", days: lastMonth},
	{name: "year", label: "Last 365 days", days: lastDays(365)},
}

func thisMonth(today time.Time) (from, to time.Time) {
	return today.AddDate(0, 0, 1-today.Day()), today
}

func lastMonth(today time.Time) (from, to time.Time) {
	first, _ := thisMonth(today)
	return first.AddDate(0, -1, 0), first.AddDate(0, 0, -1)
}

func lastDays(n int) func(time.Time) (from, to time.Time) {
	return func(today time.Time) (from, to time.Time) { return today.AddDate(0, 0, 1-n), today }
}

// ownDates reports whether the URL has dates, which override a preset.
func (r *report) ownDates() bool { return r.Param("from")+r.Param("to") != "" }

// readFilter turns a preset into dates, and leaves the rest for package query to check.
func (r *report) readFilter() (query.Filter, error) {
	f := query.Filter{
		From:      r.Param("from"),
		To:        r.Param("to"),
		ProjectID: r.Param("projectId"),
		TeamID:    r.Param("teamId"),
		UserID:    cmp.Or(api.PathValue(r.req, "id"), r.Param("userId")),
	}
	if r.Param("range") == "" || r.ownDates() {
		return f, nil
	}
	chosen, err := choose(r, "range", presets, func(p preset) string { return p.name })
	if err != nil {
		return f, err
	}
	// In UTC, stepping by days meets no change of the clocks.
	year, month, day := r.now().Date()
	from, to := chosen.days(time.Date(year, month, day, 0, 0, 0, 0, time.UTC))
	f.From, f.To = isoDate(from), isoDate(to)
	return f, nil
}

// dropdown is a list of links that opens under its current choice.
type dropdown struct {
	ID, Name, Choice string
	Items            []navLink
}

func (m *dropdown) add(label, url string, current bool) {
	m.Items = append(m.Items, navLink{Label: label, URL: url, Current: current})
	if current {
		m.Choice = label
	}
}

func (s *Site) addMenus(ctx context.Context, r *report) error {
	r.Range = &dropdown{Choice: dateSpan(r.From, r.To)}
	for _, p := range presets {
		current := !r.ownDates() && p.name == cmp.Or(r.Param("range"), defaultPreset)
		r.Range.add(p.label, r.With("range", p.name, "from", "", "to", ""), current)
	}
	if err := s.addTeamMenu(ctx, r); err != nil {
		return err
	}
	if err := s.addProjectMenu(ctx, r); err != nil {
		return err
	}
	if id := r.Param("userId"); id != "" && id == r.filter.UserID {
		user, err := s.admin.User(ctx, r.Scope, id)
		if err != nil {
			return err
		}
		r.addChip("userId", cmp.Or(user.Name, user.Email))
	}
	return nil
}

func (r *report) addChip(parameter, label string) {
	r.Chips = append(r.Chips, navLink{Label: label, URL: r.With(parameter, "")})
}

func (s *Site) addTeamMenu(ctx context.Context, r *report) error {
	if !r.Scope.ReadsOthers() {
		return nil
	}
	teams, err := s.admin.Teams(ctx, r.Scope.AsReader(), paging.Page{Limit: menuItems})
	if err != nil || len(teams.Items) == 0 {
		return err
	}
	m := dropdown{ID: "teams", Name: "Team", Choice: "One team"}
	m.add("All teams", r.With("teamId", ""), r.filter.TeamID == "")
	for _, team := range teams.Items {
		m.add(team.Name, r.With("teamId", team.ID), team.ID == r.filter.TeamID)
	}
	r.Menus = append(r.Menus, m)
	return nil
}

func (s *Site) addProjectMenu(ctx context.Context, r *report) error {
	projects, err := s.admin.Projects(ctx, r.Scope, paging.Page{Limit: menuItems})
	if err != nil || len(projects.Items) < 2 {
		return err
	}
	m := dropdown{ID: "projects", Name: "Project", Choice: "One project"}
	m.add("All projects", r.With("projectId", ""), r.filter.ProjectID == "")
	for _, project := range projects.Items {
		m.add(project.Name, r.With("projectId", project.ID), project.ID == r.filter.ProjectID)
	}
	r.Menus = append(r.Menus, m)
	return nil
}

// addDeviceChip shows the filter by device, if there is one. It falls back on the id,
// since events may name a device that is not listed.
func (s *Site) addDeviceChip(ctx context.Context, r *report) {
	if id := r.Param("deviceId"); id != "" {
		device, _ := s.admin.Device(ctx, r.Scope, id)
		r.addChip("deviceId", "Device: "+cmp.Or(device.Name, id))
	}
}
