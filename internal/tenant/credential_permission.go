package tenant

import "sluice/internal/lib/refusal"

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

// Require gives a 403 unless the caller has the permission.
func (s *Scope) Require(permission string) error {
	switch {
	case s.Can(permission):
		return nil
	case s.Kind != Token:
		return refusal.New(refusal.Forbidden, "forbidden", "this route takes a token, not a key")
	}
	return refusal.New(refusal.Forbidden, "forbidden", "your role, %s, lacks the permission %s", s.Member.Role, permission)
}
