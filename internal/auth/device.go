package auth

import (
	"cmp"
	"context"
	"log/slog"

	"sluice/internal/event"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// NewDevice is a device to register. With a token, UserID defaults to the caller.
type NewDevice struct {
	Name         string `json:"name"`
	Type         string `json:"type"`
	AgentVersion string `json:"agentVersion"`
	Fingerprint  string `json:"fingerprint"`
	UserID       string `json:"userId"`
}

// DeviceGrant is a registered device, with a key that cannot be read again.
type DeviceGrant struct {
	DeviceID string `json:"deviceId"`
	APIKey   string `json:"apiKey"`
	UserID   string `json:"userId"`
}

func mayEnroll(scope *tenant.Scope) error {
	if scope.Kind != tenant.Token && scope.Kind != tenant.IngestKey {
		return refusal.New(refusal.Forbidden, "forbidden", "registering a device takes a token, or an organization key and userId")
	}
	return nil
}

// RegisterDevice gives a user a device with a key of its own. If the user has registered
// the same fingerprint before, that device stays and its key is replaced.
func (s *Service) RegisterDevice(ctx context.Context, scope *tenant.Scope, d NewDevice) (DeviceGrant, error) {
	if scope.Kind == tenant.Token {
		d.UserID = cmp.Or(d.UserID, scope.Member.ID)
	}
	err := cmp.Or(
		mayEnroll(scope),
		valid.RequiredText("name", &d.Name),
		valid.OptionalText("type", &d.Type),
		valid.OptionalText("agentVersion", &d.AgentVersion),
		valid.OptionalText("fingerprint", &d.Fingerprint),
		valid.RequiredText("userId", &d.UserID),
	)
	if err != nil {
		return DeviceGrant{}, err
	}
	subjects, err := s.directory.Resolve(ctx, scope, []string{event.FoldName(d.UserID)})
	if err != nil {
		return DeviceGrant{}, err
	}
	owner := subjects[0]
	if owner.Refusal != "" {
		return DeviceGrant{}, refusal.New(refusal.Forbidden, owner.Refusal, "userId %q: %s", d.UserID, owner.Detail)
	}
	apiKey, key := NewKey()
	device := tenant.Device{Name: d.Name, Type: d.Type, AgentVersion: d.AgentVersion, Fingerprint: d.Fingerprint}
	id, replaced, err := s.store.RegisterDevice(ctx, scope, owner.Num, device, key)
	if err != nil {
		return DeviceGrant{}, err
	}
	if replaced {
		// The new key is stored, so the caller must get it even if this fails.
		if err := s.directory.Sync(ctx); err != nil {
			slog.Warn("a replaced device key works until Postgres answers again", "error", err)
		}
	}
	return DeviceGrant{DeviceID: id, APIKey: apiKey, UserID: owner.ID}, nil
}
