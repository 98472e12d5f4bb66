package auth

import (
	"cmp"
	"context"
	"errors"

	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

const invitePrefix = "sli_"

var errInviteePassword = refusal.New(refusal.Unauthenticated, "account_exists",
	"the invited email already has an account; give that account's password")

// NewInviteToken returns a token for Accept, and the hash to keep of it.
func NewInviteToken() (string, tenant.Hash) { return newSecret(invitePrefix) }

// Invitation is what the holder of an invitation may know before accepting it.
type Invitation struct{ Email, OrganizationName string }

// Invitation describes an invitation without using it up.
func (s *Service) Invitation(ctx context.Context, inviteToken string) (i Invitation, err error) {
	if err := valid.RequiredText("inviteToken", &inviteToken); err != nil {
		return i, err
	}
	err = s.queries.Do(ctx, func() error {
		found, err := s.store.Invitation(ctx, hashSecret(inviteToken))
		if err != nil {
			return err
		}
		i.Email = found.Email
		i.OrganizationName, err = s.store.InvitingOrganization(ctx, found)
		return err
	})
	return i, err
}

// Accept uses up an invitation and signs its member in. If the invited address has
// an account, password must be that account's; otherwise it becomes the new one's.
func (s *Service) Accept(ctx context.Context, inviteToken, password string) (Grant, error) {
	if err := cmp.Or(valid.RequiredText("inviteToken", &inviteToken), checkPassword(password, 1)); err != nil {
		return Grant{}, err
	}
	var invitation *tenant.Invitation
	err := s.queries.Do(ctx, func() (err error) {
		invitation, err = s.store.Invitation(ctx, hashSecret(inviteToken))
		return err
	})
	if err != nil {
		return Grant{}, err
	}
	grant, err := s.accept(ctx, invitation, password)
	if errors.Is(err, tenant.ErrAccountExists) {
		// A concurrent request made the account, so now its password must match.
		return s.accept(ctx, invitation, password)
	}
	return grant, err
}

func (s *Service) accept(ctx context.Context, invitation *tenant.Invitation, password string) (Grant, error) {
	account, err := s.account(ctx, invitation.Email)
	if err != nil {
		return Grant{}, err
	}
	if account.ID == "" {
		if err := checkPassword(password, minPasswordChars); err != nil {
			return Grant{}, err
		}
		account.PasswordHash, err = s.passwords.hash(ctx, password)
	} else {
		// This is not a login, so a wrong password is counted but not audited: that takes the ID.
		err = s.passwords.check(ctx, password, tenant.Account{PasswordHash: account.PasswordHash}, "", errInviteePassword)
	}
	if err != nil {
		return Grant{}, err
	}
	refreshToken, hash := newSecret(refreshPrefix)
	scope, err := s.store.Accept(ctx, invitation, account, hash)
	if err != nil {
		return Grant{}, err
	}
	return s.grant(scope, refreshToken, "")
}
