// Package problem writes replies: JSON for a success, and an RFC 9457 problem
// document, with a stable code and a detail that names the cause, for the rest.
// It is the one place where an error gets its HTTP status.
package problem

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strconv"

	"github.com/valyala/fasthttp"

	"sluice/internal/lib/refusal"
)

// Error is a failed request as HTTP reports it. Only the HTTP layer makes one, for faults
// of HTTP itself, such as a method that a route does not take. All other code returns a refusal.
type Error struct {
	Status int
	// Code is for programs, and never changes. Detail is for people.
	Code, Detail string
	// RetryAfter is in seconds. A 429 or 503 says at least 1.
	RetryAfter int
}

// New returns an Error with a formatted detail.
func New(status int, code, format string, args ...any) *Error {
	return &Error{Status: status, Code: code, Detail: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return e.Detail }

// Unavailable is the reply to a failure that is ours, and worth a retry.
var Unavailable = &refusal.Error{
	Kind: refusal.Unavailable, Code: "unavailable", RetryAfter: 2,
	Detail: "a database is not answering; send the same request again",
}

// Document is the body of a failed request.
type Document struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	Code   string `json:"code"`
	Detail string `json:"detail"`
}

// Document returns the body that tells of e.
func (e *Error) Document() Document {
	return Document{Type: "about:blank", Title: fasthttp.StatusMessage(e.Status), Status: e.Status, Code: e.Code, Detail: e.Detail}
}

var statuses = map[refusal.Kind]int{
	refusal.Invalid:         fasthttp.StatusBadRequest,
	refusal.Unauthenticated: fasthttp.StatusUnauthorized,
	refusal.Forbidden:       fasthttp.StatusForbidden,
	refusal.NotFound:        fasthttp.StatusNotFound,
	refusal.Conflict:        fasthttp.StatusConflict,
	refusal.TooHeavy:        fasthttp.StatusUnprocessableEntity,
	refusal.TooMany:         fasthttp.StatusTooManyRequests,
	refusal.Unavailable:     fasthttp.StatusServiceUnavailable,
	refusal.Failed:          fasthttp.StatusInternalServerError,
	refusal.TooLarge:        fasthttp.StatusRequestEntityTooLarge,
	refusal.TooSlow:         fasthttp.StatusRequestTimeout,
	refusal.Unsupported:     fasthttp.StatusUnsupportedMediaType,
}

// Of returns the Error for a refusal.
func Of(r *refusal.Error) *Error {
	return &Error{Status: statuses[r.Kind], Code: r.Code, Detail: r.Detail, RetryAfter: r.RetryAfter}
}

// As returns the Error for err, if err is one or is a refusal.
func As(err error) (*Error, bool) {
	if r, ok := refusal.As(err); ok {
		return Of(r), true
	}
	return errors.AsType[*Error](err)
}

// From returns the Error for any err. One that As does not know comes from an engine:
// it is logged, since its text is not for callers, and becomes Unavailable.
func From(ctx *fasthttp.RequestCtx, err error) *Error {
	if e, ok := As(err); ok {
		return e
	}
	slog.Error("request failed", "method", string(ctx.Method()), "path", string(ctx.Path()), "error", err)
	return Of(Unavailable)
}

// Write replies with the problem document for err.
func Write(ctx *fasthttp.RequestCtx, err error) {
	e := From(ctx, err)
	SetStatus(ctx, e)
	WriteJSON(ctx, e.Status, e.Document())
}

// SetStatus sets e's status and the headers that go with it, and leaves the body to its caller.
func SetStatus(ctx *fasthttp.RequestCtx, e *Error) {
	ctx.SetStatusCode(e.Status)
	switch e.Status {
	case fasthttp.StatusTooManyRequests, fasthttp.StatusServiceUnavailable:
		ctx.Response.Header.Set("Retry-After", strconv.Itoa(max(e.RetryAfter, 1)))
	case fasthttp.StatusUnauthorized:
		ctx.Response.Header.Set("WWW-Authenticate", "Bearer")
	}
}

// WriteJSON replies with body. From status 400 up, body is or embeds a Document.
func WriteJSON[T any](ctx *fasthttp.RequestCtx, status int, body T) {
	ctx.ResetBody()
	ctx.SetStatusCode(status)
	ctx.SetContentType("application/json")
	if status >= fasthttp.StatusBadRequest {
		ctx.SetContentType("application/problem+json")
	}
	if err := json.NewEncoder(ctx).Encode(body); err != nil {
		panic(fmt.Errorf("encode a reply: %w", err)) // only a programming error can cause this
	}
}

// Handle adapts a handler that returns its failure.
func Handle(h func(*fasthttp.RequestCtx) error) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		if err := h(ctx); err != nil {
			Write(ctx, err)
		}
	}
}
