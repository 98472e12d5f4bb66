package admin

import (
	"bytes"
	"cmp"
	"context"

	"github.com/valyala/fasthttp"

	"sluice/internal/audit"
	"sluice/internal/httpd/api"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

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

func (s *Service) getAudit(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*paging.List[audit.Entry], error) {
	page, err := api.PageOf(req)
	if err != nil {
		return nil, cmp.Or(scope.Require(tenant.ReadAudit), err)
	}
	return s.Audit(ctx, scope, AuditFilter{
		UserID: api.Parameter(req, "userId"), Action: api.Parameter(req, "action"),
		EntityType: api.Parameter(req, "entityType"), EntityID: api.Parameter(req, "entityId"),
		From: api.Parameter(req, "from"), To: api.Parameter(req, "to"),
	}, page)
}

func keyFilter(req *fasthttp.RequestCtx) KeyFilter {
	return KeyFilter{api.Parameter(req, "scope"), api.Parameter(req, "projectId")}
}

func deviceFilter(req *fasthttp.RequestCtx) DeviceFilter {
	return DeviceFilter{
		UserID: api.Parameter(req, "userId"), ProjectID: api.Parameter(req, "projectId"), Search: api.Parameter(req, "q"),
		Type: api.Parameter(req, "type"), Status: api.Parameter(req, "status"), Registered: api.Parameter(req, "registered"),
	}
}

func organizationFilter(req *fasthttp.RequestCtx) tenant.OrganizationFilter {
	return tenant.OrganizationFilter{Search: api.Parameter(req, "q"), Status: api.Parameter(req, "status"), PlanID: api.Parameter(req, "planId")}
}
