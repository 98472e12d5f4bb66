package audit

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
)

// Entry is one recorded action.
type Entry struct {
	ID        string    `json:"id"`
	Timestamp time.Time `json:"timestamp"`
	Action    string    `json:"action"`
	// UserID and KeyID say who acted. Both are nil for the operator's shell and
	// for Sluice itself.
	UserID     *string `json:"userId"`
	KeyID      *string `json:"keyId"`
	EntityType string  `json:"entityType"`
	EntityID   string  `json:"entityId"`

	// The rest is as it was at the time, and empty once erasure has cleared it.
	Email   string            `json:"email,omitempty"`
	Name    string            `json:"name,omitempty"`
	Address string            `json:"address,omitempty"`
	Details map[string]string `json:"details,omitempty"`
}

const (
	entryColumns = `l.id, l.at, l.action, l.member_id, l.key_id, l.entity_type, l.entity_id,
		coalesce(d.email, ''), coalesce(d.name, ''), coalesce(host(d.address), ''), d.details`
	withDetails = ` LEFT JOIN LATERAL (SELECT * FROM audit_details WHERE org = l.org AND at = l.at AND id = l.id LIMIT 1) d ON true`
)

// Query picks entries. Its text has been validated, and any may be empty.
type Query struct {
	UserID, Action, EntityType, EntityID string
	// From is included and Before is not, except for the entries at that very
	// instant whose ids are below BeforeID.
	From, Before time.Time
	BeforeID     string
	Limit        int
	// OtherOrganizations includes the entries of the type OtherOrganization.
	OtherOrganizations bool
}

// OtherOrganization is the entity type of a SuperAdmin's change to an organization
// that is not their own. The Admins beside them do not see such entries.
const OtherOrganization = "other_organization"

// newestSQL finds the keys of a page's entries when there is no filter.
const newestSQL = `
	SELECT at, id FROM audit_log
	WHERE org = @org AND at >= @from AND at <= @before AND (at, id) < (@before, @before_id::uuid) AND entity_type <> @hidden
	ORDER BY at DESC, id DESC LIMIT @limit`

// byKindSQL finds the keys of a page's entries when there is a filter. An entry's kind is
// its action and entity type. The query skips through an index from each kind to the
// next, takes the newest entries of each kind that is wanted, and merges those. So its
// work depends on the number of kinds and on the limit, and not on how rare or common a
// filter's value is.
//
// {key} stands for the index's columns before the kind, {values} for what they must
// equal, and {rows} for the rows that the index covers. Each look-up reads on from a
// position, in an order that only this index has, and what is not wanted is dropped
// afterwards. With plain equalities instead, a cached plan may choose another index and
// read through a million rows.
const byKindSQL = `
	WITH RECURSIVE kinds AS (
		SELECT '' COLLATE "C" AS action, '' COLLATE "C" AS entity_type
		UNION ALL
		SELECT l.action, l.entity_type FROM kinds k, LATERAL (
			SELECT {key} action, entity_type, org FROM audit_log
			WHERE {rows} AND ({key} action, entity_type) > ({values} k.action, k.entity_type)
			ORDER BY {key} action, entity_type LIMIT 1) l
		WHERE ({key} org) = ({values} @org)
	)
	SELECT at, id FROM kinds k, LATERAL (
		SELECT {key} action, entity_type, at, id FROM audit_log
		WHERE {rows} AND ({key} action, entity_type, at, id) < ({values} k.action, k.entity_type, @before, @before_id::uuid)
		ORDER BY {key DESC} action DESC, entity_type DESC, at DESC, id DESC LIMIT @limit) l
	WHERE @action IN ('', k.action) AND @entity_type IN ('', k.entity_type) AND k.entity_type <> @hidden
	  AND ({key} l.action, l.entity_type) = ({values} k.action, k.entity_type) AND at >= @from
	ORDER BY at DESC, id DESC LIMIT @limit`

// pageSQL fetches the entries whose keys the query in %s finds. ORDER BY id keeps the
// look-up on the primary key.
const pageSQL = `
	SELECT ` + entryColumns + `
	FROM (%s) page
	CROSS JOIN LATERAL (SELECT * FROM audit_log WHERE org = @org AND at = page.at AND id >= page.id ORDER BY id LIMIT 1) l
	LEFT JOIN LATERAL (SELECT * FROM audit_details WHERE org = @org AND at = page.at AND id = page.id LIMIT 1) d ON true
	ORDER BY page.at DESC, page.id DESC`

// sql is one of five statements, each written for one index.
func (q Query) sql() string {
	if q.UserID+q.Action+q.EntityType+q.EntityID == "" {
		return fmt.Sprintf(pageSQL, newestSQL)
	}
	var key, values string
	rows := "org = @org"
	if q.EntityID != "" {
		key += "entity_id,"
		values += "@entity_id,"
	}
	if q.UserID != "" {
		key += "member_id,"
		values += "@member_id,"
		rows += " AND member_id IS NOT NULL"
	}
	forIndex := strings.NewReplacer(
		"{key}", key,
		"{key DESC}", strings.ReplaceAll(key, ",", " DESC,"),
		"{values}", values,
		"{rows}", rows,
	)
	return fmt.Sprintf(pageSQL, forIndex.Replace(byKindSQL))
}

func (q Query) args(org uint32) pgx.NamedArgs {
	if q.Before.IsZero() {
		q.Before = time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	if q.BeforeID == "" {
		q.BeforeID = pg.NilUUID
	}
	return pgx.NamedArgs{
		"org": org, "member_id": q.UserID, "action": q.Action, "entity_type": q.EntityType, "entity_id": q.EntityID,
		"from": q.From, "before": q.Before, "before_id": q.BeforeID, "limit": q.Limit,
	}
}

// Entries reads an organization's log, newest first.
func (l *Log) Entries(ctx context.Context, org uint32, q Query) ([]Entry, error) {
	var entries []Entry
	args := q.args(org)
	args["hidden"] = OtherOrganization
	if q.OtherOrganizations {
		args["hidden"] = "-" // no entry has this type
	}
	err := l.db.Send(ctx, pg.OneOrg(org), func(b *pgx.Batch) {
		// With sorting off, each ORDER BY must use the index that it was written for.
		b.Queue(`SELECT set_config('enable_sort', 'off', true), set_config('enable_incremental_sort', 'off', true)`)
		b.Queue(q.sql(), args).Query(pg.Collect(&entries, func(row pgx.CollectableRow) (Entry, error) {
			e, err := pgx.RowToStructByPos[Entry](row)
			e.Timestamp = e.Timestamp.UTC()
			return e, err
		}))
	})
	return entries, pg.Failure("read the audit log", err)
}
