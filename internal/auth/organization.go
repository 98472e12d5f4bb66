package auth

import (
	"cmp"
	"context"
	"errors"

	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// NewOrganization is an organization to create, and its first admin.
type NewOrganization struct {
	OrganizationName string `json:"organizationName"`
	Email            string `json:"email"`
	Name             string `json:"name"`
	// Password must be the account's, if Email already has one.
	Password string `json:"password"`
	// Timezone is an IANA name. The default is UTC.
	Timezone string `json:"timezone"`
	// Sample marks the organization's data as made up.
	Sample bool `json:"-"`
}

var errAccountPassword = refusal.New(refusal.Unauthenticated, "account_exists",
	"this email already has an account; give that account's password, or use another email")

// CreateOrganization makes an organization with a default project, an ingest key
// and an Admin, whether or not registration is open.
func (s *Service) CreateOrganization(ctx context.Context, o NewOrganization) (Grant, error) {
	return s.createOrganization(ctx, o, tenant.Signup{ByOperator: true})
}

// SetupToken returns a new token with which to register the first SuperAdmin, or
// "" once there is one. It cannot be read again.
func (s *Service) SetupToken(ctx context.Context) (string, error) {
	token, hash := newSecret(setupPrefix)
	if added, err := s.store.AddSetupToken(ctx, hash); !added {
		return "", err
	}
	return token, nil
}

// Registration says on what terms a visitor may call Register.
type Registration struct {
	// AwaitsSetup holds until the set-up token has made a SuperAdmin.
	AwaitsSetup bool
	// Open lets anyone register without that token.
	Open bool
}

// Registration returns the present terms. Open is right even with an error.
func (s *Service) Registration(ctx context.Context) (Registration, error) {
	r := Registration{Open: s.openRegistration}
	if s.setUp.Load() {
		return r, nil
	}
	err := s.queries.Do(ctx, func() (err error) {
		r.AwaitsSetup, err = s.store.AwaitsSetup(ctx)
		return err
	})
	if err == nil && !r.AwaitsSetup {
		s.setUp.Store(true)
	}
	return r, err
}

var errClosed = refusal.New(refusal.Forbidden, "registration_closed",
	"registration is closed; give the setupToken that a new server prints, or have the operator run sluice org create or pass --open-registration")

// Register is CreateOrganization for a visitor. With the set-up token it makes the
// first SuperAdmin, and without one it needs open registration.
func (s *Service) Register(ctx context.Context, o NewOrganization, setupToken string) (Grant, error) {
	var signup tenant.Signup
	if setupToken != "" {
		// Check it first, or a closed server would tell which addresses have accounts.
		signup.SetupToken = new(hashSecret(setupToken))
		if err := s.queries.Do(ctx, func() error { return s.store.CheckSetupToken(ctx, *signup.SetupToken) }); err != nil {
			return Grant{}, err
		}
	} else if !s.openRegistration {
		return Grant{}, errClosed
	}
	return s.createOrganization(ctx, o, signup)
}

// createOrganization validates o and creates it. signup says only on whose authority, and
// is filled in here.
func (s *Service) createOrganization(ctx context.Context, o NewOrganization, signup tenant.Signup) (Grant, error) {
	err := cmp.Or(
		valid.RequiredText("organizationName", &o.OrganizationName),
		valid.Email(&o.Email),
		valid.RequiredText("name", &o.Name),
		checkPassword(o.Password, minPasswordChars),
		tenant.CheckTimezone(&o.Timezone),
	)
	if err != nil {
		return Grant{}, err
	}
	apiKey, key := NewKey()
	refreshToken, refreshHash := newSecret(refreshPrefix)
	signup.OrganizationName = o.OrganizationName
	signup.Timezone = o.Timezone
	signup.Sample = o.Sample
	signup.Email = o.Email
	signup.Name = o.Name
	signup.Key = key
	signup.RefreshToken = refreshHash
	scope, err := s.signUp(ctx, signup, o.Password)
	if errors.Is(err, tenant.ErrAccountExists) {
		// A concurrent request made the account, so now its password must match.
		scope, err = s.signUp(ctx, signup, o.Password)
	}
	if err != nil {
		return Grant{}, err
	}
	return s.grant(scope, refreshToken, apiKey)
}

// signUp creates the organization once. It sets the password of a new account, and only
// checks that of an existing one.
func (s *Service) signUp(ctx context.Context, signup tenant.Signup, password string) (*tenant.Scope, error) {
	account, err := s.account(ctx, signup.Email)
	if err != nil {
		return nil, err
	}
	if account.ID == "" {
		account.PasswordHash, err = s.passwords.hash(ctx, password)
	} else {
		err = s.passwords.check(ctx, password, account, "", errAccountPassword)
	}
	if err != nil {
		return nil, err
	}
	signup.Account = account
	return s.store.CreateOrganization(ctx, signup)
}
