package tenant

import (
	"context"

	"sluice/internal/audit"
	"sluice/internal/store/pg"
)

// Holding selects, for an export, the data that is held about one member, one project, or
// both. The zero value is all of the organization's.
type Holding struct {
	Member  *Member
	Project uint32
	// People are the numbers of those who used the project, which Postgres does not know.
	People []uint32
}

func (h Holding) member() (num uint32) {
	if h.Member != nil {
		num = h.Member.Num
	}
	return num
}

// HeldUser is a member as an export lists them, with the names of their teams.
type HeldUser struct {
	User
	Teams []string `json:"teams"`
}

// EachUser calls each for h's member, or else for its project's People, or else for
// everyone.
func (s *Store) EachUser(ctx context.Context, scope *Scope, h Holding, each func(HeldUser) error) error {
	people := h.People
	if h.Member != nil {
		people = []uint32{h.Member.Num}
	}
	return pg.EachRow(ctx, s.DB, scope.reach(), each, `
		SELECT u.*, ARRAY(SELECT t.name FROM team_members p JOIN teams t ON t.org = p.org AND t.id = p.team
		                  WHERE p.org = $1 AND p.member = (SELECT num FROM members WHERE id = u.id) ORDER BY t.name)
		FROM (`+usersSQL+` AND ($2 OR m.num IN (SELECT unnest($3::integer[])))) AS u (id, email, name, role, role_id)
		ORDER BY u.id`, scope.Org.Num, h.Member == nil && h.Project == 0, people)
}

// EachDevice calls each for the devices that h selects.
func (s *Store) EachDevice(ctx context.Context, scope *Scope, h Holding, each func(DeviceInfo) error) error {
	return pg.EachRow(ctx, s.DB, scope.reach(), each, deviceInfoSQL+`
		WHERE d.org = $1 AND $2 IN (0, d.member) AND $3 IN (0, d.project) ORDER BY d.id`, scope.Org.Num, h.member(), h.Project)
}

// EachAuditEntry calls each for the entries of the audit log that h selects, oldest
// first.
func (s *Store) EachAuditEntry(ctx context.Context, scope *Scope, h Holding, each func(audit.Entry) error) error {
	selected := audit.Selection{Org: scope.Org.Num, Project: h.Project}
	if h.Member != nil {
		selected.Member = h.Member.Num
		selected.MemberID = h.Member.ID
	}
	return s.Audit.Each(ctx, selected, each)
}
