package tenant

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
)

// An erased person's events may be sent again, under any name that was ever theirs.
// So erased_names keeps a keyed hash of each name, with the time up to which events
// under it are refused. That is the erasure, or the person's newest event if a fast
// clock stamped it later.

// removedAliasesSQL finds in the audit log the aliases that were removed from the members
// with the ids $3, with when, and with who has each today. The CASE keeps it from reading
// other entries' details, as Postgres cannot read a JSON value that holds a NUL. No alias
// has one.
const removedAliasesSQL = `
	SELECT name, at, (SELECT member FROM aliases a WHERE a.org = $1 AND a.name = removed.name) AS owner
	FROM (SELECT CASE l.action WHEN 'user.alias_remove' THEN d.details ->> 'alias' END AS name, max(d.at) AS at
	      FROM audit_details d JOIN audit_log l USING (org, at, id)
	      WHERE d.org = $1 AND d.subject_id = ANY($3::uuid[]) AND l.action = 'user.alias_remove'
	      GROUP BY 1) removed`

// rememberErasedSQL bars the names of member $2. One that has passed to someone else
// is barred only for the time in which it was theirs.
const rememberErasedSQL = `
	WITH removed AS (` + removedAliasesSQL + `),
	theirs (kind, name) AS (
		SELECT 'user', name FROM aliases WHERE org = $1 AND member = $2
		UNION SELECT 'user', name FROM removed WHERE owner IS NULL
		UNION SELECT 'user', id::text FROM members WHERE org = $1 AND num = $2
		UNION SELECT 'device', id FROM devices WHERE org = $1 AND member = $2
	), announced AS (
		INSERT INTO changes (kind, key) SELECT 'member', owner::text FROM removed WHERE owner <> $2
	)
	INSERT INTO erased_names AS e (org, hash, at, pending)
	SELECT $1, name_hash((SELECT erasure_key FROM organizations WHERE num = $1), kind, name), at, pending
	FROM (SELECT kind, name, clock_timestamp(), $2::integer FROM theirs
	      UNION ALL SELECT 'user', name, at, NULL FROM removed WHERE owner <> $2) AS named (kind, name, at, pending)
	ON CONFLICT (org, hash) DO UPDATE SET at = greatest(e.at, excluded.at), pending = coalesce(excluded.pending, e.pending)`

// SettleErasedNames records when the newest event of an erased member began, which only
// the erasure's job can find out. Later events under their names are then taken for
// someone new. It may be repeated.
func (s *Store) SettleErasedNames(ctx context.Context, org, member uint32, newest time.Time) error {
	err := s.DB.TransactLong(ctx, pg.OneOrg(org), func(ctx context.Context, tx pgx.Tx) error {
		var b pgx.Batch
		// Collectors cache the time with whoever has been given one of the names since.
		b.Queue(`
			INSERT INTO changes (kind, key)
			SELECT 'member', a.member::text FROM aliases a JOIN organizations o ON o.num = a.org
			WHERE a.org = $1 AND name_hash(o.erasure_key, 'user', a.name) IN (SELECT hash FROM erased_names WHERE org = $1 AND pending = $2)`, org, member)
		b.Queue(`UPDATE erased_names SET at = greatest(at, $3), pending = NULL WHERE org = $1 AND pending = $2`, org, member, newest)
		return tx.SendBatch(ctx, &b).Close()
	})
	return pg.Failure("record when an erased member was last heard of", err)
}
