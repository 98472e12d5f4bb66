// Package auth signs people in, issues keys, and tells who is calling.
//
// There are three kinds of secret. A key is for a program, and lasts until it is revoked.
// A token is a JWT for a person, and lasts TokenLifetime. A refresh token buys the next
// token of the same sign-in. Keys and refresh tokens are stored as SHA-256 hashes, and
// passwords as Argon2id hashes.
//
// A token is trusted only to name a member and a sign-in. The member's role and status,
// and whether the sign-in has ended, are looked up in memory at each request, so a change
// applies to tokens already issued.
//
// An error meant for the caller is a *refusal.Error; any other is worth a retry. Only
// handler.go and routes.go know HTTP statuses.
package auth

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/directory"
	"sluice/internal/lib/limit"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// Config is what a Service needs.
type Config struct {
	Store *tenant.Store
	// Directory must be running for a change to reach credentials already in use.
	Directory *directory.Directory
	// OpenRegistration lets anyone register an organization. By default that takes
	// the set-up token.
	OpenRegistration bool
	// SSO, if not nil, turns on single sign-on.
	SSO *SSO

	// tuning is left at its defaults, except by tests.
	tuning tuning
}

// tuning is how long a Service waits, and how hard it makes a password to guess.
type tuning struct {
	// followEvery is how soon a sign-out or a new signing key in another process applies here.
	followEvery time.Duration
	// minReadGap bounds the queries that tokens with unknown key ids can cause.
	minReadGap time.Duration
	// rediscoverAfter bounds the requests to an identity provider that is down.
	rediscoverAfter time.Duration
	// cost is that of new password hashes.
	cost cost
}

func (t tuning) withDefaults() tuning {
	return tuning{
		followEvery:     cmp.Or(t.followEvery, time.Second),
		minReadGap:      cmp.Or(t.minReadGap, 200*time.Millisecond),
		rediscoverAfter: cmp.Or(t.rediscoverAfter, time.Second),
		cost:            cmp.Or(t.cost, defaultCost),
	}
}

// Service checks and issues credentials. It is safe for concurrent use.
type Service struct {
	store            *tenant.Store
	directory        *directory.Directory
	openRegistration bool
	followEvery      time.Duration
	tokens           *tokens
	passwords        *passwords
	// queries bounds the work in Postgres that a caller can cause without a credential
	// or without a password.
	queries  *limit.Limiter
	provider *provider
	// setUp remembers that there is a SuperAdmin, since the last one cannot go.
	setUp atomic.Bool
}

// New loads the signing keys from Postgres, and makes the first if there is none.
// A server must also call Run.
func New(ctx context.Context, c Config) (*Service, error) {
	if c.Store == nil || c.Directory == nil {
		return nil, errors.New("auth needs a Store and a Directory")
	}
	tuning := c.tuning.withDefaults()
	tokens, err := loadTokens(ctx, c.Store, tuning.minReadGap)
	if err != nil {
		return nil, err
	}
	s := &Service{
		store:            c.Store,
		directory:        c.Directory,
		openRegistration: c.OpenRegistration,
		followEvery:      tuning.followEvery,
		tokens:           tokens,
		passwords:        newPasswords(c.Store, tuning.cost),
		queries:          newLimiter(2),
	}
	if c.SSO != nil {
		s.provider = newProvider(*c.SSO, tuning.rediscoverAfter)
	}
	return s, nil
}

var (
	errNoCredential = refusal.New(refusal.Unauthenticated, "missing_credential",
		"send the header Authorization: Bearer, followed by a token or a key")
	errRefreshUsed = refusal.New(refusal.Unauthenticated, "invalid_credential",
		"this is a refresh token; exchange it for a token at POST /api/auth/refresh")
)

// Authenticate returns the scope of a key or a token, or a refusal. One that
// has been seen before costs a SHA-256 and no allocation. bearer is not kept.
func (s *Service) Authenticate(bearer []byte) (*tenant.Scope, error) {
	switch {
	case len(bearer) == 0:
		return nil, errNoCredential
	case bytes.HasPrefix(bearer, []byte(keyPrefix)):
		return s.directory.KeyScope(context.Background(), sha256.Sum256(bearer))
	case bytes.HasPrefix(bearer, []byte(refreshPrefix)):
		return nil, errRefreshUsed
	}
	v, err := s.tokens.verify(bearer)
	ended := errors.Is(err, tenant.ErrSignInEnded)
	if err != nil && !ended {
		return nil, err
	}
	// Deactivating a member also ends their sign-ins, and is the better explanation.
	scope, err := s.directory.TokenScope(context.Background(), v.memberID)
	if err != nil {
		return nil, err
	}
	if ended {
		return nil, tenant.ErrSignInEnded
	}
	return scope, nil
}

// FromRequest authenticates the request's Authorization header.
func (s *Service) FromRequest(ctx *fasthttp.RequestCtx) (*tenant.Scope, error) {
	return s.Authenticate(bearerOf(ctx))
}

func bearerOf(ctx *fasthttp.RequestCtx) []byte {
	const scheme = "Bearer "
	header := ctx.Request.Header.Peek(fasthttp.HeaderAuthorization)
	if len(header) < len(scheme) || !bytes.EqualFold(header[:len(scheme)], []byte(scheme)) {
		return nil
	}
	return bytes.TrimSpace(header[len(scheme):])
}
