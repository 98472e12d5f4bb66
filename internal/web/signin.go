package web

import (
	"context"
	"log/slog"
	"net/url"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
	"sluice/internal/httpd/api"
)

// localPath returns next if it is a path on this server, and else "/". Browsers
// drop tabs and newlines from a URL, and read a backslash as a slash.
func localPath(next string) string {
	odd := func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }
	isPath := strings.HasPrefix(next, "/") && !strings.HasPrefix(next, "//")
	if !isPath || len(next) > maxNextBytes || strings.ContainsFunc(next, odd) {
		return "/"
	}
	return next
}

// withNext adds to a link the page to return to after signing in.
func withNext(link, next string) string {
	next = localPath(next)
	if next == "/" {
		return link
	}
	return link + "?next=" + url.QueryEscape(next)
}

type loginForm struct {
	Email, OrganizationID, Next, Error, SSOLink string
	auth.Registration
}

// loginForm takes organizationId in its URL, for an account that has several.
func (s *Site) loginForm(ctx context.Context, req *fasthttp.RequestCtx) error {
	content := loginForm{OrganizationID: api.Parameter(req, "organizationId"), Next: api.Parameter(req, "next")}
	return s.showLogin(ctx, req, content, nil)
}

// showLogin shows the form, and why the last attempt failed if one did.
func (s *Site) showLogin(ctx context.Context, req *fasthttp.RequestCtx, content loginForm, failure error) error {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	content.Registration, _ = s.auth.Registration(ctx) // an outage costs only the pointer to the set-up
	if link := s.auth.SSOLink(); link != "" {
		content.SSOLink = withNext(link, content.Next)
	}
	if failure != nil {
		content.Error = setFailure(req, failure)
	}
	return render(req, loginTemplate, "Sign in", nil, content)
}

func (s *Site) login(ctx context.Context, req *fasthttp.RequestCtx) error {
	sent := submitted(req)
	content := loginForm{Email: sent.raw("email"), OrganizationID: sent.raw("organizationId"), Next: sent.raw("next")}
	grant, err := s.auth.Login(ctx, content.Email, sent.raw("password"), content.OrganizationID)
	if err != nil {
		return s.showLogin(ctx, req, content, err)
	}
	setSignInCookies(req, grant)
	redirect(req, localPath(content.Next))
	return nil
}

// logout signs the browser out even when Postgres cannot be told. It goes by the
// token if it can, since a restore forgets the refresh tokens made after the backup.
func (s *Site) logout(ctx context.Context, req *fasthttp.RequestCtx) error {
	caller, err := s.auth.Caller(req.Request.Header.Cookie(tokenCookie))
	if err == nil {
		err = s.auth.LogoutCaller(ctx, caller)
	} else {
		err = s.auth.Logout(ctx, string(req.Request.Header.Cookie(refreshCookie)))
	}
	if err != nil {
		slog.Warn("a sign-out left its refresh token valid", "error", err)
	}
	clearCookies(req)
	redirect(req, "/login")
	return nil
}
