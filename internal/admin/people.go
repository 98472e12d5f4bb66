package admin

import (
	"bytes"
	"context"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
	"sluice/internal/httpd/api"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

func (s *Service) mountPeople(r *router.Router) {
	const ok, created, done = fasthttp.StatusOK, fasthttp.StatusCreated, fasthttp.StatusNoContent

	r.GET("/api/users", auth.Route(s.auth, ok, s.getUsers))
	r.POST("/api/users", auth.Route(s.auth, created, ofBody(s.Invite)))
	r.GET("/api/users/{id}", auth.Route(s.auth, ok, ofID(s.User)))
	r.PATCH("/api/users/{id}", auth.Route(s.auth, ok, ofIDAndBody(s.EditUser)))
	r.DELETE("/api/users/{id}", auth.Route(s.auth, done, s.deleteUser))
	r.POST("/api/users/{id}/aliases", auth.Route(s.auth, created, ofIDAndBody(s.AddAlias)))
	r.DELETE("/api/users/{id}/aliases", auth.Route(s.auth, done, s.deleteAlias))
	r.POST("/api/users/{id}/merge", auth.Route(s.auth, ok, ofIDAndBody(s.MergeUsers)))

	r.GET("/api/permissions", auth.Route(s.auth, ok, s.getPermissions))
	r.GET("/api/roles", auth.Route(s.auth, ok, ofPage(s.Roles)))
	r.POST("/api/roles", auth.Route(s.auth, created, ofBody(s.CreateRole)))
	r.GET("/api/roles/{id}", auth.Route(s.auth, ok, ofID(s.Role)))
	r.PATCH("/api/roles/{id}", auth.Route(s.auth, ok, ofIDAndBody(s.EditRole)))
	r.DELETE("/api/roles/{id}", auth.Route(s.auth, done, ofIDOnly(s.DeleteRole)))

	r.GET("/api/teams", auth.Route(s.auth, ok, ofPage(s.Teams)))
	r.POST("/api/teams", auth.Route(s.auth, created, ofBody(s.CreateTeam)))
	r.GET("/api/teams/{id}", auth.Route(s.auth, ok, ofID(s.Team)))
	r.PATCH("/api/teams/{id}", auth.Route(s.auth, ok, ofIDAndBody(s.EditTeam)))
	r.DELETE("/api/teams/{id}", auth.Route(s.auth, done, ofIDOnly(s.DeleteTeam)))
	r.PUT("/api/teams/{id}/members/{userId}", auth.Route(s.auth, done, s.putTeamMember))
	r.DELETE("/api/teams/{id}/members/{userId}", auth.Route(s.auth, done, s.deleteTeamMember))
}

func (s *Service) getUsers(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*paging.List[*tenant.User], error) {
	page, err := api.PageOf(req)
	if err != nil {
		return nil, err
	}
	f := tenant.UserFilter{
		Query: api.Parameter(req, "q"), Status: api.Parameter(req, "status"), Role: api.Parameter(req, "role"), Only: api.Parameter(req, "only"),
	}
	return s.Users(ctx, scope, f, page)
}

// deleteUser names the possible duplicates in a header, since a 204 has no body.
func (s *Service) deleteUser(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (struct{}, error) {
	user, err := s.DeactivateUser(ctx, scope, api.PathValue(req, "id"))
	if err != nil {
		return struct{}{}, err
	}
	for _, d := range user.ActiveDuplicates() {
		req.Response.Header.Add(fasthttp.HeaderLink, "</api/users/"+d.ID+`>; rel="related"; title="possible duplicate"`)
	}
	return struct{}{}, nil
}

func (s *Service) deleteAlias(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (struct{}, error) {
	return struct{}{}, s.RemoveAlias(ctx, scope, api.PathValue(req, "id"), Alias{api.Parameter(req, "name")})
}

func (s *Service) getPermissions(_ context.Context, scope *tenant.Scope, _ *fasthttp.RequestCtx) (*paging.List[Permission], error) {
	return s.Permissions(scope)
}

func (s *Service) putTeamMember(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (_ struct{}, err error) {
	var place TeamPlace
	if len(bytes.TrimSpace(req.PostBody())) > 0 {
		if place, err = api.Body[TeamPlace](req); err != nil {
			return struct{}{}, err
		}
	}
	return struct{}{}, s.PutTeamMember(ctx, scope, api.PathValue(req, "id"), api.PathValue(req, "userId"), place)
}

func (s *Service) deleteTeamMember(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (struct{}, error) {
	return struct{}{}, s.RemoveTeamMember(ctx, scope, api.PathValue(req, "id"), api.PathValue(req, "userId"))
}
