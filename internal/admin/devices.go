package admin

import (
	"context"
	"slices"
	"strconv"

	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// DeviceFilter narrows a list of devices. An empty field matches all.
type DeviceFilter struct {
	UserID, ProjectID string
	// Search is a part of the name. Registered is true or false.
	Search, Type, Status, Registered string
}

// deviceOwners returns the members whose devices the caller may see, or nil for all.
func (s *Service) deviceOwners(ctx context.Context, scope *tenant.Scope) ([]uint32, error) {
	if err := requireToken(scope); err != nil {
		return nil, err
	}
	if scope.Can(tenant.ManageDevices) {
		return nil, nil
	}
	everyone, members, err := s.store.Visible(ctx, scope)
	if err != nil || everyone {
		return nil, err
	}
	return append([]uint32{scope.Member.Num}, members...), nil
}

// Readable returns a test of whether the caller may read the data of the member with a
// number. A role that manages devices also sees the devices of people whom it may not read.
func (s *Service) Readable(ctx context.Context, scope *tenant.Scope) (func(member uint32) bool, error) {
	everyone, members, err := s.store.Visible(ctx, scope)
	if err != nil {
		return nil, err
	}
	return func(member uint32) bool { return everyone || slices.Contains(members, member) }, nil
}

// Devices lists the devices of the people whom the caller may see.
func (s *Service) Devices(ctx context.Context, scope *tenant.Scope, f DeviceFilter, page paging.Page) (*paging.List[tenant.DeviceInfo], error) {
	owners, err := s.deviceOwners(ctx, scope)
	if err != nil {
		return nil, err
	}
	if err := textParameter("q", &f.Search); err != nil {
		return nil, err
	}
	if err := textParameter("type", &f.Type); err != nil {
		return nil, err
	}
	if err := textParameter("status", &f.Status); err != nil {
		return nil, err
	}
	q := tenant.DeviceQuery{Members: owners, Search: f.Search, Type: f.Type, Status: f.Status}
	if f.Registered != "" {
		registered, err := strconv.ParseBool(f.Registered)
		if err != nil {
			return nil, refusal.InvalidParameter("registered %.64q is not true or false", f.Registered)
		}
		q.Registered = &registered
	}
	q.Project, err = s.projectOr(ctx, scope, f.ProjectID, 0)
	if err != nil {
		return nil, err
	}
	if f.UserID != "" {
		user, err := s.store.MemberByID(ctx, scope, f.UserID)
		if err != nil {
			return nil, err
		}
		if owners != nil && !slices.Contains(owners, user.Num) {
			return nil, refusal.New(refusal.Forbidden, "forbidden", "your role, %s, may not see that user's devices", scope.Member.Role)
		}
		q.Members = []uint32{user.Num}
	}
	return s.store.Devices(ctx, scope, q, page)
}

// Device returns a device that the caller may see. Ids can be names, which are easy to
// guess, so any other is refused as if it did not exist.
func (s *Service) Device(ctx context.Context, scope *tenant.Scope, id string) (tenant.DeviceInfo, error) {
	owners, err := s.deviceOwners(ctx, scope)
	if err != nil {
		return tenant.DeviceInfo{}, err
	}
	d, err := s.store.DeviceByID(ctx, scope, id)
	if err == nil && owners != nil && !slices.Contains(owners, d.Member) {
		return tenant.DeviceInfo{}, tenant.ErrNoDevice
	}
	return d, err
}

// mayChangeDevice lets people change their own devices.
func (s *Service) mayChangeDevice(ctx context.Context, scope *tenant.Scope, id string) error {
	d, err := s.Device(ctx, scope, id)
	if err != nil || d.Member == scope.Member.Num {
		return err
	}
	return scope.Require(tenant.ManageDevices)
}

// UpdateDevice changes how a device is described.
func (s *Service) UpdateDevice(ctx context.Context, scope *tenant.Scope, id string, in tenant.DeviceSettings) (d tenant.DeviceInfo, err error) {
	if err := s.mayChangeDevice(ctx, scope, id); err != nil {
		return d, err
	}
	if err := ifGiven(valid.RequiredText, "name", in.Name); err != nil {
		return d, err
	}
	if err := ifGiven(valid.OptionalText, "type", in.Type); err != nil {
		return d, err
	}
	if err := ifGiven(valid.OptionalText, "agentVersion", in.AgentVersion); err != nil {
		return d, err
	}
	d, err = s.store.UpdateDevice(ctx, scope, id, in)
	return d, s.applied(ctx, err)
}

// RevokeDevice ends a device's key, and frees its place in the plan.
func (s *Service) RevokeDevice(ctx context.Context, scope *tenant.Scope, id string) error {
	if err := s.mayChangeDevice(ctx, scope, id); err != nil {
		return err
	}
	return s.applied(ctx, s.store.RevokeDevice(ctx, scope, id))
}
