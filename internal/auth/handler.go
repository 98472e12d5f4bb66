package auth

import (
	"context"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/audit"
	"sluice/internal/httpd/problem"
	"sluice/internal/httpd/server"
	"sluice/internal/tenant"
)

const requestTimeout = 20 * time.Second

// Context is for the work of a request, and carries its address to the audit
// log. The request itself will not do: it is done as soon as a shutdown begins.
func Context(req *fasthttp.RequestCtx) (context.Context, context.CancelFunc) {
	return context.WithTimeout(audit.WithAddress(context.Background(), server.ClientAddress(req)), requestTimeout)
}

// Route authenticates a request, and replies with status and the answer as JSON.
// With 204 the answer is dropped. It is for answer to check what the caller may do.
func Route[T any](s *Service, status int, answer func(context.Context, *tenant.Scope, *fasthttp.RequestCtx) (T, error)) fasthttp.RequestHandler {
	return publicRoute(status, func(ctx context.Context, req *fasthttp.RequestCtx) (none T, err error) {
		scope, err := s.FromRequest(req)
		if err != nil {
			return none, err
		}
		return answer(ctx, scope, req)
	})
}

// callerRoute is Route for what a person does to their own account.
func callerRoute[T any](s *Service, status int, answer func(context.Context, Caller, *fasthttp.RequestCtx) (T, error)) fasthttp.RequestHandler {
	return publicRoute(status, func(ctx context.Context, req *fasthttp.RequestCtx) (none T, err error) {
		caller, err := s.Caller(bearerOf(req))
		if err != nil {
			return none, err
		}
		return answer(ctx, caller, req)
	})
}

// publicRoute is Route without a credential.
func publicRoute[T any](status int, answer func(context.Context, *fasthttp.RequestCtx) (T, error)) fasthttp.RequestHandler {
	return problem.Handle(func(req *fasthttp.RequestCtx) error {
		req.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store")
		ctx, cancel := Context(req)
		defer cancel()
		body, err := answer(ctx, req)
		if err != nil {
			return err
		}
		if req.SetStatusCode(status); status != fasthttp.StatusNoContent {
			problem.WriteJSON(req, status, body)
		}
		return nil
	})
}
