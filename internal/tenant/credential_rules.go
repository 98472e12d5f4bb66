package tenant

import (
	"slices"
	"strings"
)

// This file has the rules about roles that take more than one permission to state. The
// API enforces them, and the pages ask them to know what to offer.

// ReadsOthers reports whether the caller's role may read anyone else's data by name.
func (s *Scope) ReadsOthers() bool { return s.Can(ReadEveryone) || s.Can(ReadTeams) }

// ReadsAllTotals reports whether figures that name nobody cover everyone for this caller.
func (s *Scope) ReadsAllTotals() bool {
	return s.Kind == ReadKey || s.Can(ReadEveryone) || s.Can(ReadTotals)
}

// AsReader returns a member's scope with only its permissions to read others. A role that
// manages people or teams may list more of them than it may read. With this scope, Users
// and Teams list only those whose data it may read too.
func (s *Scope) AsReader() *Scope {
	member := *s.Member
	member.Permissions = slices.DeleteFunc(slices.Clone(member.Permissions), func(p string) bool {
		return p != ReadEveryone && p != ReadTeams
	})
	reader := *s
	reader.Member = &member
	return &reader
}

// MayExportEverything refuses a caller who may not export all that is held about a member,
// or with an empty userID about a project or the organization. Members may export their own.
func (s *Scope) MayExportEverything(userID string) error {
	if s.Kind == Token && strings.EqualFold(userID, s.Member.ID) {
		return nil
	}
	for _, permission := range []string{ManageData, ReadEveryone, ReadAudit} {
		if err := s.Require(permission); err != nil {
			return err
		}
	}
	return nil
}

// IsOperatorIn reports whether the caller is a SuperAdmin of that organization. It then
// can be neither suspended nor deleted; refuseOperators also looks for other SuperAdmins.
func (s *Scope) IsOperatorIn(orgID string) bool {
	return s.Can(ManageInstallation) && s.Org.ID == orgID
}

// NeedsPassword reports whether single sign-on must not sign the member in.
func (m *Member) NeedsPassword() bool { return m.Role == superAdminRole }

// MayGrant refuses a role that has a higher level than the member's, or a permission that theirs lacks.
func (m *Member) MayGrant(r *Role) error {
	own := authority{level: m.Level, permissions: m.Permissions}
	return own.covers(authority{level: r.Level, permissions: r.Permissions}, "the role "+r.Name)
}

// NewRole is a role that the member is about to create, before they have chosen anything.
func (m *Member) NewRole() *Role {
	return &Role{Level: min(defaultRoleLevel, m.Level), Permissions: []string{ReadOwn}}
}

// FitsCustomRole reports whether an organization's own role may have the permission.
func FitsCustomRole(permission string) bool { return permission != ManageInstallation }
