package web

import (
	"cmp"
	"context"
	"strings"

	"sluice/internal/httpd/api"
	"sluice/internal/summary/session"
	"sluice/query"
)

type sessionsTable struct {
	*report
	Sessions []query.UserSession
	// Named tables say whose each session is.
	Named bool
}

type sessionsReport struct {
	sessionsTable
	Tabs []navLink
	List listing
}

func (s *Site) sessionsReport(ctx context.Context, r *report) (p sessionsReport, err error) {
	page, err := api.PageOf(r.req)
	if err != nil {
		return p, err
	}
	status := r.Param("status")
	list, err := s.query.Sessions(ctx, r.Scope, r.filter, query.SessionQuery{Status: status, DeviceID: r.Param("deviceId"), Page: page})
	if err != nil {
		return p, err
	}
	s.addDeviceChip(ctx, r)
	p = sessionsReport{
		sessionsTable: sessionsTable{report: r, Sessions: list.Items, Named: r.Scope.ReadsOthers()},
		List:          r.listing("", list.NextCursor),
	}
	for _, tab := range append([]string{""}, session.Statuses...) {
		link := navLink{Label: cmp.Or(tab, "All"), URL: r.With("status", tab), Current: strings.EqualFold(tab, status)}
		if link.Current {
			link.Label += " (" + count(list.Total) + ")"
		}
		p.Tabs = append(p.Tabs, link)
	}
	return p, nil
}
