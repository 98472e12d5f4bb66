package admin

import (
	"bytes"
	"context"

	"github.com/valyala/fasthttp"

	"sluice/internal/audit"
	"sluice/internal/auth"
	"sluice/internal/httpd/api"
	"sluice/internal/httpd/problem"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
	"sluice/schemas"
)

// This file reads the requests that the adapters in adapt.go cannot read alone.

func userFilter(req *fasthttp.RequestCtx) tenant.UserFilter {
	return tenant.UserFilter{
		Query:  api.Parameter(req, "q"),
		Status: api.Parameter(req, "status"),
		Role:   api.Parameter(req, "role"),
		Only:   api.Parameter(req, "only"),
	}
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
	return struct{}{}, s.RemoveAlias(ctx, scope, api.PathValue(req, "id"), Alias{Name: api.Parameter(req, "name")})
}

func (s *Service) getPermissions(_ context.Context, scope *tenant.Scope, _ *fasthttp.RequestCtx) (*paging.List[Permission], error) {
	return s.Permissions(scope)
}

// putTeamMember takes a request without a body too.
func (s *Service) putTeamMember(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (_ struct{}, err error) {
	var place TeamPlace
	if len(bytes.TrimSpace(req.PostBody())) > 0 {
		place, err = api.Body[TeamPlace](req)
		if err != nil {
			return struct{}{}, err
		}
	}
	return struct{}{}, s.PutTeamMember(ctx, scope, api.PathValue(req, "id"), api.PathValue(req, "userId"), place)
}

func (s *Service) deleteTeamMember(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (struct{}, error) {
	return struct{}{}, s.RemoveTeamMember(ctx, scope, api.PathValue(req, "id"), api.PathValue(req, "userId"))
}

func (s *Service) getAudit(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*paging.List[audit.Entry], error) {
	// A missing permission is told before a bad parameter.
	if err := scope.Require(tenant.ReadAudit); err != nil {
		return nil, err
	}
	page, err := api.PageOf(req)
	if err != nil {
		return nil, err
	}
	return s.Audit(ctx, scope, AuditFilter{
		UserID:     api.Parameter(req, "userId"),
		Action:     api.Parameter(req, "action"),
		EntityType: api.Parameter(req, "entityType"),
		EntityID:   api.Parameter(req, "entityId"),
		From:       api.Parameter(req, "from"),
		To:         api.Parameter(req, "to"),
	}, page)
}

func keyFilter(req *fasthttp.RequestCtx) KeyFilter {
	return KeyFilter{Scope: api.Parameter(req, "scope"), ProjectID: api.Parameter(req, "projectId")}
}

func deviceFilter(req *fasthttp.RequestCtx) DeviceFilter {
	return DeviceFilter{
		UserID:     api.Parameter(req, "userId"),
		ProjectID:  api.Parameter(req, "projectId"),
		Search:     api.Parameter(req, "q"),
		Type:       api.Parameter(req, "type"),
		Status:     api.Parameter(req, "status"),
		Registered: api.Parameter(req, "registered"),
	}
}

func organizationFilter(req *fasthttp.RequestCtx) tenant.OrganizationFilter {
	return tenant.OrganizationFilter{
		Search: api.Parameter(req, "q"),
		Status: api.Parameter(req, "status"),
		PlanID: api.Parameter(req, "planId"),
	}
}

func priceFilter(req *fasthttp.RequestCtx) (model string) { return api.Parameter(req, "model") }

// orDeletionJob lets a caller who cannot sign in follow the deletion of an organization,
// which has ended their login. Every other request goes to signedIn.
func (s *Service) orDeletionJob(signedIn fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(req *fasthttp.RequestCtx) {
		if _, err := s.auth.FromRequest(req); err == nil {
			signedIn(req)
			return
		}
		ctx, cancel := auth.Context(req)
		defer cancel()
		j, err := s.OrganizationDeletion(ctx, api.PathValue(req, "id"))
		if err != nil {
			signedIn(req) // which says why the caller is refused
			return
		}
		req.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store")
		problem.WriteJSON(req, fasthttp.StatusOK, j)
	}
}

func getOpenAPI(req *fasthttp.RequestCtx) { req.SuccessString("application/yaml", schemas.OpenAPI) }
