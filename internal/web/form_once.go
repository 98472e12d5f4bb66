package web

import (
	"context"
	"log/slog"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/lib/limit"
	"sluice/internal/lib/pace"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

const (
	// claimLifetime outlasts a request, so only a process that died lets a claim expire.
	claimLifetime = 30 * time.Second
	// replyLifetime covers a double click, and sending a form again after a lost reply.
	replyLifetime = 2 * time.Minute
	// claimPause is the time between two looks at another request's claim.
	claimPause = 50 * time.Millisecond
	// memberClaimCalls and publicClaimCalls bound the calls to Postgres that claims make
	// at once, so that a flood of forms leaves connections for ingest.
	memberClaimCalls = 4
	publicClaimCalls = 2
)

var errStillWorking = &refusal.Error{
	Kind: refusal.Unavailable, Code: "unavailable", RetryAfter: 10,
	Detail: "an earlier request for this has not finished; open the page again to see whether it took effect",
}

// formClaims lets one request at a time, in all processes, act on a form.
//
// A claim is a row in Postgres that says that some request is working on a form.
// A double click sends the same request twice, and the browser drops the first
// reply. So the request that gets the claim acts, and leaves its reply in Postgres.
// The other waits for that reply, and repeats it. Requests are the same if their
// URLs and bodies are, and a body holds its page's secret: so a form that is
// opened again, or filled in otherwise, acts again.
type formClaims struct {
	store *tenant.Store
	calls *limit.Limiter
}

func newFormClaims(store *tenant.Store, calls int) formClaims {
	return formClaims{store: store, calls: limit.New(limit.Config{Running: calls})}
}

// onlyAsked is the key of a user value that marks a request whose reply only asks for a
// confirmation. Such a request has changed nothing, so its reply is not saved.
type onlyAsked struct{}

// once runs act, unless the same form has just succeeded. A failure is not kept,
// so that the form can be tried again.
func (c formClaims) once(ctx context.Context, req *fasthttp.RequestCtx, act func() error) error {
	key, ok := replyKeyOf(req)
	if !ok {
		return act()
	}
	for {
		held, err := c.claim(ctx, key.id)
		if err != nil {
			return err
		}
		if held {
			break
		}
		reply, err := c.await(ctx, key)
		if err != nil {
			return err
		}
		if reply != nil {
			return reply.repeat(req)
		}
	}
	err := act()
	if err != nil || req.Response.StatusCode() >= fasthttp.StatusBadRequest || req.UserValue(onlyAsked{}) != nil {
		c.release(ctx, key.id)
		return err
	}
	c.keep(ctx, key, replyOf(req))
	return nil
}

// guard is once for a page that takes no sign-in.
func (c formClaims) guard(h handler) handler {
	return func(ctx context.Context, req *fasthttp.RequestCtx) error {
		return c.once(ctx, req, func() error { return h(ctx, req) })
	}
}

// repeatRedirect answers as once does, but never acts. It repeats no page, as that
// would show its content to whoever uses the browser next.
func (c formClaims) repeatRedirect(ctx context.Context, req *fasthttp.RequestCtx) (repeated bool, err error) {
	key, ok := replyKeyOf(req)
	if !ok {
		return false, nil
	}
	reply, err := c.await(ctx, key)
	if err != nil || reply == nil || reply.Location == "" {
		return false, err
	}
	return true, reply.repeat(req)
}

// lock waits until it has the claim on id. The caller must release it.
func (c formClaims) lock(ctx context.Context, id tenant.Hash) error {
	for {
		held, err := c.claim(ctx, id)
		if held || err != nil {
			return err
		}
		if err := pause(ctx); err != nil {
			return err
		}
	}
}

// await returns the reply of the request that has the claim, or nil once none has.
func (c formClaims) await(ctx context.Context, key replyKey) (*savedReply, error) {
	for {
		var sealed []byte
		var claimed bool
		err := c.calls.Do(ctx, func() (err error) {
			sealed, claimed, err = c.store.FormReply(ctx, key.id)
			return err
		})
		if err != nil || !claimed {
			return nil, err
		}
		if sealed != nil {
			return key.open(sealed)
		}
		if err := pause(ctx); err != nil {
			return nil, err
		}
	}
}

func (c formClaims) claim(ctx context.Context, id tenant.Hash) (held bool, err error) {
	err = c.calls.Do(ctx, func() (err error) {
		held, err = c.store.ClaimForm(ctx, id, claimLifetime)
		return err
	})
	return held, err
}

// keep saves a reply for repeats of its request. Like release, it also works after the
// request's time is up, and only logs a failure, which must not cost the visitor the reply.
func (c formClaims) keep(ctx context.Context, key replyKey, reply savedReply) {
	ctx = context.WithoutCancel(ctx)
	err := c.calls.Do(ctx, func() error { return c.store.KeepFormReply(ctx, key.id, key.seal(reply), replyLifetime) })
	if err != nil {
		slog.Warn("a form's reply cannot be repeated", "error", err)
	}
}

func (c formClaims) release(ctx context.Context, id tenant.Hash) {
	ctx = context.WithoutCancel(ctx)
	if err := c.calls.Do(ctx, func() error { return c.store.ReleaseForm(ctx, id) }); err != nil {
		slog.Warn("a form stays blocked until its claim expires", "error", err)
	}
}

// pause waits before the next look at a claim.
func pause(ctx context.Context) error {
	if err := pace.Sleep(ctx, claimPause); err != nil {
		return errStillWorking
	}
	return nil
}
