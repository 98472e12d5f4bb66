package admin

import (
	"context"
	"encoding/json"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/api"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// requireToken admits everyone who is signed in, and no key.
func requireToken(scope *tenant.Scope) error {
	if scope.Kind == tenant.Token {
		return nil
	}
	return scope.Require(tenant.ReadOwn) // which no key has
}

func ofCaller[Out any](method func(context.Context, *tenant.Scope) (Out, error)) answer[Out] {
	return func(ctx context.Context, scope *tenant.Scope, _ *fasthttp.RequestCtx) (Out, error) {
		return method(ctx, scope)
	}
}

// ofFilteredPage is ofPage for a list that the URL's parameters narrow.
func ofFilteredPage[F, Out any](filter func(*fasthttp.RequestCtx) F, method func(context.Context, *tenant.Scope, F, paging.Page) (Out, error)) answer[Out] {
	return func(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (out Out, err error) {
		page, err := api.PageOf(req)
		if err != nil {
			return out, err
		}
		return method(ctx, scope, filter(req), page)
	}
}

// ifGiven checks a field that a change may leave out.
func ifGiven(check func(field string, value *string) error, field string, value *string) error {
	if value == nil {
		return nil
	}
	return check(field, value)
}

// textParameter is valid.OptionalText for a value from the URL.
func textParameter(name string, value *string) error {
	if err := valid.OptionalText(name, value); err != nil {
		return refusal.InvalidParameter("%v", err)
	}
	return nil
}

// Nullable is a field of a change, where null clears what leaving it out keeps.
type Nullable[T any] struct {
	Given bool
	Value *T
}

// UnmarshalJSON is called only for a field that is there.
func (n *Nullable[T]) UnmarshalJSON(text []byte) error {
	n.Given = true
	return json.Unmarshal(text, &n.Value)
}
