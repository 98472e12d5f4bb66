package query

import (
	"context"

	"sluice/internal/tenant"
)

// owners gathers the users and devices on a page, and then names them.
type owners struct {
	users   []uint32
	devices []string

	members     map[uint32]tenant.Member
	deviceNames map[string]string
}

func (o *owners) add(user uint32, device string) {
	o.users, o.devices = append(o.users, user), append(o.devices, device)
}

func (s *Service) lookUpOwners(ctx context.Context, scope *tenant.Scope, o *owners) (err error) {
	if len(o.users) == 0 {
		return nil
	}
	if o.members, err = s.store.MembersByNum(ctx, scope, o.users); err != nil {
		return err
	}
	o.deviceNames, err = s.store.DeviceNames(ctx, scope, o.devices)
	return err
}
