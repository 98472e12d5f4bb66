package web

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/admin"
	"sluice/internal/auth"
	"sluice/internal/httpd/problem"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
	"sluice/query"
)

const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// Config holds what a Site draws on. Every field is required.
type Config struct {
	Query   *query.Service
	Exports *query.Exports
	Admin   *admin.Service
	Auth    *auth.Service
	// Store holds only the claims on forms. Pages read and change all else through the services.
	Store *tenant.Store
}

// Site serves the pages. It is safe for concurrent use.
type Site struct {
	query   *query.Service
	exports *query.Exports
	admin   *admin.Service
	auth    *auth.Service

	// Visitors who are not signed in have a limit of their own, so that they cannot
	// hold up a member's form.
	memberForms, publicForms formClaims
}

// New returns a Site.
func New(c Config) *Site {
	return &Site{
		query:       c.Query,
		exports:     c.Exports,
		admin:       c.Admin,
		auth:        c.Auth,
		memberForms: newFormClaims(c.Store, memberClaimCalls),
		publicForms: newFormClaims(c.Store, publicClaimCalls),
	}
}

// Mount adds the pages and the files that they load.
func (s *Site) Mount(r *router.Router) {
	s.mountReports(r)
	s.mountExports(r)
	s.mountSenders(r)
	s.mountSettings(r)

	r.GET("/login", servePage(s.loginForm))
	r.POST("/login", servePage(s.login))
	r.GET(auth.SSOPath, servePage(s.beginSSO))
	r.GET(auth.SSOCallbackPath, servePage(s.finishSSO))
	r.POST("/logout", servePage(s.ifSameMember(s.logout)))

	r.GET("/setup", servePage(s.setupForm))
	r.POST("/setup", servePage(s.publicForms.guard(s.setup)))
	r.GET("/accept", servePage(s.acceptForm))
	r.POST("/accept", servePage(s.publicForms.guard(s.accept)))
	r.GET("/deleted/{id}", servePage(s.showDeletion))

	r.GET("/static/sluice.css", static("*.css", "text/css; charset=utf-8"))
	r.GET("/static/sluice.js", static("*.js", "text/javascript; charset=utf-8"))
	r.GET("/static/icon.svg", static("icon.svg", "image/svg+xml"))
}

// handler answers a request, or returns the error to show instead.
type handler func(context.Context, *fasthttp.RequestCtx) error

// servePage gives a handler the guards that every page has, and shows its failure.
func servePage(h handler) fasthttp.RequestHandler {
	return func(req *fasthttp.RequestCtx) {
		req.Response.Header.Set("Content-Security-Policy", contentSecurityPolicy)
		req.Response.Header.Set("X-Content-Type-Options", "nosniff")
		// With no-referrer, our own forms would be sent without their Origin.
		req.Response.Header.Set("Referrer-Policy", "same-origin")
		req.Response.Header.Set("Cache-Control", "no-store")
		if crossSite(req) {
			renderError(req, refusal.New(refusal.Forbidden, "cross_site",
				"this form was sent from another site; behind a proxy, pass on the Host header"))
			return
		}
		ctx, cancel := auth.Context(req)
		defer cancel()
		if err := h(ctx, req); err != nil {
			renderError(req, err)
		}
	}
}

var crossOrigin = http.NewCrossOriginProtection()

// crossSite reports whether a browser sent a form on behalf of another origin.
func crossSite(req *fasthttp.RequestCtx) bool {
	r := &http.Request{Method: string(req.Method()), Host: string(req.Host()), URL: &url.URL{}, Header: http.Header{}}
	for _, name := range []string{"Origin", "Sec-Fetch-Site"} {
		r.Header.Set(name, string(req.Request.Header.Peek(name)))
	}
	return crossOrigin.Check(r) != nil
}

// secure reports whether the browser used HTTPS, to us or to a proxy before us.
// A client that lies about it only harms itself.
func secure(req *fasthttp.RequestCtx) bool {
	return req.IsTLS() || string(req.Request.Header.Peek("X-Forwarded-Proto")) == "https"
}

func origin(req *fasthttp.RequestCtx) string {
	if secure(req) {
		return "https://" + string(req.Host())
	}
	return "http://" + string(req.Host())
}

// redirect sends the browser on. For a page of ours, give only the path, which stays
// right behind a proxy.
func redirect(req *fasthttp.RequestCtx, location string) {
	req.Response.Header.Set("Location", location)
	req.SetStatusCode(fasthttp.StatusSeeOther)
}

// callersFault returns err if the request is at fault. It returns nil if err is nil, an
// outage or a limit that has been reached, as the same request may then succeed later.
func callersFault(err error) *problem.Error {
	e, ok := problem.As(err)
	if !ok || e.Status >= fasthttp.StatusTooManyRequests {
		return nil
	}
	return e
}

// setFailure gives the reply a failure's status and Retry-After, for a page that is
// shown again with the failure on it. It returns the text to show.
func setFailure(req *fasthttp.RequestCtx, err error) string {
	e := problem.From(req, err)
	req.SetStatusCode(e.Status)
	if e.RetryAfter > 0 {
		req.Response.Header.Set(fasthttp.HeaderRetryAfter, strconv.Itoa(e.RetryAfter))
	}
	return e.Detail
}
