package tenant

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
)

// Member is a person as one organization knows them.
type Member struct {
	// ID is for the API. Num is what ClickHouse stores, and is never reused.
	ID  string
	Num uint32
	// Email is empty for someone known only by a login name. Status is active,
	// invited or deactivated.
	Email, Name, Role, Status string
	// Level and Permissions are the role's.
	Level       int
	Permissions []string

	RoleID string
}

const deactivated = "deactivated"

// Can reports whether the member's role has the named permission.
func (m *Member) Can(permission string) bool { return slices.Contains(m.Permissions, permission) }

// memberColumns reads a Member from members m and roles r. Where an outer join found no
// member, Num is 0.
const memberColumns = `coalesce(m.id::text, ''), coalesce(m.num, 0), coalesce(m.email, ''),
	coalesce(m.name, ''), coalesce(m.status, ''),
	coalesce(r.id::text, ''), coalesce(r.name, ''), coalesce(r.level, 0), r.permissions`

func (m *Member) fields() []any {
	return []any{&m.ID, &m.Num, &m.Email, &m.Name, &m.Status, &m.RoleID, &m.Role, &m.Level, &m.Permissions}
}

const membersSQL = `SELECT ` + memberColumns + ` FROM members m JOIN roles r ON r.id = m.role_id WHERE m.org = $1`

func scanMember(row pgx.CollectableRow) (Member, error) {
	var m Member
	err := row.Scan(m.fields()...)
	return m, err
}

// MembersByNum finds the organization's members. Other numbers are left out.
func (s *Store) MembersByNum(ctx context.Context, scope *Scope, nums []uint32) (map[uint32]Member, error) {
	var members []Member
	err := s.DB.Send(ctx, scope.reach(), func(b *pgx.Batch) {
		b.Queue(membersSQL+` AND m.num = ANY($2::bigint[])`, scope.Org.Num, nums).Query(pg.Collect(&members, scanMember))
	})
	if err != nil {
		return nil, fmt.Errorf("look up members: %w", err)
	}
	found := make(map[uint32]Member, len(members))
	for _, m := range members {
		found[m.Num] = m
	}
	return found, nil
}

// MemberByID finds one of the organization's members. Any other id is not found.
func (s *Store) MemberByID(ctx context.Context, scope *Scope, id string) (Member, error) {
	var members []Member
	if pg.IsUUID(id) {
		err := s.DB.Send(ctx, scope.reach(), func(b *pgx.Batch) {
			b.Queue(membersSQL+` AND m.id = $2`, scope.Org.Num, strings.ToLower(id)).Query(pg.Collect(&members, scanMember))
		})
		if err != nil {
			return Member{}, fmt.Errorf("look up a member: %w", err)
		}
	}
	if len(members) == 0 {
		return Member{}, notFound("user")
	}
	return members[0], nil
}

// RosterEntry says who has a member number, for an export that finds only numbers in
// ClickHouse.
type RosterEntry struct {
	Num             uint32
	ID, Email, Name string
}

// Roster names the organization's members whose numbers lie from first to last.
// The number of one who was merged away names the member who remains.
func (s *Store) Roster(ctx context.Context, scope *Scope, first, last uint32) ([]RosterEntry, error) {
	return pg.FetchRows[RosterEntry](ctx, s.DB, scope.reach(), `
		SELECT num, id, email, name FROM members WHERE org = $1 AND num BETWEEN $2::bigint AND $3::bigint
		UNION ALL
		SELECT g.former, m.id, m.email, m.name
		FROM merged_members g JOIN members m ON m.org = g.org AND m.num = g.member
		WHERE g.org = $1 AND g.former BETWEEN $2::bigint AND $3::bigint`, scope.Org.Num, first, last)
}
