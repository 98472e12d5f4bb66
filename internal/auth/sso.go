package auth

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"sluice/internal/lib/limit"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// Single sign-on is OpenID Connect's authorization code flow, with PKCE. BeginSSO makes a
// secret for the browser to keep in a cookie, and sends the browser to the provider.
// FinishSSO checks that the reply belongs to that secret, exchanges its code for an ID
// token, and turns the token's claims into a tenant.Identity. The server stores nothing
// in between.

// The pages that begin and finish single sign-on.
const (
	SSOPath         = "/login/sso"
	SSOCallbackPath = "/login/sso/callback"
)

// providerTimeout bounds each request to the provider.
const providerTimeout = 8 * time.Second

// SSO sets up single sign-on with an OpenID Connect provider.
type SSO struct {
	// Issuer is exactly what the provider's tokens say. ClientSecret is empty for a public client.
	Issuer, ClientID, ClientSecret string
	// PublicURL is where browsers reach Sluice, without a path.
	PublicURL string
	// OrganizationID is the one organization that the provider's people join.
	OrganizationID string
	// Scopes are asked for beside openid.
	Scopes []string
	// GroupsClaim is a claim's name, or a path like realm_access.roles.
	GroupsClaim string
	// Roles give groups their roles. Without any, roles are left to the Admins.
	Roles []GroupRole
	// DefaultRole is for someone in none of those groups. If empty, they are refused.
	DefaultRole string
	// TrustEmail takes an address as the person's even if the provider has not verified it.
	TrustEmail bool
	// AllowedDomains, in lower case, are the only ones whose people may sign in. See Warning for none.
	AllowedDomains []string
}

// GroupRole gives the members of a group a role, by its name.
type GroupRole struct{ Group, Role string }

var (
	errNoSSO    = refusal.New(refusal.NotFound, "not_found", "single sign-on is not set up on this server")
	errSSOState = refusal.New(refusal.Invalid, "sso_state", "this sign-in was not begun in this browser, or took too long; try again")
	errProvider = &refusal.Error{
		Kind: refusal.Unavailable, Code: "sso_unavailable", RetryAfter: 5,
		Detail: "the identity provider is not answering as it should; try again, or ask the operator to read the server's log",
	}
	errSSORefused = refusal.New(refusal.Unauthenticated, "sso_refused",
		"the identity provider did not confirm this sign-in; try again, or ask the operator to read the server's log")
)

// provider is the identity provider. It is not contacted until the first sign-in, so
// Sluice can start while it is down.
type provider struct {
	SSO
	client          *http.Client
	calls           *limit.Limiter
	rediscoverAfter time.Duration

	mu       sync.Mutex
	found    *oidc.Provider
	failedAt time.Time
}

func newProvider(c SSO, rediscoverAfter time.Duration) *provider {
	return &provider{SSO: c, client: &http.Client{Timeout: providerTimeout}, calls: newLimiter(8), rediscoverAfter: rediscoverAfter}
}

// discover reads the provider's configuration, once.
func (p *provider) discover(ctx context.Context) (*oidc.Provider, *oauth2.Config, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.found == nil && time.Since(p.failedAt) > p.rediscoverAfter {
		var err error
		p.found, err = oidc.NewProvider(oidc.ClientContext(ctx, p.client), p.Issuer)
		if err != nil {
			p.failedAt = time.Now()
			p.log("read the provider's configuration", err)
		}
	}
	if p.found == nil {
		return nil, nil, errProvider
	}
	scopes := slices.DeleteFunc(slices.Clone(p.Scopes), func(s string) bool { return s == oidc.ScopeOpenID })
	return p.found, &oauth2.Config{
		ClientID: p.ClientID, ClientSecret: p.ClientSecret, Endpoint: p.found.Endpoint(),
		RedirectURL: p.PublicURL + SSOCallbackPath, Scopes: slices.Insert(scopes, 0, oidc.ScopeOpenID),
	}, nil
}

// log hides secrets, which a provider may quote in its error.
func (p *provider) log(step string, err error, secrets ...string) {
	text := err.Error()
	for _, secret := range append(secrets, p.ClientSecret) {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "[hidden]")
		}
	}
	slog.Warn("single sign-on failed", "step", step, "error", fmt.Sprintf("%.600s", text))
}

// SSOLink is where a browser begins single sign-on, or "" if that is not set up. It
// is absolute, as the cookie set there must come back to the public address.
func (s *Service) SSOLink() string {
	if s.provider == nil {
		return ""
	}
	return s.provider.PublicURL + SSOPath
}

// derive makes the state and the nonce from the PKCE verifier. So one cookie binds
// all three to a browser, and any process can finish what another began.
func derive(purpose, verifier string) string {
	sum := sha256.Sum256([]byte(purpose + " " + verifier))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// BeginSSO returns the provider's page to send a browser to, and a secret that the
// browser must keep for FinishSSO.
func (s *Service) BeginSSO(ctx context.Context) (url, secret string, err error) {
	return s.begin(ctx, "")
}

func (s *Service) begin(ctx context.Context, prefix string) (url, secret string, err error) {
	if s.provider == nil {
		return "", "", errNoSSO
	}
	_, config, err := s.provider.discover(ctx)
	if err != nil {
		return "", "", err
	}
	secret = prefix + oauth2.GenerateVerifier()
	url = config.AuthCodeURL(derive("state", secret), oauth2.S256ChallengeOption(secret), oidc.Nonce(derive("nonce", secret)))
	return url, secret, nil
}

// SSOReply is the query with which the provider sends a browser back.
type SSOReply struct{ State, Code, Error, ErrorDescription string }

// identify returns the person for whom the provider vouches, if the reply is to this browser.
func (s *Service) identify(ctx context.Context, secret string, r SSOReply) (identity tenant.Identity, err error) {
	switch {
	case s.provider == nil:
		return identity, errNoSSO
	case secret == "" || subtle.ConstantTimeCompare([]byte(r.State), []byte(derive("state", secret))) != 1:
		return identity, errSSOState
	case r.Error != "" || r.Code == "":
		return identity, refusal.New(refusal.Unauthenticated, "sso_refused",
			"the identity provider refused: %.300s", strings.TrimSpace(r.Error+" "+r.ErrorDescription))
	}
	err = s.provider.calls.Do(ctx, func() error {
		identity, err = s.provider.redeem(ctx, secret, r.Code)
		return err
	})
	return identity, err
}

// FinishSSO signs in the person for whom the provider vouches.
func (s *Service) FinishSSO(ctx context.Context, secret string, r SSOReply) (Grant, error) {
	identity, err := s.identify(ctx, secret, r)
	if err != nil {
		return Grant{}, err
	}
	var scope *tenant.Scope
	refreshToken, hash := newSecret(refreshPrefix)
	err = s.queries.Do(ctx, func() error {
		scope, err = s.store.SignInIdentity(ctx, identity, hash)
		return err
	})
	if err != nil {
		return Grant{}, err
	}
	_ = s.directory.Sync(ctx) // so that the first page shows a new role; Run will catch up if this fails
	return s.grant(scope, refreshToken, "")
}

// redeem exchanges a code for the provider's word on who this is.
func (p *provider) redeem(ctx context.Context, secret, code string) (none tenant.Identity, err error) {
	found, config, err := p.discover(ctx)
	if err != nil {
		return none, err
	}
	ctx = oidc.ClientContext(ctx, p.client)
	token, err := config.Exchange(ctx, code, oauth2.VerifierOption(secret))
	if err != nil {
		p.log("exchange the code", err, secret, code)
		if e, ok := errors.AsType[*oauth2.RetrieveError](err); ok && e.Response.StatusCode < http.StatusInternalServerError {
			return none, errSSORefused
		}
		return none, errProvider
	}
	subject, claims, err := p.verify(ctx, found, token, derive("nonce", secret))
	if err != nil {
		p.log("verify the ID token", err)
		return none, errSSORefused
	}
	if p.needsUserInfo(claims) && found.UserInfoEndpoint() != "" {
		// A failure here fails the sign-in. Going on without these claims could demote
		// someone, or part them from their history.
		more, err := userInfo(ctx, found, token, subject)
		if err != nil {
			p.log("read userinfo", err, token.AccessToken)
			return none, errProvider
		}
		claims.complete(more)
	}
	return p.identity(subject, claims)
}

func (p *provider) verify(
	ctx context.Context, found *oidc.Provider, token *oauth2.Token, nonce string,
) (subject string, claims providerClaims, err error) {
	raw, _ := token.Extra("id_token").(string)
	id, err := found.Verifier(&oidc.Config{ClientID: p.ClientID}).Verify(ctx, raw)
	if err != nil {
		return "", nil, err
	}
	if err := id.Claims(&claims); err != nil {
		return "", nil, err
	}
	switch party := claims.text("azp"); {
	case id.Nonce != nonce:
		return "", nil, errors.New("its nonce is not this browser's")
	case party != "" && party != p.ClientID:
		return "", nil, fmt.Errorf("it was issued to the client %q", party)
	case id.Subject == "" || len(id.Subject) > 255 || strings.ContainsRune(id.Subject, 0):
		return "", nil, errors.New("its subject is not 1 to 255 bytes of text")
	}
	return id.Subject, claims, nil
}

func userInfo(ctx context.Context, found *oidc.Provider, token *oauth2.Token, subject string) (claims providerClaims, err error) {
	info, err := found.UserInfo(ctx, oauth2.StaticTokenSource(token))
	if err != nil {
		return nil, err
	}
	if info.Subject != subject {
		return nil, errors.New("it tells of another subject than the ID token")
	}
	err = info.Claims(&claims)
	return claims, err
}
