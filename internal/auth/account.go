package auth

import (
	"cmp"
	"context"
	"strings"

	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// Caller is a person with a token, and the sign-in that the token belongs to.
type Caller struct {
	*tenant.Scope
	signIn string
}

var (
	errNotAPerson    = refusal.New(refusal.Forbidden, "forbidden", "this route takes a token, not a key")
	errWrongPassword = refusal.OfField(refusal.Forbidden, "wrong_password", "currentPassword", "is wrong")
)

// Caller is Authenticate for what a person does to their own account. A key is refused.
func (s *Service) Caller(token []byte) (Caller, error) {
	scope, err := s.Authenticate(token)
	if err != nil {
		return Caller{}, err
	}
	if scope.Kind != tenant.Token {
		return Caller{}, errNotAPerson
	}
	v, err := s.tokens.verify(token)
	return Caller{Scope: scope, signIn: v.signIn}, err
}

// Organizations lists the caller's organization, and those to which they may switch.
func (s *Service) Organizations(ctx context.Context, c Caller) ([]tenant.Membership, error) {
	return s.store.Memberships(ctx, c.Scope, c.signIn)
}

// Switch moves the caller's sign-in to another organization of their account. It
// uses up the sign-in's refresh token, as Refresh does.
func (s *Service) Switch(ctx context.Context, c Caller, organizationID string) (g Grant, err error) {
	organizationID = strings.TrimSpace(organizationID)
	if organizationID == "" {
		return Grant{}, refusal.MissingField("organizationId")
	}
	err = s.queries.Do(ctx, func() error {
		next, hash := newSecret(refreshPrefix)
		scope, err := s.store.Switch(ctx, c.Scope, c.signIn, organizationID, hash)
		if err != nil {
			return err
		}
		g, err = s.renew(scope, c.signIn, next)
		return err
	})
	return g, err
}

// HasPassword is false for a caller who came by single sign-on.
func (s *Service) HasPassword(ctx context.Context, c Caller) (bool, error) {
	account, err := s.store.AccountOf(ctx, c.Scope, c.signIn)
	if refusal.Is(err) {
		return false, nil
	}
	return account.PasswordHash != "", err
}

// provePassword returns the caller's account, if that is its password.
func (s *Service) provePassword(ctx context.Context, c Caller, password string) (account tenant.Account, err error) {
	err = s.queries.Do(ctx, func() error {
		account, err = s.store.AccountOf(ctx, c.Scope, c.signIn)
		return err
	})
	if err != nil {
		return account, err
	}
	return account, s.passwords.check(ctx, password, account, c.Org.ID, errWrongPassword)
}

// ChangePassword ends the account's other sign-ins, in every organization.
func (s *Service) ChangePassword(ctx context.Context, c Caller, currentPassword, newPassword string) error {
	err := cmp.Or(checkPasswordField("currentPassword", currentPassword, 1), checkPasswordField("newPassword", newPassword, minPasswordChars))
	if err != nil {
		return err
	}
	account, err := s.provePassword(ctx, c, currentPassword)
	if err != nil {
		return err
	}
	hash, err := s.passwords.hash(ctx, newPassword)
	if err != nil {
		return err
	}
	if err := s.store.ChangePassword(ctx, c.Scope, c.signIn, account, hash); err != nil {
		return err
	}
	_ = s.tokens.catchUp(0) // the change is made, and Run will catch up if this fails
	return nil
}

// ResetPassword is for the operator. It ends all of the account's sign-ins, and
// returns the organizations that the new password opens.
func (s *Service) ResetPassword(ctx context.Context, email, password string) ([]tenant.Membership, error) {
	if err := cmp.Or(valid.Email(&email), checkPassword(password, minPasswordChars)); err != nil {
		return nil, err
	}
	account, err := s.account(ctx, email)
	if err != nil {
		return nil, err
	}
	if account.ID == "" {
		return nil, refusal.New(refusal.NotFound, "not_found",
			"no account has the email %q; give the one that the person logs in with, which an admin's edit does not change", email)
	}
	hash, err := s.passwords.hash(ctx, password)
	if err != nil {
		return nil, err
	}
	return s.store.ResetPassword(ctx, account, hash)
}
