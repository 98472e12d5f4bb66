package tenant

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// Enrolling makes a member for each name that events use for the first time. Many
// processes may meet the same new name at once, and must agree on one member.
//
// The primary key of aliases decides it. Each process inserts the alias with a fresh
// member number, and creates the member only if its insert won. A second statement then
// reads whichever member has the name. All of this is one round trip, however many names
// there are.

// namedSQL pairs each name in $2 with its member's number in organization $1, or with
// null. $3 repeats the names that are UUIDs, and a member's id wins over an alias. OFFSET
// 0 keeps the query from being inlined, because under row-level security a plain column
// can search an index and a subquery cannot.
const namedSQL = `
	SELECT w.name, w.place, coalesce(
		(SELECT CASE m.org WHEN $1 THEN m.num END FROM members m WHERE m.id = w.id),
		(SELECT a.member FROM aliases a WHERE a.org = $1 AND a.name = w.name)) AS member
	FROM unnest($2::text[], $3::uuid[]) WITH ORDINALITY AS w (name, id, place)
	OFFSET 0`

// seatsSQL is how many more users the plan of organization $1 allows, and has no
// row if there is no limit.
const seatsSQL = `
	SELECT greatest(0, most - plan_used($1, 'users')) AS seats, most, plan
	FROM plan_limit($1, 'users') WHERE most IS NOT NULL`

// enrollSQL claims each unknown name that the plan has room for, and makes a member
// only where the claim won. Claims go in order, so concurrent callers wait and
// cannot deadlock. A name whose newest event ($4) is from before an erasure is left out.
const enrollSQL = `
	WITH admitted AS (
		SELECT name FROM (` + namedSQL + `) named
		WHERE member IS NULL AND coalesce(($4::bigint[])[place] > floor(1000 * extract(epoch FROM erased_at($1, 'user', name))), true)
		ORDER BY place
		LIMIT (SELECT seats FROM (` + seatsSQL + `) room)
	), claimed AS (
		INSERT INTO aliases (org, name, member)
		SELECT $1, name, nextval('members_num_seq') FROM admitted
		ORDER BY name
		ON CONFLICT DO NOTHING
		RETURNING name, member
	)
	INSERT INTO members (org, num, role_id, email, name)
	SELECT $1, member, (SELECT id FROM roles WHERE lower(name) = 'user' AND org IS NULL),
	       CASE WHEN name LIKE '_%@_%' THEN name ELSE '' END, name
	FROM claimed`

// Enroll finds the members with these distinct folded names, and makes those that are
// missing, without a login. Past the plan's limit, the later names are refused. latest
// has the Unix millisecond of each name's newest event.
func (s *Store) Enroll(ctx context.Context, org uint32, names []string, latest map[string]int64) (map[string]Subject, error) {
	// An attempt falls short only if someone else changed the members meanwhile.
	const attempts = 8
	for range attempts {
		found, err := s.tryEnroll(ctx, org, names, latest)
		if err != nil && !refusal.HasCode(err, pg.PlanLimitCode) {
			return nil, fmt.Errorf("resolve user names: %w", err)
		}
		if err == nil && len(found) == len(names) {
			return found, nil
		}
	}
	return nil, errors.New("the members kept changing while user names were being resolved")
}

func (s *Store) tryEnroll(ctx context.Context, org uint32, names []string, latest map[string]int64) (map[string]Subject, error) {
	ids := make([]*string, len(names))
	times := make([]int64, len(names))
	for i, name := range names {
		times[i] = latest[name]
		if pg.IsUUID(name) {
			ids[i] = &names[i]
		}
	}
	found := make(map[string]Subject, len(names))
	var reached []pg.PlanLimit
	err := s.DB.Send(ctx, pg.OneOrg(org), func(b *pgx.Batch) {
		b.Queue(enrollSQL, org, names, ids, times)
		// The limit is read before the members, so that nobody who has a seat is refused one.
		b.Queue(`SELECT 'users', most, plan FROM (`+seatsSQL+`) room WHERE seats = 0`, org).
			Query(pg.Collect(&reached, pgx.RowToStructByPos[pg.PlanLimit]))
		// A statement of its own, to see the members of those who won a claim.
		b.Queue(`
			SELECT named.name, coalesce(m.id::text, ''), coalesce(m.num, 0), coalesce(m.status, ''),
			       CASE WHEN EXISTS (SELECT FROM erased_names WHERE org = $1) THEN erased_at($1, 'user', named.name) END
			FROM (`+namedSQL+`) named
			LEFT JOIN LATERAL (SELECT * FROM members WHERE org = $1 AND num = named.member LIMIT 1) m ON true`, org, names, ids,
		).Query(func(rows pgx.Rows) error {
			var name string
			var m Member
			var erasedAt *time.Time
			_, err := pgx.ForEachRow(rows, []any{&name, &m.ID, &m.Num, &m.Status, &erasedAt}, func() error {
				subject := m.subject()
				subject.ErasedAt = millisOrZero(erasedAt)
				onlyErasedEvents := erasedAt != nil && latest[name] <= subject.ErasedAt
				if m.Num != 0 || onlyErasedEvents {
					found[name] = subject
				}
				return nil
			})
			return err
		})
	})
	if len(reached) > 0 {
		refused := Subject{Refusal: pg.PlanLimitCode, Detail: reached[0].String()}
		for _, name := range names {
			if _, ok := found[name]; !ok {
				found[name] = refused
			}
		}
	}
	return found, err
}
