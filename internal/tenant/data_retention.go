package tenant

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/job"
	"sluice/internal/store/pg"
)

// Shortening is the error of a change that would shorten retention, and so delete events,
// but has not been Confirmed. It maps the number of each such organization to what it
// would then keep.
type Shortening map[uint32]Keeping

// Keeping is how long events are kept. The zone decides where the last day ends.
type Keeping struct {
	Days     int
	Timezone string
}

func (Shortening) Error() string { return "the change shortens retention" }

type confirmedKey struct{}

// Confirmed lets the changes made with ctx shorten retention.
func Confirmed(ctx context.Context) context.Context {
	return context.WithValue(ctx, confirmedKey{}, true)
}

// shortestRetentionSQL finds the shortest retention that lies ahead of an organization,
// allowing for a subscription that will begin or end.
const shortestRetentionSQL = `
	SELECT o.num, o.timezone, least(o.retention_days,
	    (SELECT max_retention_days FROM plans WHERE id = o.plan_id AND coalesce(o.plan_ends_at > now(), true)),
	    (SELECT max_retention_days FROM plans WHERE is_default AND (o.plan_starts_at > now() OR o.plan_ends_at IS NOT NULL)))
	FROM organizations o WHERE $1 IN (0, o.num)`

func shortestRetentions(ctx context.Context, tx pgx.Tx, org uint32) (map[uint32]Keeping, error) {
	var num uint32
	var k Keeping
	all := map[uint32]Keeping{}
	rows, _ := tx.Query(ctx, shortestRetentionSQL, org) // rows carries the error
	_, err := pgx.ForEachRow(rows, []any{&num, &k.Timezone, &k.Days}, func() error {
		all[num] = k
		return nil
	})
	return all, err
}

// guardRetention wraps a change that may shorten an organization's retention, or with 0
// anyone's. It compares retention before and after. If that got shorter, an unconfirmed
// change fails with a Shortening, and a confirmed one queues the job that deletes the
// events.
func guardRetention(org uint32, run audit.Change) audit.Change {
	return func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		before, err := shortestRetentions(ctx, tx, org)
		if err != nil {
			return audit.Action{}, err
		}
		a, err := run(ctx, tx)
		if err != nil {
			return a, err
		}
		after, err := shortestRetentions(ctx, tx, org)
		if err != nil {
			return a, err
		}
		shorter := Shortening{}
		for num, k := range after {
			if k.Days < before[num].Days {
				shorter[num] = k
			}
		}
		switch {
		case len(shorter) == 0:
			return a, nil
		case ctx.Value(confirmedKey{}) == nil:
			return a, shorter
		}
		// The job waits until every collector, which looks each second, has seen the change.
		_, err = job.Enqueue(ctx, tx, org, job.KindRetention, []byte("{}"), 2*time.Second)
		return a, err
	}
}

// Retention is what expiry needs to know of an organization.
type Retention struct {
	Org                         uint32
	Days                        int
	Timezone                    string
	ExpiredBefore, FirstOpenDay uint32
	// Labels is a fingerprint of all that makes history be rebuilt: the time zone, the
	// catalog and the merges. It is nil while a rebuild is under way.
	Labels *string
}

const labelsSQL = `(CASE WHEN NOT EXISTS (SELECT FROM rebuilds WHERE org = o.num) THEN concat_ws(' ', o.timezone,
	(SELECT version FROM catalogs WHERE org = o.num), (SELECT count(*) FROM merged_members WHERE org = o.num)) END)`

const retentionDaysSQL = `(SELECT least(o.retention_days, p.max_retention_days) FROM plans p WHERE p.id = (SELECT ` + planInForceSQL + `))`

// Retentions returns the Retention of one organization, or with 0 of each.
func (s *Store) Retentions(ctx context.Context, org uint32) ([]Retention, error) {
	return pg.FetchRows[Retention](ctx, s.DB, pg.AllOrgs, `
		SELECT o.num, `+retentionDaysSQL+`, o.timezone, o.expired_before, o.first_open_day, `+labelsSQL+`
		FROM organizations o WHERE $1 IN (0, o.num)`, org)
}

// Expire stores r's ExpiredBefore and FirstOpenDay, and audits that.
//
// It does nothing and reports false if the settings that they follow from have changed
// since r was read, or if history was being rebuilt at any time since. A rebuild needs
// the events, and still does for some passes after it ends, until its readings are
// summed.
func (s *Store) Expire(ctx context.Context, r Retention) (done bool, err error) {
	err = s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		var id string
		err := tx.QueryRow(ctx, `
			WITH expired AS (
				UPDATE organizations o SET expired_before = $4, first_open_day = $5
				WHERE num = $1 AND `+retentionDaysSQL+` = $2 AND `+labelsSQL+` = $3 AND expired_before < $4
				RETURNING id::text)
			SELECT coalesce(min(id), '') FROM expired`, r.Org, r.Days, r.Labels, r.ExpiredBefore, r.FirstOpenDay).Scan(&id)
		done = id != ""
		if !done {
			return err
		}
		before := time.Unix(int64(r.FirstOpenDay)*24*3600, 0).UTC().Format(time.DateOnly)
		return audit.Record(ctx, tx, audit.Actor{Org: r.Org}, audit.Action{
			Name: "events.expire", EntityType: "organization", EntityID: id, Details: map[string]string{"before": before},
		})
	})
	return done && err == nil, pg.Failure("move the horizon of retention", err)
}
