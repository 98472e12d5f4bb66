package query

import (
	"cmp"
	"context"

	"sluice/internal/tenant"
)

// owners names the users and devices of some records. ClickHouse knows them only by
// number and by id, so the names come from Postgres.
type owners struct {
	// members lacks anyone who has been erased, or merged into another member.
	members     map[uint32]tenant.Member
	deviceNames map[string]string
}

func (s *Service) lookUpOwners(ctx context.Context, scope *tenant.Scope, users []uint32, devices []string) (owners, error) {
	if len(users) == 0 {
		return owners{}, nil
	}
	members, err := s.store.MembersByNum(ctx, scope, users)
	if err != nil {
		return owners{}, err
	}
	deviceNames, err := s.store.DeviceNames(ctx, scope, devices)
	if err != nil {
		return owners{}, err
	}
	return owners{members: members, deviceNames: deviceNames}, nil
}

// deviceName falls back on the id, for a device that has been forgotten.
func (o owners) deviceName(id string) string { return cmp.Or(o.deviceNames[id], id) }
