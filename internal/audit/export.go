package audit

import (
	"context"

	"sluice/internal/store/pg"
)

// memberEntriesSQL finds the entries that a member made and those about them. That
// includes entries under the ids of members who were merged into them, which are kept as
// aliases. The last column says whether the details are about someone else.
const memberEntriesSQL = `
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
	WHERE l.entity_type <> '` + OtherOrganization + `'
	  AND ($4 = 0 OR l.entity_id = (SELECT id::text FROM projects WHERE org = $1 AND num = $4))
	ORDER BY l.at, l.id`

// Selection narrows an organization's entries to those of a member, a project or both. A
// Project or Member of 0 does not narrow them.
type Selection struct {
	Org, Project, Member uint32
	MemberID             string
}

type memberEntry struct {
	Entry
	OfSomeoneElse bool
}

// Each calls each for the selected entries, oldest first. A member's entries show nothing
// but the id of anyone else, whether that person acted or was acted on.
func (l *Log) Each(ctx context.Context, s Selection, each func(Entry) error) error {
	if s.Member == 0 {
		return pg.EachRow(ctx, l.db, pg.OneOrg(s.Org), each, `
			SELECT `+entryColumns+` FROM audit_log l`+withDetails+`
			WHERE l.org = $1 AND l.entity_type <> $3 AND ($2 = 0 OR l.entity_id = (SELECT id::text FROM projects WHERE org = $1 AND num = $2))
			ORDER BY l.at, l.id`, s.Org, s.Project, OtherOrganization)
	}
	return pg.EachRow(ctx, l.db, pg.OneOrg(s.Org), func(e memberEntry) error {
		byKey := e.KeyID != nil && e.UserID == nil
		byColleague := e.UserID != nil && *e.UserID != s.MemberID
		if byKey || byColleague {
			e.Email = ""
			e.Name = ""
			e.Address = ""
		}
		if e.OfSomeoneElse {
			e.Details = nil
		}
		return each(e.Entry)
	}, memberEntriesSQL, s.Org, s.Member, s.MemberID, s.Project)
}
