package admin

import (
	"context"
	"strings"

	"sluice/internal/auth"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// KeyFilter narrows a list of keys.
type KeyFilter struct {
	// Scope is ingest, read or device. The default is the first two, which a
	// fleet's keys would bury.
	Scope     string
	ProjectID string
}

// Keys lists the organization's keys, revoked ones included.
func (s *Service) Keys(ctx context.Context, scope *tenant.Scope, f KeyFilter, page paging.Page) (*paging.List[tenant.KeyInfo], error) {
	if err := scope.Require(tenant.ManageKeys); err != nil {
		return nil, err
	}
	scopes := []string{"ingest", "read"}
	switch wanted := strings.ToLower(f.Scope); wanted {
	case "":
	case "ingest", "read", "device":
		scopes = []string{wanted}
	default:
		return nil, refusal.InvalidParameter("scope %.64q is not ingest, read or device", f.Scope)
	}
	project, err := s.projectOr(ctx, scope, f.ProjectID, 0)
	if err != nil {
		return nil, err
	}
	return s.store.Keys(ctx, scope, scopes, project, page)
}

// NewKey is a key to make.
type NewKey struct {
	Name string `json:"name"`
	// Scope is ingest or read.
	Scope string `json:"scope"`
	// ProjectID is by default that of the default project.
	ProjectID string `json:"projectId"`
}

// IssuedKey is a new key with its secret, which cannot be read again.
type IssuedKey struct {
	tenant.KeyInfo
	APIKey string `json:"apiKey"`
}

// CreateKey makes a key that can do no more than the caller.
func (s *Service) CreateKey(ctx context.Context, scope *tenant.Scope, in NewKey) (k IssuedKey, err error) {
	if err := scope.Require(tenant.ManageKeys); err != nil {
		return k, err
	}
	if err := valid.RequiredText("name", &in.Name); err != nil {
		return k, err
	}
	if err := valid.RequiredText("scope", &in.Scope); err != nil {
		return k, err
	}
	if err := valid.OptionalText("projectId", &in.ProjectID); err != nil {
		return k, err
	}
	keyScope := strings.ToLower(in.Scope)
	if keyPowers[keyScope] == nil {
		return k, refusal.BadValue("scope", "%q is not ingest or read; a device gets its key from POST /api/devices/register", in.Scope)
	}
	if err := MayCreateKey(scope, keyScope); err != nil {
		return k, err
	}
	project, err := s.projectOr(ctx, scope, in.ProjectID, scope.Project)
	if err != nil {
		return k, err
	}
	secret, key := auth.NewKey()
	info, err := s.store.CreateKey(ctx, scope, in.Name, keyScope, project, key)
	if err != nil {
		return k, err
	}
	return IssuedKey{KeyInfo: info, APIKey: secret}, s.applied(ctx, nil)
}

// RevokeKey ends a key. Doing so again changes nothing.
func (s *Service) RevokeKey(ctx context.Context, scope *tenant.Scope, id string) error {
	if err := scope.Require(tenant.ManageKeys); err != nil {
		return err
	}
	return s.applied(ctx, s.store.RevokeKey(ctx, scope, id))
}
