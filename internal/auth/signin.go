package auth

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"sluice/internal/event"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// Grant is what signing in yields. Only a new organization's has an APIKey.
type Grant struct {
	OrganizationID string `json:"organizationId"`
	UserID         string `json:"userId"`
	Token          string `json:"token"`
	RefreshToken   string `json:"refreshToken"`
	APIKey         string `json:"apiKey,omitempty"`
}

var errLogin = refusal.New(refusal.Unauthenticated, "invalid_login", "the email or the password is wrong")

// grant is for a sign-in that has just begun with refreshToken.
func (s *Service) grant(scope *tenant.Scope, refreshToken, apiKey string) (Grant, error) {
	g, err := s.renew(scope, tenant.SignInID(hashSecret(refreshToken)), refreshToken)
	g.APIKey = apiKey
	return g, err
}

// renew issues a new token for a sign-in.
func (s *Service) renew(scope *tenant.Scope, signIn, refreshToken string) (Grant, error) {
	token, err := s.tokens.issue(scope, signIn, time.Now())
	if err != nil {
		return Grant{}, fmt.Errorf("sign a token: %w", err)
	}
	return Grant{OrganizationID: scope.Org.ID, UserID: scope.Member.ID, Token: token, RefreshToken: refreshToken}, nil
}

// account looks up an address for a caller who has proved nothing yet. If the address
// has no account, ID is empty.
func (s *Service) account(ctx context.Context, email string) (a tenant.Account, err error) {
	if err := s.passwords.throttle.stillRefused(bucketKey("client", clientOf(ctx), "")); err != nil {
		return a, err
	}
	err = s.queries.Do(ctx, func() error {
		a, err = s.store.Account(ctx, event.FoldName(email))
		return err
	})
	return a, err
}

// Login signs in to an organization, by default the first that the account joined.
// An unknown address gets the same answer as a wrong password, after the same work.
func (s *Service) Login(ctx context.Context, email, password, organizationID string) (Grant, error) {
	if err := cmp.Or(valid.RequiredText("email", &email), checkPassword(password, 1)); err != nil {
		return Grant{}, err
	}
	account, err := s.account(ctx, email)
	if err != nil {
		return Grant{}, err
	}
	organizationID = strings.TrimSpace(organizationID)
	if err := s.passwords.check(ctx, password, account, organizationID, errLogin); err != nil {
		return Grant{}, err
	}
	refreshToken, hash := newSecret(refreshPrefix)
	scope, err := s.store.SignIn(ctx, account, organizationID, hash)
	if err != nil {
		return Grant{}, err
	}
	return s.grant(scope, refreshToken, "")
}

// Refresh exchanges a refresh token for a new Grant. Each works once: a second
// use, even a concurrent one, ends its sign-in.
func (s *Service) Refresh(ctx context.Context, refreshToken string) (Grant, error) {
	return s.rotate(ctx, refreshToken, 0)
}

// browserGrace covers the requests that a browser sent before it had the new cookie.
const browserGrace = 10 * time.Second

// RefreshBrowser is Refresh for a cookie. Tabs that wake together all send the same
// one, perhaps to different processes, so it works again for a moment.
func (s *Service) RefreshBrowser(ctx context.Context, refreshToken string) (Grant, error) {
	return s.rotate(ctx, refreshToken, browserGrace)
}

func (s *Service) rotate(ctx context.Context, refreshToken string, grace time.Duration) (g Grant, err error) {
	if refreshToken == "" {
		return Grant{}, refusal.MissingField("refreshToken")
	}
	err = s.queries.Do(ctx, func() error {
		next, hash := newSecret(refreshPrefix)
		scope, signIn, err := s.store.Rotate(ctx, hashSecret(refreshToken), hash, grace)
		if err != nil {
			if signIn != "" { // the token was reused, which has ended its sign-in
				s.tokens.end(signIn)
			}
			return err
		}
		g, err = s.renew(scope, signIn, next)
		return err
	})
	return g, err
}

// Logout ends the sign-in that a refresh token belongs to, and so its tokens. An
// unknown one is not an error.
func (s *Service) Logout(ctx context.Context, refreshToken string) error {
	return s.queries.Do(ctx, func() error {
		signIn, err := s.store.SignInOf(ctx, hashSecret(refreshToken))
		if err != nil || signIn == "" {
			return err
		}
		return s.LogoutCaller(ctx, Caller{signIn: signIn})
	})
}

// LogoutCaller ends the caller's sign-in.
func (s *Service) LogoutCaller(ctx context.Context, c Caller) error {
	if err := s.store.SignOut(ctx, c.signIn); err != nil {
		return err
	}
	s.tokens.end(c.signIn)
	return nil
}

// LogoutEveryone is for the operator. It ends every sign-in, and returns how many.
func (s *Service) LogoutEveryone(ctx context.Context) (int64, error) {
	return s.store.SignOutEveryone(ctx)
}
