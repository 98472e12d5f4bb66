package tenant

import (
	"context"
	"math"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
)

// Summaries depend on the catalog, the prices, the time zone and who was merged into
// whom. A change to one of those asks for a rebuild, which is a row that the aggregator
// works off from the newest events back to the oldest.

// requestRebuild asks for a member's history to be rebuilt, or with member 0 the whole
// organization's. Call it in the transaction of the change. If that rebuild is already
// under way, it starts over.
func requestRebuild(ctx context.Context, tx pgx.Tx, org, member uint32) error {
	_, err := tx.Exec(ctx, `
		INSERT INTO rebuilds (org, member) VALUES ($1, $2)
		ON CONFLICT (org, member) DO UPDATE SET id = excluded.id, before = excluded.before`, org, member)
	return err
}

// mergeHistory gives member the events of former, past and still to come. Call it
// before former's row is deleted, in the same transaction.
func mergeHistory(ctx context.Context, tx pgx.Tx, org, former, member uint32) error {
	_, err := tx.Exec(ctx, `
		WITH earlier AS (UPDATE merged_members SET member = $3 WHERE org = $1 AND member = $2)
		INSERT INTO merged_members (org, former, member) VALUES ($1, $2, $3)`, org, former, member)
	if err != nil {
		return err
	}
	return requestRebuild(ctx, tx, org, former)
}

// Rebuild is history that the aggregator has yet to go through again.
type Rebuild struct {
	ID int64
	// Member is 0 for all of the organization's.
	Org, Member uint32
	// Before is a Unix second. What lies before it is still to do.
	Before uint32
}

// NextRebuild returns the rebuild that has waited longest for its turn, or nil.
func (s *Store) NextRebuild(ctx context.Context) (*Rebuild, error) {
	var next []*Rebuild
	err := s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`SELECT id, org, member, before FROM rebuilds ORDER BY turn LIMIT 1`).Query(pg.Collect(&next, pgx.RowToAddrOfStructByPos[Rebuild]))
	})
	if len(next) == 0 {
		return nil, pg.Failure("look for history to rebuild", err)
	}
	return next[0], nil
}

// AdvanceRebuild stores r's progress, unless it was started over meanwhile. With
// a Before of 0 it is complete.
func (s *Store) AdvanceRebuild(ctx context.Context, r *Rebuild) error {
	return pg.Failure("record a rebuild's progress", s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`UPDATE rebuilds SET before = $2, turn = now() WHERE id = $1`, r.ID, r.Before)
		b.Queue(`DELETE FROM rebuilds WHERE id = $1 AND before = 0`, r.ID)
	}))
}

// Relabelling says how far the summaries have caught up with a change of the
// catalog, a price or the time zone. They do so from the newest back.
type Relabelling struct {
	UnderWay bool `json:"underWay"`
	// ReachedBack is how far back it has come. It is nil until the first step is done.
	ReachedBack *time.Time `json:"reachedBack"`
}

// Relabelling reports on the rebuild of the caller's whole organization.
func (s *Store) Relabelling(ctx context.Context, scope *Scope) (r Relabelling, err error) {
	found, err := pg.FetchRows[Rebuild](ctx, s.DB, scope.reach(),
		`SELECT id, org, member, before FROM rebuilds WHERE org = $1 AND member = 0`, scope.Org.Num)
	r.UnderWay = len(found) > 0
	if r.UnderWay && found[0].Before != math.MaxUint32 {
		r.ReachedBack = new(time.Unix(int64(found[0].Before), 0).UTC())
	}
	return r, err
}

// Merged maps the numbers of the organizations' merged members to those who remain.
func (s *Store) Merged(ctx context.Context, orgs []uint32) (map[uint32]uint32, error) {
	merged := map[uint32]uint32{}
	err := s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`SELECT former, member FROM merged_members WHERE org = ANY($1::bigint[])`, orgs).Query(func(rows pgx.Rows) error {
			var former, member uint32
			_, err := pgx.ForEachRow(rows, []any{&former, &member}, func() error {
				merged[former] = member
				return nil
			})
			return err
		})
	})
	return merged, pg.Failure("look up merged members", err)
}

// RebuildState tells whether any history waits to be rebuilt, and gives a number
// that changes whenever a rebuild is asked for.
func (s *Store) RebuildState(ctx context.Context) (waiting bool, asked int64, err error) {
	err = s.DB.AsOwner(ctx, pgx.TxOptions{}, func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT EXISTS (TABLE rebuilds), last_value + is_called::integer FROM rebuilds_id_seq`).Scan(&waiting, &asked)
	})
	return waiting, asked, pg.Failure("look for history to rebuild", err)
}

// RebuildEverything has the aggregator go through all history again, merges included.
func (s *Store) RebuildEverything(ctx context.Context) error {
	return pg.Failure("ask for history to be rebuilt", s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`
			INSERT INTO rebuilds (org, member) SELECT num, 0 FROM organizations UNION SELECT org, former FROM merged_members
			ON CONFLICT (org, member) DO UPDATE SET id = excluded.id, before = excluded.before`)
	}))
}
