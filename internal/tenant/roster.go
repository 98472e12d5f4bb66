package tenant

import (
	"context"

	"sluice/internal/store/pg"
)

// RosterEntry names a number that ClickHouse holds for a member.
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

// ProjectID is the id of the organization's project with that number, or "" if there is none.
func (s *Store) ProjectID(ctx context.Context, scope *Scope, num uint32) (string, error) {
	found, err := pg.FetchRows[struct{ ID string }](ctx, s.DB, scope.reach(), `SELECT id FROM projects WHERE org = $1 AND num = $2`, scope.Org.Num, num)
	if len(found) == 0 {
		return "", err
	}
	return found[0].ID, err
}
