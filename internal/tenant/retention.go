package tenant

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// Shortening is the error of a change that would shorten retention, and has not
// been confirmed. It gives what each such organization would then keep.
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

// shortestRetentionSQL looks ahead, to a subscription that will begin or end.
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

// mindingRetention wraps a change that may shorten an organization's retention, or
// with 0 anyone's. If it does, it fails with a Shortening, or queues the job that applies it.
func mindingRetention(org uint32, run func(context.Context, pgx.Tx) (Action, error)) func(context.Context, pgx.Tx) (Action, error) {
	return func(ctx context.Context, tx pgx.Tx) (Action, error) {
		before, err := shortestRetentions(ctx, tx, org)
		if err != nil {
			return Action{}, err
		}
		a, err := run(ctx, tx)
		if err != nil {
			return a, err
		}
		after, err := shortestRetentions(ctx, tx, org)
		shorter := Shortening{}
		for num, k := range after {
			if k.Days < before[num].Days {
				shorter[num] = k
			}
		}
		switch {
		case err != nil || len(shorter) == 0:
			return a, err
		case ctx.Value(confirmedKey{}) == nil:
			return a, shorter
		}
		// It is due once every collector has learnt of the change.
		_, err = tx.Exec(ctx, `INSERT INTO jobs (org, requester, kind, input, due_at) VALUES ($1, $2, $3, '{}', now() + interval '2 seconds')`,
			org, nobody, RetentionJob)
		return a, err
	}
}

// Retention is what expiry needs to know of an organization.
type Retention struct {
	Org                         uint32
	Days                        int
	Timezone                    string
	ExpiredBefore, FirstOpenDay uint32
	// Labels changes with whatever has history rebuilt. It is nil until that is done.
	Labels *string
}

const labelsSQL = `(CASE WHEN NOT EXISTS (SELECT FROM rebuilds WHERE org = o.num) THEN concat_ws(' ', o.timezone,
	(SELECT version FROM catalogs WHERE org = o.num), (SELECT count(*) FROM merged_members WHERE org = o.num)) END)`

const retentionDaysSQL = `(SELECT least(o.retention_days, p.max_retention_days) FROM plans p WHERE p.id = (SELECT ` + planInForceSQL + `))`

// Retentions lists one organization's, or with 0 everyone's.
func (s *Store) Retentions(ctx context.Context, org uint32) ([]Retention, error) {
	return fetchRows[Retention](ctx, s, allOrgs, `
		SELECT o.num, `+retentionDaysSQL+`, o.timezone, o.expired_before, o.first_open_day, `+labelsSQL+`
		FROM organizations o WHERE $1 IN (0, o.num)`, org)
}

// Expire stores r's ExpiredBefore and FirstOpenDay, and audits that. It does not, and
// says so, if the settings that they follow from have changed, or if history
// has been under rebuilding at any time since r was read: that needs the events, and
// its readings are summed some passes after it ends.
func (s *Store) Expire(ctx context.Context, r Retention) (done bool, err error) {
	err = s.transact(ctx, allOrgs, func(ctx context.Context, tx pgx.Tx) error {
		var id string
		err := tx.QueryRow(ctx, `
			WITH expired AS (
				UPDATE organizations o SET expired_before = $4, first_open_day = $5
				WHERE num = $1 AND `+retentionDaysSQL+` = $2 AND `+labelsSQL+` = $3 AND expired_before < $4
				RETURNING id::text)
			SELECT coalesce(min(id), '') FROM expired`, r.Org, r.Days, r.Labels, r.ExpiredBefore, r.FirstOpenDay).Scan(&id)
		if done = id != ""; !done {
			return err
		}
		before := time.Unix(int64(r.FirstOpenDay)*24*3600, 0).UTC().Format(time.DateOnly)
		return audit(ctx, tx, r.Org, nil, Action{Name: "events.expire", EntityType: "organization", EntityID: id, Details: map[string]string{"before": before}})
	})
	return done && err == nil, failure("move the horizon of retention", err)
}

// ExpireAudit drops the audit log's years before firstKept, and reports whether there
// were any. It also adds the partitions of the years to come.
func (s *Store) ExpireAudit(ctx context.Context, firstKept int) (found bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, choreTimeout)
	defer cancel()
	if err := s.extendAudit(ctx); err != nil {
		return false, failure("extend the audit log", err)
	}
	var b pgx.Batch
	b.Queue(lockSQL, grantLock)
	b.Queue(`SELECT set_config('lock_timeout', '1s', true)`)
	b.Queue(`SELECT expire_audit($1) > 0`, firstKept).QueryRow(func(row pgx.Row) error { return row.Scan(&found) })
	err = s.pool.SendBatch(ctx, &b).Close()
	return found, failure("expire the audit log", err)
}
