package tenant

import (
	"context"

	"github.com/jackc/pgx/v5"

	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// The permissions that a role can hold. Their names are stored, so they never change.
const (
	ReadOwn      = "read.own"
	ReadTotals   = "read.totals"
	ReadTeams    = "read.teams"
	ReadEveryone = "read.everyone"
	ReadAudit    = "read.audit"

	ManageOrganization = "manage.organization"
	ManagePeople       = "manage.people"
	ManageRoles        = "manage.roles"
	ManageTeams        = "manage.teams"
	ManageProjects     = "manage.projects"
	ManageKeys         = "manage.keys"
	ManageDevices      = "manage.devices"
	ManageCatalog      = "manage.catalog"
	ManageData         = "manage.data"
	ManageInstallation = "manage.installation"
)

// Can reports whether the caller is signed in with a role that has the
// permission. No key has any.
func (s *Scope) Can(permission string) bool { return s.Kind == Token && s.Member.Can(permission) }

// Require refuses a caller who lacks the permission.
func (s *Scope) Require(permission string) error {
	switch {
	case s.Can(permission):
		return nil
	case s.Kind != Token:
		return refusal.New(refusal.Forbidden, "forbidden", "this route takes a token, not a key")
	}
	return refusal.New(refusal.Forbidden, "forbidden", "your role, %s, lacks the permission %s", s.Member.Role, permission)
}

// Visible says whose data the scope may read: everyone's, or that of the members
// with these numbers. A key that only sends is refused. Teams are not cached, so a
// change to one applies at once.
func (s *Store) Visible(ctx context.Context, scope *Scope) (everyone bool, members []uint32, err error) {
	switch {
	case scope.Kind == ReadKey:
		return true, nil, nil
	case scope.Kind != Token:
		return false, nil, errCannotRead
	case scope.Member.Can(ReadEveryone):
		return true, nil, nil
	case !scope.ReadsOthers():
		return false, []uint32{scope.Member.Num}, nil
	}
	err = s.DB.Send(ctx, scope.reach(), func(b *pgx.Batch) {
		b.Queue(readableSQL, scope.Org.Num, scope.Member.Num, true).Query(pg.Collect(&members, pgx.RowTo[uint32]))
	})
	return false, members, pg.Failure("look up a manager's teams", err)
}

// seesAllPeople reports whether the caller may know of every user and team. That
// does not let them read those people's data.
func (s *Scope) seesAllPeople() bool {
	return s.Can(ReadEveryone) || s.Can(ManagePeople) || s.Can(ManageTeams)
}

// mayListPeople refuses a caller who may know of nobody else.
func (s *Scope) mayListPeople() error {
	if s.seesAllPeople() {
		return nil
	}
	return s.Require(ReadTeams)
}
