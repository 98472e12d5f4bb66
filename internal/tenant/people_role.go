package tenant

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// The system roles that rules refer to by name.
const (
	superAdminRole = "SuperAdmin"
	adminRole      = "Admin"
	userRole       = "User"
)

// Role is one of the five system roles, or an organization's own.
type Role struct {
	ID          string   `json:"id"`
	Name        string   `json:"name"`
	Level       int      `json:"level"`
	Permissions []string `json:"permissions"`
	System      bool     `json:"system"`
	// UserCount is how many of the organization's members have it, in any status.
	UserCount int `json:"userCount"`
}

// RoleEdit sets the fields that are not nil.
type RoleEdit struct {
	Name  *string `json:"name"`
	Level *int    `json:"level"`
	// Permissions replace the role's. read.own is always among them.
	Permissions []string `json:"permissions"`
}

const (
	defaultRoleLevel = 10

	rolesSQL = `
	SELECT r.id, r.name, r.level, r.permissions, r.org IS NULL,
	       (SELECT count(*) FROM members m WHERE m.role_id = r.id AND m.org = $1)
	FROM roles r
	WHERE (r.org = $1 OR r.org IS NULL)`
	roleByIDSQL = rolesSQL + ` AND r.id = $2`
)

var scanRole = pgx.RowToAddrOfStructByPos[Role]

// Roles lists the system roles and the organization's own, by name.
func (s *Store) Roles(ctx context.Context, scope *Scope, page paging.Page) (*paging.List[*Role], error) {
	after, err := parseNameCursor(page)
	if err != nil {
		return nil, err
	}
	var roles []*Role
	err = s.DB.Send(ctx, scope.reach(), func(b *pgx.Batch) {
		b.Queue(rolesSQL+` AND (lower(r.name), r.id) > (lower($2), $3) ORDER BY lower(r.name), r.id LIMIT $4`,
			scope.Org.Num, after.name, after.id, page.Size()+1).Query(pg.Collect(&roles, scanRole))
	})
	if err != nil {
		return nil, pg.Failure("list roles", err)
	}
	return paging.NewList(page, roles, func(r *Role) string { return nameCursor{id: r.ID, name: r.Name}.String() }), nil
}

// Role finds a system role or one of the organization's. Any other id is not found.
func (s *Store) Role(ctx context.Context, scope *Scope, id string) (role *Role, err error) {
	err = s.DB.Transact(ctx, scope.reach(), func(ctx context.Context, tx pgx.Tx) error {
		role, err = roleByID(ctx, tx, scope.Org.Num, id)
		return err
	})
	return role, pg.Failure("look up a role", err)
}

func roleByID(ctx context.Context, tx pgx.Tx, org uint32, id string) (*Role, error) {
	if !pg.IsUUID(id) {
		return nil, notFound("role")
	}
	rows, _ := tx.Query(ctx, roleByIDSQL, org, id) // rows carries the error
	role, err := pgx.CollectOneRow(rows, scanRole)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, notFound("role")
	}
	return role, err
}

// grantable finds by name or id a role that holds no more than the actor.
func (c peopleChange) grantable(ctx context.Context, nameOrID string) (*Role, error) {
	rows, _ := c.Query(ctx, rolesSQL+` AND lower($2) IN (lower(r.name), r.id::text)`, c.org, nameOrID) // rows carries the error
	role, err := pgx.CollectOneRow(rows, scanRole)
	switch {
	case errors.Is(err, pgx.ErrNoRows) && pg.IsUUID(nameOrID):
		return nil, notFound("role")
	case errors.Is(err, pgx.ErrNoRows):
		return nil, refusal.BadValue("role", "%q is neither the name nor the id of a role; GET /api/roles lists them", nameOrID)
	case err != nil:
		return nil, err
	}
	return role, c.actor.MayGrant(role)
}

// CreateRole makes a role from an edit, which has been validated and has a Name.
func (s *Store) CreateRole(ctx context.Context, scope *Scope, e RoleEdit) (role *Role, err error) {
	err = s.changePeople(ctx, scope, ManageRoles, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		role = c.actor.NewRole().edited(e)
		if err := c.checkRole(ctx, role); err != nil {
			return audit.Action{}, err
		}
		err := c.QueryRow(ctx, `INSERT INTO roles (org, name, level, permissions) VALUES ($1, $2, $3, $4) RETURNING id`,
			c.org, role.Name, role.Level, role.Permissions).Scan(&role.ID)
		return role.action("role.create"), err
	})
	return role, err
}

// EditRole applies an edit that has been validated.
func (s *Store) EditRole(ctx context.Context, scope *Scope, id string, e RoleEdit) (role *Role, err error) {
	err = s.changePeople(ctx, scope, ManageRoles, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		old, err := c.customRole(ctx, id)
		if err != nil {
			return audit.Action{}, err
		}
		role = old.edited(e)
		action := role.action("role.update")
		before := old.action("").Details
		for field, value := range before {
			noteEdit(action.Details, field, value, action.Details[field])
		}
		if len(action.Details) == len(before) { // noteEdit added nothing, so nothing differs
			return audit.Action{}, nil
		}
		if err := c.checkRole(ctx, role); err != nil {
			return audit.Action{}, err
		}
		_, err = c.Exec(ctx, `UPDATE roles SET name = $3, level = $4, permissions = $5 WHERE org = $1 AND id = $2`,
			c.org, role.ID, role.Name, role.Level, role.Permissions)
		return action, err
	})
	return role, err
}

// DeleteRole deletes a role that nobody has.
func (s *Store) DeleteRole(ctx context.Context, scope *Scope, id string) error {
	return s.changePeople(ctx, scope, ManageRoles, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		role, err := c.customRole(ctx, id)
		if err != nil {
			return audit.Action{}, err
		}
		if role.UserCount > 0 {
			return audit.Action{}, refusal.New(refusal.Conflict, "role_in_use",
				"the role %s is held by %d of the users, deactivated ones included; give them another first", role.Name, role.UserCount)
		}
		_, err = c.Exec(ctx, `DELETE FROM roles WHERE org = $1 AND id = $2`, c.org, role.ID)
		return role.action("role.delete"), err
	})
}

func (r Role) edited(e RoleEdit) *Role {
	if e.Name != nil {
		r.Name = *e.Name
	}
	if e.Level != nil {
		r.Level = *e.Level
	}
	if e.Permissions != nil {
		r.Permissions = append([]string{ReadOwn}, e.Permissions...)
		slices.Sort(r.Permissions)
		r.Permissions = slices.Compact(r.Permissions)
	}
	return &r
}

func (r Role) action(name string) audit.Action {
	return audit.Action{Name: name, EntityType: "role", EntityID: r.ID, Details: map[string]string{
		"name": r.Name, "level": strconv.Itoa(r.Level), "permissions": strings.Join(r.Permissions, " "),
	}}
}

// customRole finds a role that the actor may change.
func (c peopleChange) customRole(ctx context.Context, id string) (*Role, error) {
	role, err := roleByID(ctx, c, c.org, id)
	if err != nil {
		return nil, err
	}
	if role.System {
		return nil, refusal.New(refusal.Forbidden, "system_role",
			"%s is a system role, which cannot be changed; create a role of your own", role.Name)
	}
	return role, c.coversRole(ctx, role)
}

// coversRole refuses a role that holds more than the actor does. The teams of the role's
// members count too, because giving it read.teams would open those teams to them.
func (c peopleChange) coversRole(ctx context.Context, r *Role) error {
	held := authority{level: r.Level, permissions: r.Permissions}
	if r.UserCount > 0 {
		err := c.QueryRow(ctx, `
			SELECT ARRAY(
				SELECT DISTINCT t.team::text FROM members m JOIN team_members t ON t.org = m.org AND t.member = m.num
				WHERE m.org = $1 AND m.role_id = $2 AND t.manager IS NOT FALSE)`, c.org, r.ID).Scan(&held.teams)
		if err != nil {
			return err
		}
	}
	return c.actor.authority().covers(held, "the role "+r.Name)
}

// checkRole refuses a role that the actor may not save.
func (c peopleChange) checkRole(ctx context.Context, r *Role) error {
	if err := c.coversRole(ctx, r); err != nil {
		return err
	}
	for _, permission := range r.Permissions {
		if !FitsCustomRole(permission) {
			return refusal.BadValue("permissions", "may not hold %s, which is the SuperAdmin's alone", permission)
		}
	}
	if pg.IsUUID(r.Name) {
		return refusal.BadValue("name", "%q could be taken for a role's id", r.Name)
	}
	var taken bool
	err := c.QueryRow(ctx, `SELECT EXISTS (`+rolesSQL+` AND lower(r.name) = lower($2) AND r.id::text <> $3)`, c.org, r.Name, r.ID).Scan(&taken)
	if err == nil && taken {
		return refusal.New(refusal.Conflict, "name_taken", "there already is a role named %q", r.Name)
	}
	return err
}
