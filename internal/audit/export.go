package audit

import (
	"context"

	"sluice/internal/store/pg"
)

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
	WHERE l.entity_type <> '` + OtherOrganization + `'
	  AND ($4 = 0 OR l.entity_id = (SELECT id::text FROM projects WHERE org = $1 AND num = $4))
	ORDER BY l.at, l.id`

// Holding narrows an organization's entries to those of a member, a project or both.
type Holding struct {
	Org, Project, Member uint32
	MemberID             string
}

type heldEntry struct {
	Entry
	OfSomeoneElse bool
}

// Each hands over the entries, oldest first: a member's, those about a
// project, or all. A member's tell nothing but the id of anyone else, whether they
// acted or were acted on.
func (l *Log) Each(ctx context.Context, h Holding, each func(Entry) error) error {
	if h.Member == 0 {
		return pg.EachRow(ctx, l.db, pg.OneOrg(h.Org), each, `
			SELECT `+entryColumns+` FROM audit_log l`+withDetails+`
			WHERE l.org = $1 AND l.entity_type <> $3 AND ($2 = 0 OR l.entity_id = (SELECT id::text FROM projects WHERE org = $1 AND num = $2))
			ORDER BY l.at, l.id`, h.Org, h.Project, OtherOrganization)
	}
	return pg.EachRow(ctx, l.db, pg.OneOrg(h.Org), func(e heldEntry) error {
		if e.KeyID != nil && e.UserID == nil || e.UserID != nil && *e.UserID != h.MemberID {
			e.Email, e.Name, e.Address = "", "", ""
		}
		if e.OfSomeoneElse {
			e.Details = nil
		}
		return each(e.Entry)
	}, heldEntriesSQL, h.Org, h.Member, h.MemberID, h.Project)
}
