package web

import (
	"context"
	"log/slog"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
	"sluice/internal/httpd/api"
	"sluice/internal/httpd/problem"
)

// localPath returns next if it is a path on this server, and else "/". Browsers
// drop tabs and newlines from a URL, and read a backslash as a slash.
func localPath(next string) string {
	odd := func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }
	if !strings.HasPrefix(next, "/") || strings.HasPrefix(next, "//") || len(next) > maxNextBytes || strings.ContainsFunc(next, odd) {
		return "/"
	}
	return next
}

func withNext(link, next string) string {
	if next = localPath(next); next == "/" {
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
		e := problem.From(req, failure)
		content.Error = e.Detail
		if req.SetStatusCode(e.Status); e.RetryAfter > 0 {
			req.Response.Header.Set(fasthttp.HeaderRetryAfter, strconv.Itoa(e.RetryAfter))
		}
	}
	return render(req, loginTemplate, layoutData[loginForm]{Title: "Sign in", Content: content})
}

func (s *Site) login(ctx context.Context, req *fasthttp.RequestCtx) error {
	var sent fasthttp.Args
	sent.ParseBytes(req.PostBody())
	content := loginForm{Email: string(sent.Peek("email")), OrganizationID: string(sent.Peek("organizationId")), Next: string(sent.Peek("next"))}
	grant, err := s.auth.Login(ctx, content.Email, string(sent.Peek("password")), content.OrganizationID)
	if err != nil {
		return s.showLogin(ctx, req, content, err)
	}
	setCookies(req, grant)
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
