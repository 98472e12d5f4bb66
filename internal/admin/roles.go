package admin

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// maxRoleLevel keeps every custom role below the SuperAdmin.
const maxRoleLevel = 99

// Permission is something that a role can allow.
type Permission struct {
	Name        string `json:"name"`
	Description string `json:"description"`
}

var permissions = []Permission{
	{tenant.ReadOwn, "Read and export one's own data. Every role has it."},
	{tenant.ReadTotals, "Read the organization's totals, which name nobody."},
	{tenant.ReadTeams, "Read the members of the teams that one manages."},
	{tenant.ReadEveryone, "Read everyone's data."},
	{tenant.ReadAudit, "Read the audit log."},
	{tenant.ManageOrganization, "Change the organization's settings, or delete it."},
	{tenant.ManagePeople, "Invite, edit, deactivate and merge users."},
	{tenant.ManageRoles, "Create, edit and delete custom roles."},
	{tenant.ManageTeams, "Create, edit and delete teams, and choose their members."},
	{tenant.ManageProjects, "Create and edit projects."},
	{tenant.ManageKeys, "Create, list and revoke keys."},
	{tenant.ManageDevices, "List and manage everyone's devices."},
	{tenant.ManageCatalog, "Say which domains and applications are AI tools, and what models cost."},
	{tenant.ManageData, "Erase members and events, and export or delete projects and the organization."},
	{tenant.ManageInstallation, "Manage all organizations and plans. Only a SuperAdmin has it."},
}

// Permissions lists every permission, on one page.
func (s *Service) Permissions(scope *tenant.Scope) (*paging.List[Permission], error) {
	if err := mayListRoles(scope); err != nil {
		return nil, err
	}
	return &paging.List[Permission]{Items: slices.Clone(permissions)}, nil
}

// Roles lists the system roles and the organization's own, by name.
func (s *Service) Roles(ctx context.Context, scope *tenant.Scope, page paging.Page) (*paging.List[*tenant.Role], error) {
	if err := mayListRoles(scope); err != nil {
		return nil, err
	}
	return s.store.Roles(ctx, scope, page)
}

// Role returns one role.
func (s *Service) Role(ctx context.Context, scope *tenant.Scope, id string) (*tenant.Role, error) {
	if err := mayListRoles(scope); err != nil {
		return nil, err
	}
	return s.store.Role(ctx, scope, id)
}

// CreateRole makes a role that allows no more than the caller's. With only a name it
// allows what User does.
func (s *Service) CreateRole(ctx context.Context, scope *tenant.Scope, e tenant.RoleEdit) (*tenant.Role, error) {
	e.Name = cmp.Or(e.Name, new(""))
	if err := checkRoleEdit(scope, e); err != nil {
		return nil, err
	}
	return s.store.CreateRole(ctx, scope, e)
}

// EditRole edits a custom role that allows no more than the caller's, before and after.
func (s *Service) EditRole(ctx context.Context, scope *tenant.Scope, id string, e tenant.RoleEdit) (*tenant.Role, error) {
	if err := checkRoleEdit(scope, e); err != nil {
		return nil, err
	}
	role, err := s.store.EditRole(ctx, scope, id, e)
	return role, s.applied(ctx, err)
}

// DeleteRole deletes a custom role that nobody has.
func (s *Service) DeleteRole(ctx context.Context, scope *tenant.Scope, id string) error {
	return s.store.DeleteRole(ctx, scope, id)
}

func checkRoleEdit(scope *tenant.Scope, e tenant.RoleEdit) error {
	if err := scope.Require(tenant.ManageRoles); err != nil {
		return err
	}
	if err := ifGiven(valid.RequiredText, "name", e.Name); err != nil {
		return err
	}
	if e.Level != nil && (*e.Level < 0 || *e.Level > maxRoleLevel) {
		return refusal.BadValue("level", "%d is not from 0 to %d", *e.Level, maxRoleLevel)
	}
	for i, given := range e.Permissions {
		e.Permissions[i] = strings.ToLower(strings.TrimSpace(given))
		if !slices.ContainsFunc(permissions, func(p Permission) bool { return p.Name == e.Permissions[i] }) {
			return refusal.BadValue("permissions", "holds %.64q, which is no permission; GET /api/permissions lists them", given)
		}
	}
	return nil
}
