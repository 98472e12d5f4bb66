package admin

import (
	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
)

// Mount adds the routes. auth.Route finds the caller's scope, and writes the method's
// result as JSON with the given status, or its error as a problem document.
func (s *Service) Mount(r *router.Router) {
	const (
		ok        = fasthttp.StatusOK
		created   = fasthttp.StatusCreated
		accepted  = fasthttp.StatusAccepted
		noContent = fasthttp.StatusNoContent
	)

	r.GET("/api/users", auth.Route(s.auth, ok, ofFilteredPage(userFilter, s.Users)))
	r.POST("/api/users", auth.Route(s.auth, created, ofBody(s.Invite)))
	r.GET("/api/users/{id}", auth.Route(s.auth, ok, ofID(s.User)))
	r.PATCH("/api/users/{id}", auth.Route(s.auth, ok, ofIDAndBody(s.EditUser)))
	r.DELETE("/api/users/{id}", auth.Route(s.auth, noContent, s.deleteUser))
	r.POST("/api/users/{id}/aliases", auth.Route(s.auth, created, ofIDAndBody(s.AddAlias)))
	r.DELETE("/api/users/{id}/aliases", auth.Route(s.auth, noContent, s.deleteAlias))
	r.POST("/api/users/{id}/merge", auth.Route(s.auth, ok, ofIDAndBody(s.MergeUsers)))
	r.POST("/api/users/{id}/erase", auth.Route(s.auth, accepted, withJobLocation(ofID(s.EraseUser))))

	r.GET("/api/permissions", auth.Route(s.auth, ok, s.getPermissions))
	r.GET("/api/roles", auth.Route(s.auth, ok, ofPage(s.Roles)))
	r.POST("/api/roles", auth.Route(s.auth, created, ofBody(s.CreateRole)))
	r.GET("/api/roles/{id}", auth.Route(s.auth, ok, ofID(s.Role)))
	r.PATCH("/api/roles/{id}", auth.Route(s.auth, ok, ofIDAndBody(s.EditRole)))
	r.DELETE("/api/roles/{id}", auth.Route(s.auth, noContent, ofIDOnly(s.DeleteRole)))

	r.GET("/api/teams", auth.Route(s.auth, ok, ofPage(s.Teams)))
	r.POST("/api/teams", auth.Route(s.auth, created, ofBody(s.CreateTeam)))
	r.GET("/api/teams/{id}", auth.Route(s.auth, ok, ofID(s.Team)))
	r.PATCH("/api/teams/{id}", auth.Route(s.auth, ok, ofIDAndBody(s.EditTeam)))
	r.DELETE("/api/teams/{id}", auth.Route(s.auth, noContent, ofIDOnly(s.DeleteTeam)))
	r.PUT("/api/teams/{id}/members/{userId}", auth.Route(s.auth, noContent, s.putTeamMember))
	r.DELETE("/api/teams/{id}/members/{userId}", auth.Route(s.auth, noContent, s.deleteTeamMember))

	r.GET("/api/organization", auth.Route(s.auth, ok, ofCaller(s.Organization)))
	r.PATCH("/api/organization", auth.Route(s.auth, ok, ofBody(s.UpdateOrganization)))
	r.GET("/api/organization/usage", auth.Route(s.auth, ok, ofCaller(s.Usage)))
	r.DELETE("/api/organization", auth.Route(s.auth, accepted, withJobLocation(ofCaller(s.DeleteOrganization))))

	r.GET("/api/projects", auth.Route(s.auth, ok, ofPage(s.Projects)))
	r.POST("/api/projects", auth.Route(s.auth, created, ofBody(s.CreateProject)))
	r.GET("/api/projects/{id}", auth.Route(s.auth, ok, ofID(s.Project)))
	r.PATCH("/api/projects/{id}", auth.Route(s.auth, ok, ofIDAndBody(s.UpdateProject)))
	r.DELETE("/api/projects/{id}", auth.Route(s.auth, accepted, withJobLocation(ofID(s.DeleteProject))))

	r.GET("/api/keys", auth.Route(s.auth, ok, ofFilteredPage(keyFilter, s.Keys)))
	r.POST("/api/keys", auth.Route(s.auth, created, ofBody(s.CreateKey)))
	r.DELETE("/api/keys/{id}", auth.Route(s.auth, noContent, ofIDOnly(s.RevokeKey)))

	r.GET("/api/devices", auth.Route(s.auth, ok, ofFilteredPage(deviceFilter, s.Devices)))
	r.GET("/api/devices/{id}", unescapingID(auth.Route(s.auth, ok, ofID(s.Device))))
	r.PATCH("/api/devices/{id}", unescapingID(auth.Route(s.auth, ok, ofIDAndBody(s.UpdateDevice))))
	r.DELETE("/api/devices/{id}", unescapingID(auth.Route(s.auth, noContent, ofIDOnly(s.RevokeDevice))))

	r.GET("/api/catalog", auth.Route(s.auth, ok, ofPage(s.Catalog)))
	r.POST("/api/catalog", auth.Route(s.auth, created, ofBody(s.CreateTool)))
	r.GET("/api/catalog/{id}", auth.Route(s.auth, ok, ofID(s.Tool)))
	r.PATCH("/api/catalog/{id}", auth.Route(s.auth, ok, ofIDAndBody(s.UpdateTool)))
	r.DELETE("/api/catalog/{id}", auth.Route(s.auth, noContent, ofIDOnly(s.DeleteTool)))
	r.POST("/api/catalog/{id}/restore", auth.Route(s.auth, ok, ofID(s.RestoreTool)))

	// A price has an id, so that no model's name need fit in a path.
	r.GET("/api/prices", auth.Route(s.auth, ok, ofFilteredPage(priceFilter, s.Prices)))
	r.POST("/api/prices", auth.Route(s.auth, created, ofBody(s.CreatePrice)))
	r.GET("/api/prices/{id}", auth.Route(s.auth, ok, ofID(s.Price)))
	r.PATCH("/api/prices/{id}", auth.Route(s.auth, ok, ofIDAndBody(s.UpdatePrice)))
	r.DELETE("/api/prices/{id}", auth.Route(s.auth, noContent, ofIDOnly(s.DeletePrice)))

	r.POST("/api/events/delete", auth.Route(s.auth, accepted, withJobLocation(ofBody(s.DeleteEvents))))
	r.GET("/api/jobs", auth.Route(s.auth, ok, ofPage(s.Jobs)))
	r.GET("/api/jobs/{id}", s.orDeletionJob(auth.Route(s.auth, ok, ofID(s.Job))))

	r.GET("/api/audit", auth.Route(s.auth, ok, s.getAudit))
	r.GET("/api/openapi.yaml", getOpenAPI)

	r.GET("/api/admin/organizations", auth.Route(s.auth, ok, ofFilteredPage(organizationFilter, s.AllOrganizations)))
	r.GET("/api/admin/organizations/{id}", auth.Route(s.auth, ok, ofID(s.AnyOrganization)))
	r.PATCH("/api/admin/organizations/{id}", auth.Route(s.auth, ok, ofIDAndBody(s.UpdateStanding)))
	r.DELETE("/api/admin/organizations/{id}", auth.Route(s.auth, accepted, withJobLocation(ofID(s.DeleteAnyOrganization))))

	r.GET("/api/admin/plans", auth.Route(s.auth, ok, ofPage(s.Plans)))
	r.POST("/api/admin/plans", auth.Route(s.auth, created, ofBody(s.CreatePlan)))
	r.GET("/api/admin/plans/{id}", auth.Route(s.auth, ok, ofID(s.Plan)))
	r.PATCH("/api/admin/plans/{id}", auth.Route(s.auth, ok, ofIDAndBody(s.UpdatePlan)))
	r.DELETE("/api/admin/plans/{id}", auth.Route(s.auth, noContent, ofIDOnly(s.DeletePlan)))

	r.GET("/api/admin/storage", auth.Route(s.auth, ok, ofCaller(s.Storage)))
	r.GET("/api/admin/jobs", auth.Route(s.auth, ok, ofPage(s.InstallationJobs)))
}
