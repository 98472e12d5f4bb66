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
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

const (
	tokenCookie     = "sluice_token"
	refreshCookie   = "sluice_refresh"
	refreshLifetime = 30 * 24 * time.Hour
	// ssoCookie ties the provider's answer to the browser that asked.
	ssoCookie   = "sluice_sso"
	ssoLifetime = 15 * time.Minute
	// nextCookie keeps the page to return to while the browser is at the provider.
	nextCookie = "sluice_next"
	// maxNextBytes leaves room in a request's header for the escaped path.
	maxNextBytes = 1000
)

var errSignedOut = refusal.New(refusal.Unauthenticated, "signed_out", "sign in first")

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

// visitor reads the cookies, and renews them once the token has expired.
func (s *Site) visitor(ctx context.Context, req *fasthttp.RequestCtx) (*tenant.Scope, error) {
	if token := req.Request.Header.Cookie(tokenCookie); len(token) > 0 {
		scope, err := s.auth.Authenticate(token)
		if err == nil && scope.Kind != tenant.Token {
			return nil, errSignedOut
		}
		if callersFault(err) == nil {
			return scope, err
		}
	}
	refreshToken := string(req.Request.Header.Cookie(refreshCookie))
	if refreshToken == "" {
		return nil, errSignedOut
	}
	grant, err := s.auth.RefreshBrowser(ctx, refreshToken)
	if err != nil {
		return nil, err
	}
	setCookies(req, grant)
	req.Request.Header.SetCookie(tokenCookie, grant.Token) // for a page that needs an auth.Caller
	return s.auth.Authenticate([]byte(grant.Token))
}

// callersFault returns err if it turns the visitor down, and nil if it is an outage.
func callersFault(err error) *problem.Error {
	e, ok := problem.As(err)
	if !ok || e.Status >= fasthttp.StatusTooManyRequests {
		return nil
	}
	return e
}

type loginForm struct {
	Email, OrganizationID, Next, Error, SSOLink string
	auth.Registration
}

// loginForm takes organizationId in its URL, for an account that has several.
func (s *Site) loginForm(ctx context.Context, req *fasthttp.RequestCtx) error {
	form := loginForm{OrganizationID: api.Parameter(req, "organizationId"), Next: api.Parameter(req, "next")}
	return s.showLogin(ctx, req, form, nil)
}

// showLogin shows the form, and why the last attempt failed if one did.
func (s *Site) showLogin(ctx context.Context, req *fasthttp.RequestCtx, form loginForm, failure error) error {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	form.Registration, _ = s.auth.Registration(ctx) // an outage costs only the pointer to the set-up
	if link := s.auth.SSOLink(); link != "" {
		form.SSOLink = withNext(link, form.Next)
	}
	if failure != nil {
		e := problem.From(req, failure)
		form.Error = e.Detail
		if req.SetStatusCode(e.Status); e.RetryAfter > 0 {
			req.Response.Header.Set(fasthttp.HeaderRetryAfter, strconv.Itoa(e.RetryAfter))
		}
	}
	return render(req, loginPage, frame[loginForm]{Title: "Sign in", Content: form})
}

func (s *Site) login(ctx context.Context, req *fasthttp.RequestCtx) error {
	var sent fasthttp.Args
	sent.ParseBytes(req.PostBody())
	form := loginForm{Email: string(sent.Peek("email")), OrganizationID: string(sent.Peek("organizationId")), Next: string(sent.Peek("next"))}
	grant, err := s.auth.Login(ctx, form.Email, string(sent.Peek("password")), form.OrganizationID)
	if err != nil {
		return s.showLogin(ctx, req, form, err)
	}
	setCookies(req, grant)
	redirect(req, localPath(form.Next))
	return nil
}

// beginSSO is reached by a link, since the pages' policy lets no form lead to another site.
// With the parameter link, the provider's answer leads to a question, and signs nobody in.
func (s *Site) beginSSO(ctx context.Context, req *fasthttp.RequestCtx) error {
	begin := s.auth.BeginSSO
	if api.Parameter(req, "link") != "" {
		begin = s.auth.BeginLink
	}
	provider, secret, err := begin(ctx)
	if err != nil {
		return s.showLogin(ctx, req, loginForm{Next: api.Parameter(req, "next")}, err)
	}
	setCookie(req, ssoCookie, secret, ssoLifetime)
	setCookie(req, nextCookie, url.QueryEscape(localPath(api.Parameter(req, "next"))), ssoLifetime)
	req.Response.Header.Set(fasthttp.HeaderLocation, provider)
	req.SetStatusCode(fasthttp.StatusSeeOther)
	return nil
}

func (s *Site) finishSSO(ctx context.Context, req *fasthttp.RequestCtx) error {
	arg := func(name string) string { return string(req.QueryArgs().Peek(name)) }
	secret := string(req.Request.Header.Cookie(ssoCookie))
	reply := auth.SSOReply{State: arg("state"), Code: arg("code"), Error: arg("error"), ErrorDescription: arg("error_description")}
	if auth.IsLink(secret) {
		return s.offerLink(ctx, req, secret, reply)
	}
	next, _ := url.QueryUnescape(string(req.Request.Header.Cookie(nextCookie))) // a broken one leads to the overview
	grant, err := s.auth.FinishSSO(ctx, secret, reply)
	if err != nil {
		return s.showLogin(ctx, req, loginForm{Next: next}, err)
	}
	setCookie(req, ssoCookie, "", -time.Second)
	setCookie(req, nextCookie, "", -time.Second)
	setCookies(req, grant)
	redirect(req, localPath(next))
	return nil
}

// offerLink leads to the page on which the visitor confirms the link.
func (s *Site) offerLink(ctx context.Context, req *fasthttp.RequestCtx, secret string, reply auth.SSOReply) error {
	if _, err := s.visitor(ctx, req); err != nil {
		return s.showLogin(ctx, req, loginForm{Next: accountPath}, err)
	}
	caller, err := s.auth.Caller(req.Request.Header.Cookie(tokenCookie))
	if err != nil {
		return err
	}
	if err := s.auth.OfferLink(ctx, caller, secret, reply); err != nil {
		return err
	}
	setCookie(req, ssoCookie, "", -time.Second)
	redirect(req, accountPath+"?id="+linkID)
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

func setCookies(req *fasthttp.RequestCtx, g auth.Grant) {
	setCookie(req, tokenCookie, g.Token, auth.TokenLifetime)
	setCookie(req, refreshCookie, g.RefreshToken, refreshLifetime)
}

func clearCookies(req *fasthttp.RequestCtx) {
	for _, name := range []string{tokenCookie, refreshCookie, receiptCookie} {
		if len(req.Request.Header.Cookie(name)) > 0 {
			setCookie(req, name, "", -time.Second)
		}
	}
}

func setCookie(req *fasthttp.RequestCtx, name, value string, lifetime time.Duration) {
	var c fasthttp.Cookie
	c.SetKey(name)
	c.SetValue(value)
	c.SetPath("/")
	c.SetMaxAge(int(lifetime.Seconds()))
	c.SetHTTPOnly(true)
	c.SetSameSite(fasthttp.CookieSameSiteLaxMode)
	c.SetSecure(secure(req))
	req.Response.Header.SetCookie(&c)
}
