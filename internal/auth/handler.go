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

// Context returns the context for a request's work, which carries the client's address to
// the audit log. The request is a context too, but will not do: it ends as soon as a
// shutdown begins.
func Context(req *fasthttp.RequestCtx) (context.Context, context.CancelFunc) {
	return context.WithTimeout(audit.WithAddress(context.Background(), server.ClientAddress(req)), requestTimeout)
}

// Route authenticates a request, calls answer, and replies with status and the result as
// JSON, or with no body if the status is 204. answer must check what the caller may do.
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
		req.SetStatusCode(status)
		if status != fasthttp.StatusNoContent {
			problem.WriteJSON(req, status, body)
		}
		return nil
	})
}
