package auth

import (
	"cmp"
	"context"
	"log/slog"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/api"
	"sluice/internal/httpd/problem"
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
		return problem.New(fasthttp.StatusForbidden, "forbidden", "registering a device takes a token, or an organization key and userId")
	}
	return nil
}

// RegisterDevice keeps the device of a fingerprint that the user has registered
// before, and replaces its key.
func (s *Service) RegisterDevice(ctx context.Context, scope *tenant.Scope, d NewDevice) (DeviceGrant, error) {
	if scope.Kind == tenant.Token {
		d.UserID = cmp.Or(d.UserID, scope.Member.ID)
	}
	err := cmp.Or(
		mayEnroll(scope),
		api.RequiredText("name", &d.Name),
		api.OptionalText("type", &d.Type),
		api.OptionalText("agentVersion", &d.AgentVersion),
		api.OptionalText("fingerprint", &d.Fingerprint),
		api.RequiredText("userId", &d.UserID),
	)
	if err != nil {
		return DeviceGrant{}, err
	}
	subjects, err := s.directory.Resolve(ctx, scope, []string{api.Fold(d.UserID)})
	if err != nil {
		return DeviceGrant{}, err
	}
	owner := subjects[0]
	if owner.Refusal != "" {
		return DeviceGrant{}, problem.New(fasthttp.StatusForbidden, owner.Refusal, "userId %q: %s", d.UserID, owner.Detail)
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
	return DeviceGrant{id, apiKey, owner.ID}, nil
}
