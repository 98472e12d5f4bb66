package auth

import (
	"bytes"
	"cmp"
	"context"

	"github.com/fasthttp/router"
	"github.com/go-jose/go-jose/v4"
	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/api"
	"sluice/internal/tenant"
)

// Mount adds the routes that sign in and register. They expect the body to have
// been read and capped already.
func (s *Service) Mount(r *router.Router) {
	r.POST("/api/auth/register", publicRoute(fasthttp.StatusCreated, s.register))
	r.POST("/api/auth/login", publicRoute(fasthttp.StatusOK, s.login))
	r.POST("/api/auth/refresh", publicRoute(fasthttp.StatusOK, s.refresh))
	r.POST("/api/auth/accept", publicRoute(fasthttp.StatusOK, s.postAccept))
	r.POST("/api/auth/logout", publicRoute(fasthttp.StatusNoContent, s.logout))
	r.POST("/api/auth/switch", callerRoute(s, fasthttp.StatusOK, s.switchOrganization))
	r.POST("/api/auth/password", callerRoute(s, fasthttp.StatusNoContent, s.changePassword))
	r.POST("/api/devices/register", Route(s, fasthttp.StatusCreated, s.registerDevice))
	r.GET("/api/me", callerRoute(s, fasthttp.StatusOK, s.me))
	r.GET("/.well-known/jwks.json", publicRoute(fasthttp.StatusOK, s.jwks))
}

func (s *Service) register(ctx context.Context, req *fasthttp.RequestCtx) (Grant, error) {
	body, err := api.Body[struct {
		NewOrganization
		SetupToken string `json:"setupToken"`
	}](req)
	if err != nil {
		return Grant{}, err
	}
	return s.Register(ctx, body.NewOrganization, body.SetupToken)
}

func (s *Service) login(ctx context.Context, req *fasthttp.RequestCtx) (Grant, error) {
	body, err := api.Body[struct {
		Email          string `json:"email"`
		Password       string `json:"password"`
		OrganizationID string `json:"organizationId"`
	}](req)
	if err != nil {
		return Grant{}, err
	}
	return s.Login(ctx, body.Email, body.Password, body.OrganizationID)
}

func (s *Service) postAccept(ctx context.Context, req *fasthttp.RequestCtx) (Grant, error) {
	body, err := api.Body[struct {
		InviteToken string `json:"inviteToken"`
		Password    string `json:"password"`
	}](req)
	if err != nil {
		return Grant{}, err
	}
	return s.Accept(ctx, body.InviteToken, body.Password)
}

type refreshRequest struct {
	RefreshToken string `json:"refreshToken"`
}

func (s *Service) refresh(ctx context.Context, req *fasthttp.RequestCtx) (Grant, error) {
	body, err := api.Body[refreshRequest](req)
	if err != nil {
		return Grant{}, err
	}
	return s.Refresh(ctx, body.RefreshToken)
}

// logout goes by a refreshToken, which outlasts the token, or else by the token.
func (s *Service) logout(ctx context.Context, req *fasthttp.RequestCtx) (none struct{}, err error) {
	var body refreshRequest
	if len(bytes.TrimSpace(req.PostBody())) > 0 {
		body, err = api.Body[refreshRequest](req)
		if err != nil {
			return none, err
		}
	}
	if body.RefreshToken != "" {
		return none, s.Logout(ctx, body.RefreshToken)
	}
	caller, err := s.Caller(bearerOf(req))
	if err != nil {
		return none, err
	}
	return none, s.LogoutCaller(ctx, caller)
}

func (s *Service) switchOrganization(ctx context.Context, c Caller, req *fasthttp.RequestCtx) (Grant, error) {
	body, err := api.Body[struct {
		OrganizationID string `json:"organizationId"`
	}](req)
	if err != nil {
		return Grant{}, err
	}
	return s.Switch(ctx, c, body.OrganizationID)
}

func (s *Service) changePassword(ctx context.Context, c Caller, req *fasthttp.RequestCtx) (none struct{}, err error) {
	body, err := api.Body[struct {
		CurrentPassword string `json:"currentPassword"`
		NewPassword     string `json:"newPassword"`
	}](req)
	if err != nil {
		return none, err
	}
	return none, s.ChangePassword(ctx, c, body.CurrentPassword, body.NewPassword)
}

func (s *Service) registerDevice(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (DeviceGrant, error) {
	body, err := api.Body[NewDevice](req)
	if err != nil {
		return DeviceGrant{}, cmp.Or(mayEnroll(scope), err)
	}
	return s.RegisterDevice(ctx, scope, body)
}

type profile struct {
	ID               string              `json:"id"`
	UserID           string              `json:"userId"`
	Email            string              `json:"email"`
	Name             string              `json:"name"`
	Role             string              `json:"role"`
	Status           string              `json:"status"`
	Permissions      []string            `json:"permissions"`
	OrganizationID   string              `json:"organizationId"`
	OrganizationName string              `json:"organizationName"`
	Timezone         string              `json:"timezone"`
	Organizations    []tenant.Membership `json:"organizations"`
}

func (s *Service) me(ctx context.Context, c Caller, _ *fasthttp.RequestCtx) (profile, error) {
	organizations, err := s.Organizations(ctx, c)
	m, o := c.Member, c.Org
	return profile{
		ID: m.ID, UserID: m.ID, Email: m.Email, Name: m.Name, Role: m.Role, Status: m.Status, Permissions: m.Permissions,
		OrganizationID: o.ID, OrganizationName: o.Name, Timezone: o.Timezone, Organizations: organizations,
	}, err
}

func (s *Service) jwks(context.Context, *fasthttp.RequestCtx) (jose.JSONWebKeySet, error) {
	return s.publicKeys(), nil
}
