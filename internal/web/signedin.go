package web

import (
	"context"
	"strings"

	"github.com/valyala/fasthttp"

	"sluice/internal/tenant"
)

// signedIn gives h the visitor's scope, or sends the visitor to sign in.
func (s *Site) signedIn(h func(context.Context, *fasthttp.RequestCtx, *tenant.Scope) error) handler {
	return func(ctx context.Context, req *fasthttp.RequestCtx) error {
		scope, err := s.visitor(ctx, req)
		if refusal(err) != nil {
			clearCookies(req)
			redirect(req, withNext("/login", wantedPage(req)))
			return nil
		}
		if err != nil {
			return err // an outage signs nobody out
		}
		return h(ctx, req, scope)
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
