// Package auth signs people in, issues keys, and tells who is calling.
//
// Passwords are stored as Argon2id hashes, and keys and refresh tokens as SHA-256
// hashes. A token only names a member and a sign-in: the member's role and status,
// and whether the sign-in has ended, are looked up in memory at each request, so a
// change applies to tokens already issued.
// An error meant for the caller is a *refusal.Error; any other is worth a retry.
package auth

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"sync/atomic"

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
}

// Service is safe for concurrent use.
type Service struct {
	store            *tenant.Store
	directory        *directory.Directory
	openRegistration bool
	tokens           *tokens
	passwords        *passwords
	// queries is for the work in Postgres that takes no credential, or no password.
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
	tokens, err := loadTokens(ctx, c.Store)
	if err != nil {
		return nil, err
	}
	s := &Service{
		store: c.Store, directory: c.Directory, openRegistration: c.OpenRegistration,
		tokens: tokens, passwords: newPasswords(c.Store), queries: newLimiter(2),
	}
	if c.SSO != nil {
		s.provider = newProvider(*c.SSO)
	}
	return s, nil
}

var (
	errNoCredential = refusal.New(refusal.Unauthenticated, "missing_credential", "send the header Authorization: Bearer, followed by a token or a key")
	errRefreshUsed  = refusal.New(refusal.Unauthenticated, "invalid_credential", "this is a refresh token; exchange it for a token at POST /api/auth/refresh")
)

// Authenticate returns the scope of a key or a token, or a 401 or 403. One that
// has been seen before costs a SHA-256 and no allocation. bearer is not kept.
func (s *Service) Authenticate(bearer []byte) (*tenant.Scope, error) {
	switch {
	case len(bearer) == 0:
		return nil, errNoCredential
	case bytes.HasPrefix(bearer, []byte(keyMark)):
		return s.directory.KeyScope(context.Background(), sha256.Sum256(bearer))
	case bytes.HasPrefix(bearer, []byte(refreshMark)):
		return nil, errRefreshUsed
	}
	v, err := s.tokens.verify(bearer)
	if err != nil && !errors.Is(err, tenant.ErrSignInEnded) {
		return nil, err
	}
	// Deactivating a member also ends their sign-ins, and is the better explanation.
	scope, refusal := s.directory.TokenScope(context.Background(), v.memberID)
	if err := cmp.Or(refusal, err); err != nil {
		return nil, err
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
