package web

import (
	"cmp"
	"context"

	"sluice/internal/catalog"
	"sluice/internal/lib/paging"
	"sluice/query"
)

type personReport struct {
	*report
	ID       string
	Summary  summary
	Lists    []*topList
	Sessions sessionsTable
}

func (s *Site) personReport(ctx context.Context, r *report) (p personReport, err error) {
	user, err := s.admin.User(ctx, r.Scope, r.filter.UserID)
	if err != nil {
		return p, err
	}
	r.Title = cmp.Or(user.Name, user.Email)
	if user.Email != r.Title {
		r.Subtitle = user.Email
	}
	p.report, p.ID = r, user.ID
	p.Summary, err = s.summarize(ctx, r, activeTime, activeTime, aiTime, aiShare, callSpend)
	if err != nil || r.Empty() {
		return p, err
	}
	for _, load := range []func(context.Context, *report) (*topList, error){
		s.personTools, s.topModels, s.topApplications, s.topDomains, s.topDevices,
	} {
		l, err := load(ctx, r)
		if err != nil {
			return p, err
		}
		if len(l.Rows) > 0 {
			p.Lists = append(p.Lists, l)
		}
	}
	sessions, err := s.query.Sessions(ctx, r.Scope, r.filter, query.SessionQuery{Page: paging.Page{Limit: topRows}})
	if err != nil {
		return p, err
	}
	p.Sessions = sessionsTable{report: r, Sessions: sessions.Items}
	return p, nil
}

func (s *Site) personTools(ctx context.Context, r *report) (*topList, error) {
	tools, err := s.query.ToolReport(ctx, r.Scope, r.filter)
	if err != nil {
		return nil, err
	}
	return r.topTools(tools), nil
}

func (s *Site) topApplications(ctx context.Context, r *report) (*topList, error) {
	used, err := s.query.Applications(ctx, r.Scope, r.filter, top("activeSeconds"))
	if err != nil {
		return nil, err
	}
	l := timeList("applications", "Applications", "Application")
	for _, u := range used.Items {
		row := r.timeRow(u.Name, u.Figures, "application", u.Name)
		if u.Name == catalog.Unknown { // its events name none, so a search cannot find them
			row.URL = ""
		}
		l.add(row)
	}
	return l, nil
}

func (s *Site) topDomains(ctx context.Context, r *report) (*topList, error) {
	used, err := s.query.Domains(ctx, r.Scope, r.filter, top("activeSeconds"))
	if err != nil {
		return nil, err
	}
	l := timeList("domains", "Sites", "Domain")
	for _, u := range used.Items {
		l.add(r.timeRow(u.Name, u.Figures, "domain", u.Name))
	}
	return l, nil
}

func (s *Site) topDevices(ctx context.Context, r *report) (*topList, error) {
	used, err := s.query.TopDevices(ctx, r.Scope, r.filter, top("activeSeconds"))
	if err != nil {
		return nil, err
	}
	l := timeList("devices", "Devices", "Device")
	for _, u := range used.Items {
		l.add(r.timeRow(cmp.Or(u.Name, u.DeviceID), u.Figures, "deviceId", u.DeviceID))
	}
	return l, nil
}

func timeList(id, title, heading string) *topList {
	return &topList{ID: id, Title: title, Headings: [3]string{heading, "Active time", "AI time"}}
}

// timeRow links to the person's events that have the value in a field.
func (r *report) timeRow(name string, f query.Figures, field, value string) topRow {
	return topRow{
		Name:  name,
		URL:   r.Link("/search", "userId", r.filter.UserID, field, value),
		Size:  uint64(f.Active),
		Value: duration(f.Active),
		Other: duration(f.TotalAIUsage),
	}
}
