package web

import (
	"context"
	"strings"

	"github.com/valyala/fasthttp"

	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// signedIn gives h the visitor's scope, or sends the visitor to sign in. It refuses a
// request from a page that was rendered for another member, and lets a form act only once.
func (s *Site) signedIn(h func(context.Context, *fasthttp.RequestCtx, *tenant.Scope) error) handler {
	return func(ctx context.Context, req *fasthttp.RequestCtx) error {
		scope, err := s.visitor(ctx, req)
		if err != nil && callersFault(err) == nil {
			return err // an outage signs nobody out
		}
		signedOut := err != nil
		if !signedOut && renderedFor(req, scope) {
			return s.memberForms.once(ctx, req, func() error { return h(ctx, req, scope) })
		}
		// This may be the second half of a double click, whose first half ended the
		// sign-in or switched it. Then it gets the same redirect as the first.
		repeated, err := s.publicForms.repeatRedirect(ctx, req)
		switch {
		case repeated || err != nil:
			return err
		case signedOut:
			clearCookies(req)
			redirect(req, withNext("/login", wantedPage(req)))
			return nil
		case req.IsGet():
			redirect(req, localPath(wantedPage(req))) // sluice.js answers a redirect by loading the whole page
			return nil
		}
		return refuseForm(req, scope)
	}
}

// wantedPage is where to return after signing in. A form is not sent again, so
// for one it is the page that held it.
func wantedPage(req *fasthttp.RequestCtx) string {
	if req.IsGet() {
		return string(req.URI().RequestURI())
	}
	from, _ := strings.CutPrefix(string(req.Referer()), origin(req))
	return from
}

var errSignedOut = refusal.New(refusal.Unauthenticated, "signed_out", "sign in first")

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
	setSignInCookies(req, grant)
	req.Request.Header.SetCookie(tokenCookie, grant.Token) // for a page that needs an auth.Caller
	return s.auth.Authenticate([]byte(grant.Token))
}
