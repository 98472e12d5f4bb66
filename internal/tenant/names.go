package tenant

import (
	"context"

	"sluice/internal/store/pg"
)

// DeviceNames finds the names of the organization's devices. Other ids are left out.
func (s *Store) DeviceNames(ctx context.Context, scope *Scope, ids []string) (map[string]string, error) {
	type device struct{ ID, Name string }
	devices, err := pg.FetchRows[device](ctx, s.DB, scope.reach(), `
		SELECT d.id, d.name
		FROM unnest($2::text[]) AS wanted (id)
		CROSS JOIN LATERAL (SELECT * FROM devices WHERE org = $1 AND id = wanted.id COLLATE "C" LIMIT 1) d`, scope.Org.Num, ids)
	names := make(map[string]string, len(devices))
	for _, d := range devices {
		names[d.ID] = d.Name
	}
	return names, err
}

// OrgName says which organization has a number.
type OrgName struct {
	Num      uint32
	ID, Name string
}

// OrgNames lists all of the installation's organizations, for its operator.
func (s *Store) OrgNames(ctx context.Context, scope *Scope) ([]OrgName, error) {
	if err := scope.Require(ManageInstallation); err != nil {
		return nil, err
	}
	return pg.FetchRows[OrgName](ctx, s.DB, pg.AllOrgs, `SELECT num, id, name FROM organizations`)
}
