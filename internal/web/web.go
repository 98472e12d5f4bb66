// Package web serves the dashboard's pages, rendered on the server.
//
// A page makes no outside request and runs no inline script or style. It reads
// through package query with the visitor's own scope, so it shows no more than
// the API would. Its cookies open the pages only, never the API.
package web

import (
	"context"
	"net/http"
	"net/url"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/admin"
	"sluice/internal/auth"
	"sluice/internal/httpd/problem"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
	"sluice/query"
)

const (
	contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
		"connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

// Config holds what a Site draws on. Every field is required.
type Config struct {
	Query   *query.Service
	Exports *query.Exports
	Admin   *admin.Service
	Auth    *auth.Service
	// Store holds only the claims on forms. Pages read and change all else through the services.
	Store *tenant.Store
}

// Site is the pages.
type Site struct {
	query   *query.Service
	exports *query.Exports
	admin   *admin.Service
	auth    *auth.Service

	// Strangers have claims of their own, so that they cannot hold up a member's form.
	memberForms, publicForms formClaims
}

// New returns a Site.
func New(c Config) *Site {
	s := &Site{query: c.Query, exports: c.Exports, admin: c.Admin, auth: c.Auth}
	s.memberForms = newFormClaims(c.Store, 4)
	s.publicForms = newFormClaims(c.Store, 2)
	return s
}

// Mount adds the pages and the files that they load.
func (s *Site) Mount(r *router.Router) {
	s.mountReports(r)
	r.GET("/login", servePage(s.loginForm))
	r.POST("/login", servePage(s.login))
	r.GET(auth.SSOPath, servePage(s.beginSSO))
	r.GET(auth.SSOCallbackPath, servePage(s.finishSSO))
	r.POST("/logout", servePage(s.ifSameMember(s.logout)))
	s.mountSettings(r)
	r.GET("/static/sluice.css", static("*.css", "text/css; charset=utf-8"))
	r.GET("/static/sluice.js", static("*.js", "text/javascript; charset=utf-8"))
	r.GET("/static/icon.svg", static("icon.svg", "image/svg+xml"))
}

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

// redirect names only a path, which stays right behind a proxy.
func redirect(req *fasthttp.RequestCtx, path string) {
	req.Response.Header.Set("Location", path)
	req.SetStatusCode(fasthttp.StatusSeeOther)
}

// callersFault returns err if it turns the visitor down, and nil if it is an outage.
func callersFault(err error) *problem.Error {
	e, ok := problem.As(err)
	if !ok || e.Status >= fasthttp.StatusTooManyRequests {
		return nil
	}
	return e
}
