package admin

import (
	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
	"sluice/internal/httpd/api"
	"sluice/internal/httpd/problem"
	"sluice/schemas"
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

// Mount adds the routes.
func (s *Service) Mount(r *router.Router) {
	s.mountPeople(r)
	s.mountOrganization(r)
	s.mountCatalog(r)
	s.mountPrices(r)
	s.mountAudit(r)
	s.mountData(r)
	s.mountJobs(r)
}

func (s *Service) mountOrganization(r *router.Router) {
	r.GET("/api/organization", auth.Route(s.auth, fasthttp.StatusOK, ofCaller(s.Organization)))
	r.PATCH("/api/organization", auth.Route(s.auth, fasthttp.StatusOK, ofBody(s.UpdateOrganization)))
	r.GET("/api/organization/usage", auth.Route(s.auth, fasthttp.StatusOK, ofCaller(s.Usage)))
	s.mountProjects(r)
	s.mountKeys(r)
	s.mountDevices(r)
	s.mountInstallation(r)
}

func (s *Service) mountProjects(r *router.Router) {
	r.GET("/api/projects", auth.Route(s.auth, fasthttp.StatusOK, ofPage(s.Projects)))
	r.POST("/api/projects", auth.Route(s.auth, fasthttp.StatusCreated, ofBody(s.CreateProject)))
	r.GET("/api/projects/{id}", auth.Route(s.auth, fasthttp.StatusOK, ofID(s.Project)))
	r.PATCH("/api/projects/{id}", auth.Route(s.auth, fasthttp.StatusOK, ofIDAndBody(s.UpdateProject)))
}

func (s *Service) mountKeys(r *router.Router) {
	r.GET("/api/keys", auth.Route(s.auth, fasthttp.StatusOK, ofFilteredPage(keyFilter, s.Keys)))
	r.POST("/api/keys", auth.Route(s.auth, fasthttp.StatusCreated, ofBody(s.CreateKey)))
	r.DELETE("/api/keys/{id}", auth.Route(s.auth, fasthttp.StatusNoContent, ofIDOnly(s.RevokeKey)))
}

func (s *Service) mountDevices(r *router.Router) {
	r.GET("/api/devices", auth.Route(s.auth, fasthttp.StatusOK, ofFilteredPage(deviceFilter, s.Devices)))
	r.GET("/api/devices/{id}", unescapingID(auth.Route(s.auth, fasthttp.StatusOK, ofID(s.Device))))
	r.PATCH("/api/devices/{id}", unescapingID(auth.Route(s.auth, fasthttp.StatusOK, ofIDAndBody(s.UpdateDevice))))
	r.DELETE("/api/devices/{id}", unescapingID(auth.Route(s.auth, fasthttp.StatusNoContent, ofIDOnly(s.RevokeDevice))))
}

func (s *Service) mountInstallation(r *router.Router) {
	r.GET("/api/admin/organizations", auth.Route(s.auth, fasthttp.StatusOK, ofFilteredPage(organizationFilter, s.AllOrganizations)))
	r.GET("/api/admin/organizations/{id}", auth.Route(s.auth, fasthttp.StatusOK, ofID(s.AnyOrganization)))
	r.PATCH("/api/admin/organizations/{id}", auth.Route(s.auth, fasthttp.StatusOK, ofIDAndBody(s.UpdateStanding)))

	r.GET("/api/admin/plans", auth.Route(s.auth, fasthttp.StatusOK, ofPage(s.Plans)))
	r.POST("/api/admin/plans", auth.Route(s.auth, fasthttp.StatusCreated, ofBody(s.CreatePlan)))
	r.GET("/api/admin/plans/{id}", auth.Route(s.auth, fasthttp.StatusOK, ofID(s.Plan)))
	r.PATCH("/api/admin/plans/{id}", auth.Route(s.auth, fasthttp.StatusOK, ofIDAndBody(s.UpdatePlan)))
	r.DELETE("/api/admin/plans/{id}", auth.Route(s.auth, fasthttp.StatusNoContent, ofIDOnly(s.DeletePlan)))
}

func (s *Service) mountCatalog(r *router.Router) {
	r.GET("/api/catalog", auth.Route(s.auth, fasthttp.StatusOK, ofPage(s.Catalog)))
	r.POST("/api/catalog", auth.Route(s.auth, fasthttp.StatusCreated, ofBody(s.CreateTool)))
	r.GET("/api/catalog/{id}", auth.Route(s.auth, fasthttp.StatusOK, ofID(s.Tool)))
	r.PATCH("/api/catalog/{id}", auth.Route(s.auth, fasthttp.StatusOK, ofIDAndBody(s.UpdateTool)))
	r.DELETE("/api/catalog/{id}", auth.Route(s.auth, fasthttp.StatusNoContent, ofIDOnly(s.DeleteTool)))
	r.POST("/api/catalog/{id}/restore", auth.Route(s.auth, fasthttp.StatusOK, ofID(s.RestoreTool)))
}

// A price has an id, so that no model's name need fit in a path.
func (s *Service) mountPrices(r *router.Router) {
	model := func(req *fasthttp.RequestCtx) string { return api.Parameter(req, "model") }
	r.GET("/api/prices", auth.Route(s.auth, fasthttp.StatusOK, ofFilteredPage(model, s.Prices)))
	r.POST("/api/prices", auth.Route(s.auth, fasthttp.StatusCreated, ofBody(s.CreatePrice)))
	r.GET("/api/prices/{id}", auth.Route(s.auth, fasthttp.StatusOK, ofID(s.Price)))
	r.PATCH("/api/prices/{id}", auth.Route(s.auth, fasthttp.StatusOK, ofIDAndBody(s.UpdatePrice)))
	r.DELETE("/api/prices/{id}", auth.Route(s.auth, fasthttp.StatusNoContent, ofIDOnly(s.DeletePrice)))
}

func (s *Service) mountAudit(r *router.Router) {
	r.GET("/api/audit", auth.Route(s.auth, fasthttp.StatusOK, s.getAudit))
	r.GET("/api/openapi.yaml", func(req *fasthttp.RequestCtx) { req.SuccessString("application/yaml", schemas.OpenAPI) })
}

func (s *Service) mountData(r *router.Router) {
	const accepted = fasthttp.StatusAccepted
	r.POST("/api/users/{id}/erase", auth.Route(s.auth, accepted, located(ofID(s.EraseUser))))
	r.POST("/api/events/delete", auth.Route(s.auth, accepted, located(ofBody(s.DeleteEvents))))
	r.DELETE("/api/projects/{id}", auth.Route(s.auth, accepted, located(ofID(s.DeleteProject))))
	r.DELETE("/api/organization", auth.Route(s.auth, accepted, located(ofCaller(s.DeleteOrganization))))
	r.DELETE("/api/admin/organizations/{id}", auth.Route(s.auth, accepted, located(ofID(s.DeleteAnyOrganization))))
	r.GET("/api/admin/storage", auth.Route(s.auth, fasthttp.StatusOK, ofCaller(s.Storage)))
}

func (s *Service) mountJobs(r *router.Router) {
	r.GET("/api/jobs", auth.Route(s.auth, fasthttp.StatusOK, ofPage(s.Jobs)))
	r.GET("/api/admin/jobs", auth.Route(s.auth, fasthttp.StatusOK, ofPage(s.InstallationJobs)))
	signedIn := auth.Route(s.auth, fasthttp.StatusOK, ofID(s.Job))
	r.GET("/api/jobs/{id}", func(req *fasthttp.RequestCtx) {
		if _, refused := s.auth.FromRequest(req); refused != nil {
			ctx, cancel := auth.Context(req)
			defer cancel()
			if j, err := s.OrganizationDeletion(ctx, api.PathValue(req, "id")); err == nil {
				req.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store")
				problem.WriteJSON(req, fasthttp.StatusOK, j)
				return
			}
		}
		signedIn(req)
	})
}
