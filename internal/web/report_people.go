package web

import (
	"context"

	"sluice/internal/httpd/api"
	"sluice/internal/tenant"
	"sluice/query"
)

// peopleTable ranks people by their figures, or by those of one tool.
type peopleTable struct {
	*report
	List   listing
	People []query.UserFigures
	Tool   string
}

func (s *Site) rankPeople(ctx context.Context, r *report, tool string) (t peopleTable, err error) {
	by, err := r.ranking("totalAIUsage")
	if err != nil {
		return t, err
	}
	f := r.compared()
	f.Tool = tool
	users, err := s.query.TopUsers(ctx, r.Scope, f, by)
	if err != nil {
		return t, err
	}
	return peopleTable{report: r, List: r.listing(by.OrderBy, users.NextCursor), People: users.Items, Tool: tool}, nil
}

type peopleReport struct {
	peopleTable
	// Found are those whose names hold the parameter q, active or not.
	Found []*tenant.User
}

func (s *Site) peopleReport(ctx context.Context, r *report) (p peopleReport, err error) {
	if r.Param("q") == "" {
		p.peopleTable, err = s.rankPeople(ctx, r, "")
		return p, err
	}
	page, err := api.PageOf(r.req)
	if err != nil {
		return p, err
	}
	found, err := s.admin.Users(ctx, r.Scope.AsReader(), tenant.UserFilter{Query: r.Param("q")}, page)
	if err != nil {
		return p, err
	}
	r.Refresh = 0
	return peopleReport{peopleTable: peopleTable{report: r, List: r.listing("", found.NextCursor)}, Found: found.Items}, nil
}
