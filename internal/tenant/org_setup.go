package tenant

import (
	"context"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
)

// AwaitsSetup reports whether the installation has no SuperAdmin yet.
func (s *Store) AwaitsSetup(ctx context.Context) (awaits bool, err error) {
	err = s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`SELECT ` + noSuperAdminSQL).QueryRow(func(row pgx.Row) error { return row.Scan(&awaits) })
	})
	return awaits, pg.Failure("look for a SuperAdmin", err)
}

// InvitingOrganization names the organization to which an invitation admits.
func (s *Store) InvitingOrganization(ctx context.Context, i *Invitation) (string, error) {
	orgs, err := s.OrgsByNum(ctx, []uint32{i.org})
	if err != nil {
		return "", err
	}
	if orgs[i.org] == nil {
		return "", errInviteToken
	}
	return orgs[i.org].Name, nil
}
