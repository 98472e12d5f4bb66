package tenant

import "context"

// Holding narrows what Postgres holds of an organization to one member, one
// project, or both. The zero value is all of it.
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

// HeldUser is a member with the names of their teams.
type HeldUser struct {
	User
	Teams []string `json:"teams"`
}

// EachUser hands over the holding's member, or else a project's People, or else everyone.
func (s *Store) EachUser(ctx context.Context, scope *Scope, h Holding, each func(HeldUser) error) error {
	people := h.People
	if h.Member != nil {
		people = []uint32{h.Member.Num}
	}
	return eachRow(ctx, s, scope.reach(), each, `
		SELECT u.*, ARRAY(SELECT t.name FROM team_members p JOIN teams t ON t.org = p.org AND t.id = p.team
		                  WHERE p.org = $1 AND p.member = (SELECT num FROM members WHERE id = u.id) ORDER BY t.name)
		FROM (`+usersSQL+` AND ($2 OR m.num IN (SELECT unnest($3::integer[])))) AS u (id, email, name, role, role_id)
		ORDER BY u.id`, scope.Org.Num, h.Member == nil && h.Project == 0, people)
}

// EachDevice hands over the devices.
func (s *Store) EachDevice(ctx context.Context, scope *Scope, h Holding, each func(DeviceInfo) error) error {
	return eachRow(ctx, s, scope.reach(), each, deviceInfoSQL+`
		WHERE d.org = $1 AND $2 IN (0, d.member) AND $3 IN (0, d.project) ORDER BY d.id`, scope.Org.Num, h.member(), h.Project)
}

// heldEntriesSQL finds a member's own entries and those about them, also under the
// ids of those merged into them, which are aliases. Its last column says whether
// the details tell of someone else.
const heldEntriesSQL = `
	WITH ids AS (
		SELECT $3::uuid AS id
		UNION SELECT name::uuid FROM aliases a WHERE member = $2 AND name ~ '^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$'
		      AND NOT EXISTS (SELECT FROM members m WHERE m.org = $1 AND m.id::text = a.name)
	), held AS (
		SELECT at, id FROM audit_log WHERE org = $1 AND member_id = ANY(ARRAY(TABLE ids))
		UNION SELECT at, id FROM audit_details WHERE org = $1 AND subject_id = ANY(ARRAY(TABLE ids))
	)
	SELECT ` + entryColumns + `, coalesce(d.subject_id <> ALL(ARRAY(TABLE ids)), false)
	FROM held CROSS JOIN LATERAL (SELECT * FROM audit_log WHERE org = $1 AND at = held.at AND id = held.id LIMIT 1) l` + withDetails + `
	WHERE l.entity_type <> '` + otherOrganization + `'
	  AND ($4 = 0 OR l.entity_id = (SELECT id::text FROM projects WHERE org = $1 AND num = $4))
	ORDER BY l.at, l.id`

type heldEntry struct {
	AuditEntry
	OfSomeoneElse bool
}

// EachAuditEntry hands over the entries, oldest first: a member's, those about a
// project, or all. A member's tell nothing but the id of anyone else, whether they
// acted or were acted on.
func (s *Store) EachAuditEntry(ctx context.Context, scope *Scope, h Holding, each func(AuditEntry) error) error {
	if h.Member == nil {
		return eachRow(ctx, s, scope.reach(), each, `
			SELECT `+entryColumns+` FROM audit_log l`+withDetails+`
			WHERE l.org = $1 AND l.entity_type <> $3 AND ($2 = 0 OR l.entity_id = (SELECT id::text FROM projects WHERE org = $1 AND num = $2))
			ORDER BY l.at, l.id`, scope.Org.Num, h.Project, otherOrganization)
	}
	return eachRow(ctx, s, scope.reach(), func(e heldEntry) error {
		if e.KeyID != nil && e.UserID == nil || e.UserID != nil && *e.UserID != h.Member.ID {
			e.Email, e.Name, e.Address = "", "", ""
		}
		if e.OfSomeoneElse {
			e.Details = nil
		}
		return each(e.AuditEntry)
	}, heldEntriesSQL, scope.Org.Num, h.Member.Num, h.Member.ID, h.Project)
}
