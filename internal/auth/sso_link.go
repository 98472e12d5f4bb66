package auth

import (
	"context"
	"strings"

	"sluice/internal/tenant"
)

// linkPrefix begins the secret of a visit to the provider that is for linking. The
// state is derived from the secret, so one kind of visit cannot pass for the other.
const linkPrefix = "link."

// IsLink reports whether a secret is for OfferLink, and not for FinishSSO.
func IsLink(secret string) bool { return strings.HasPrefix(secret, linkPrefix) }

// HasSSO reports whether the provider signs people in to the scope's organization.
func (s *Service) HasSSO(scope *tenant.Scope) bool {
	return s.provider != nil && strings.EqualFold(s.provider.OrganizationID, scope.Org.ID)
}

// BeginLink is BeginSSO for a person who is signed in with their password.
func (s *Service) BeginLink(ctx context.Context) (url, secret string, err error) {
	return s.begin(ctx, linkPrefix)
}

// OfferLink keeps the identity for which the provider vouches, and links nothing.
// Any site can send a browser to the provider, and someone else may be signed in there.
func (s *Service) OfferLink(ctx context.Context, c Caller, secret string, r SSOReply) error {
	identity, err := s.identify(ctx, secret, r)
	if err != nil {
		return err
	}
	return s.store.OfferLink(ctx, c.Scope, c.signIn, identity)
}

// LinkOffer returns what waits for the caller to confirm.
func (s *Service) LinkOffer(ctx context.Context, c Caller) (tenant.LinkOffer, error) {
	return s.store.LinkOffer(ctx, c.Scope, c.signIn)
}

// Link confirms the offer with that subject. It asks for the password, because otherwise
// whoever found a browser signed in could give themselves a way back in.
func (s *Service) Link(ctx context.Context, c Caller, subject, currentPassword string) error {
	if err := checkPasswordField("currentPassword", currentPassword, 1); err != nil {
		return err
	}
	account, err := s.provePassword(ctx, c, currentPassword)
	if err != nil {
		return err
	}
	if err := s.store.Link(ctx, c.Scope, c.signIn, account, subject); err != nil {
		return err
	}
	// The change is made, and both follow Postgres by themselves if this fails.
	_ = s.directory.Sync(ctx)
	_ = s.tokens.catchUp(0)
	return nil
}

// Unlink takes single sign-on from the caller's account, and ends the sign-ins made with it.
func (s *Service) Unlink(ctx context.Context, c Caller) error {
	if err := s.store.Unlink(ctx, c.Scope, c.signIn); err != nil {
		return err
	}
	_ = s.tokens.catchUp(0) // the change is made, and Run will catch up if this fails
	return nil
}
