package auth

import (
	"context"

	"sluice/internal/lib/valid"
)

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

// Invitation is what the holder of an invitation may know before accepting it.
type Invitation struct{ Email, OrganizationName string }

// Invitation describes an invitation without using it up, or gives a 401.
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
