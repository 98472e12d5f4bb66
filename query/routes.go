package query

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

// Mount adds the routes of the reading API.
func (s *Service) Mount(r *router.Router) {
	r.GET("/api/admindashboard", auth.Route(s.auth, fasthttp.StatusOK, s.getDashboard))
	r.GET("/api/admindashboard/top-users", rankedRoute(s, s.TopUsers))
	r.GET("/api/admindashboard/top-devices", rankedRoute(s, s.TopDevices))
	r.GET("/api/analytics/user/{id}", auth.Route(s.auth, fasthttp.StatusOK, s.getUser))
	r.GET("/api/analytics/trends", auth.Route(s.auth, fasthttp.StatusOK, s.getTrends))
	r.GET("/api/analytics/ai", rankedRoute(s, s.TopTools))
	r.GET("/api/analytics/applications", rankedRoute(s, s.Applications))
	r.GET("/api/analytics/domains", rankedRoute(s, s.Domains))
	r.GET("/api/analytics/models", rankedRoute(s, s.Models))
	r.GET("/api/admin/report", rankedRoute(s, s.Report))
	r.GET("/api/sessions", auth.Route(s.auth, fasthttp.StatusOK, s.getSessions))
	r.GET("/api/events", auth.Route(s.auth, fasthttp.StatusOK, s.getEvents))
	r.GET("/api/analytics/seats", auth.Route(s.auth, fasthttp.StatusOK, s.getToolReport))
}

func (s *Service) getDashboard(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*Dashboard, error) {
	return s.Dashboard(ctx, scope, filterOf(req))
}

func (s *Service) getUser(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*UserDetail, error) {
	return s.User(ctx, scope, api.PathValue(req, "id"), filterOf(req))
}

func (s *Service) getTrends(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*Trends, error) {
	return s.Trends(ctx, scope, filterOf(req), api.Parameter(req, "interval"))
}

// rankedRoute serves a method that takes a Ranking.
func rankedRoute[T any](s *Service, list func(context.Context, *tenant.Scope, Filter, Ranking) (*T, error)) fasthttp.RequestHandler {
	return auth.Route(s.auth, fasthttp.StatusOK, func(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*T, error) {
		page, err := api.PageOf(req)
		if err != nil {
			return nil, err
		}
		return list(ctx, scope, filterOf(req), Ranking{OrderBy: api.Parameter(req, "orderBy"), Page: page})
	})
}

func filterOf(req *fasthttp.RequestCtx) Filter {
	cacheControl := bytes.ToLower(req.Request.Header.Peek(fasthttp.HeaderCacheControl))
	return Filter{
		From:      api.Parameter(req, "from"),
		To:        api.Parameter(req, "to"),
		ProjectID: api.Parameter(req, "projectId"),
		TeamID:    api.Parameter(req, "teamId"),
		UserID:    api.Parameter(req, "userId"),
		Compare:   api.Parameter(req, "compare"),
		Tool:      api.Parameter(req, "tool"),
		Fresh:     bytes.Contains(cacheControl, []byte("no-cache")),
	}
}

func (s *Service) getSessions(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*SessionList, error) {
	page, err := api.PageOf(req)
	if err != nil {
		return nil, err
	}
	return s.Sessions(ctx, scope, filterOf(req), SessionQuery{
		Status:   api.Parameter(req, "status"),
		DeviceID: api.Parameter(req, "deviceId"),
		Page:     page,
	})
}

func (s *Service) getEvents(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*paging.List[FoundEvent], error) {
	page, err := api.PageOf(req)
	if err != nil {
		return nil, err
	}
	return s.Events(ctx, scope, filterOf(req), Search{
		Q:           api.Parameter(req, "q"),
		Type:        api.Parameter(req, "type"),
		DeviceID:    api.Parameter(req, "deviceId"),
		SessionID:   api.Parameter(req, "sessionId"),
		Application: api.Parameter(req, "application"),
		Domain:      api.Parameter(req, "domain"),
		Page:        page,
	})
}

func (s *Service) getToolReport(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*ToolReport, error) {
	return s.ToolReport(ctx, scope, filterOf(req))
}
