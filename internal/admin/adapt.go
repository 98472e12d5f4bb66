package admin

import (
	"context"
	"net/url"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/api"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

// answer is what auth.Route takes. Each function here named of… turns a method of Service
// into one, by reading the method's input from the request: ofID reads the {id} in the
// path, ofBody the JSON body, ofPage the limit and the cursor, and ofCaller nothing.
type answer[Out any] = func(context.Context, *tenant.Scope, *fasthttp.RequestCtx) (Out, error)

func ofPage[Out any](method func(context.Context, *tenant.Scope, paging.Page) (Out, error)) answer[Out] {
	return func(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (out Out, err error) {
		page, err := api.PageOf(req)
		if err != nil {
			return out, err
		}
		return method(ctx, scope, page)
	}
}

func ofBody[In, Out any](method func(context.Context, *tenant.Scope, In) (Out, error)) answer[Out] {
	return ofIDAndBody(func(ctx context.Context, scope *tenant.Scope, _ string, body In) (Out, error) {
		return method(ctx, scope, body)
	})
}

func ofIDAndBody[In, Out any](method func(context.Context, *tenant.Scope, string, In) (Out, error)) answer[Out] {
	return func(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (out Out, err error) {
		body, err := api.Body[In](req)
		if err != nil {
			return out, err
		}
		return method(ctx, scope, api.PathValue(req, "id"), body)
	}
}

func ofID[Out any](method func(context.Context, *tenant.Scope, string) (Out, error)) answer[Out] {
	return func(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (Out, error) {
		return method(ctx, scope, api.PathValue(req, "id"))
	}
}

// ofIDOnly is ofID for a method without an output.
func ofIDOnly(method func(context.Context, *tenant.Scope, string) error) answer[struct{}] {
	return ofID(func(ctx context.Context, scope *tenant.Scope, id string) (struct{}, error) {
		return struct{}{}, method(ctx, scope, id)
	})
}

func ofCaller[Out any](method func(context.Context, *tenant.Scope) (Out, error)) answer[Out] {
	return func(ctx context.Context, scope *tenant.Scope, _ *fasthttp.RequestCtx) (Out, error) {
		return method(ctx, scope)
	}
}

// ofFilteredPage is ofPage for a list that the URL's parameters narrow.
func ofFilteredPage[F, Out any](
	filter func(*fasthttp.RequestCtx) F,
	method func(context.Context, *tenant.Scope, F, paging.Page) (Out, error),
) answer[Out] {
	return func(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (out Out, err error) {
		page, err := api.PageOf(req)
		if err != nil {
			return out, err
		}
		return method(ctx, scope, filter(req), page)
	}
}

// unescapingID lets {id} be any name, which the router leaves as it was in the URL.
func unescapingID(next fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(req *fasthttp.RequestCtx) {
		if id, err := url.PathUnescape(api.PathValue(req, "id")); err == nil {
			req.SetUserValue("id", id)
		}
		next(req)
	}
}

// withJobLocation adds a header that says where to follow the job.
func withJobLocation(queue answer[Job]) answer[Job] {
	return func(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (Job, error) {
		j, err := queue(ctx, scope, req)
		if err == nil {
			req.Response.Header.Set(fasthttp.HeaderLocation, "/api/jobs/"+j.ID)
		}
		return j, err
	}
}
