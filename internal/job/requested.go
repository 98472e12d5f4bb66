package job

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// KindExport is the kind of job that belongs to its requester.
const KindExport = "export"

// How many jobs of one kind may be unfinished. A requester's limit is the lower, so
// that one requester cannot fill the organization's queue.
const (
	maxOwnJobs = 25
	maxOrgJobs = 100
)

// requester is the id under which an actor's own jobs are kept.
func requester(by audit.Actor) string { return cmp.Or(by.KeyID, by.MemberID) }

func noJob(kind string) error {
	return refusal.New(refusal.NotFound, "not_found", "you have no %s with that id; it may have expired", kind)
}

// Create queues a job for the caller, and audits it with the details.
func (q *Queue) Create(ctx context.Context, by audit.Actor, kind string, input json.RawMessage, details map[string]string) (j Job, err error) {
	err = audit.NewLog(q.db).Change(ctx, by, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		if err := roomForJob(ctx, tx, by, kind); err != nil {
			return audit.Action{}, err
		}
		j, err = pg.OneRow[Job](ctx, tx, noJob(kind), `
			INSERT INTO jobs (org, requester, kind, input) VALUES ($1, $2, $3, $4)
			RETURNING `+jobColumns, by.Org, requester(by), kind, input)
		return j.action("create", details), err
	})
	return j, err
}

// roomForJob refuses a new job if the requester or the organization has too many
// unfinished.
func roomForJob(ctx context.Context, tx pgx.Tx, by audit.Actor, kind string) error {
	if _, err := tx.Exec(ctx, jobsLockSQL, by.Org); err != nil {
		return err
	}
	var own, all int
	err := tx.QueryRow(ctx, `
		SELECT count(*) FILTER (WHERE requester = $2), count(*) FROM jobs
		WHERE org = $1 AND kind = $3 AND finished_at IS NULL`, by.Org, requester(by), kind).Scan(&own, &all)
	if err != nil || own < maxOwnJobs && all < maxOrgJobs {
		return err
	}
	full := refusal.New(refusal.TooMany, "too_many_jobs",
		"you have %d unfinished %ss and the organization has %d; the limits are %d and %d, so wait for one or delete one",
		own, kind, all, maxOwnJobs, maxOrgJobs)
	full.RetryAfter = 10
	return full
}

func (j *Job) action(verb string, details map[string]string) audit.Action {
	return audit.Action{Name: j.Kind + "." + verb, EntityType: j.Kind, EntityID: j.ID, Details: details}
}

// Get finds one of the caller's own jobs. Anyone else's is not found.
func (q *Queue) Get(ctx context.Context, by audit.Actor, kind, id string) (Job, error) {
	return pg.FetchRow[Job](ctx, q.db, pg.OneOrg(by.Org), noJob(kind), `SELECT `+jobColumns+` FROM jobs WHERE `+ownJob,
		by.Org, requester(by), kind, pg.UUIDOrNull(id))
}

// List lists the caller's own jobs of a kind, newest first.
func (q *Queue) List(ctx context.Context, by audit.Actor, kind string, page paging.Page) (*paging.List[Job], error) {
	return q.list(ctx, pg.OneOrg(by.Org), page, `requester = $5 AND kind = $6`, requester(by), kind)
}

// Delete stops one of the caller's own jobs, and has it expire at once. Its
// file may be too large to delete within a call, and is left to sweep.
func (q *Queue) Delete(ctx context.Context, by audit.Actor, kind, id string) error {
	return audit.NewLog(q.db).Change(ctx, by, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		j, err := pg.OneRow[Job](ctx, tx, noJob(kind), `
			UPDATE jobs SET status = 'failed', finished_at = now(), expires_at = now() WHERE `+ownJob+`
			RETURNING `+jobColumns, by.Org, requester(by), kind, pg.UUIDOrNull(id))
		return j.action("delete", nil), err
	})
}

// AuditDownload records that the caller fetches a job's file.
func (q *Queue) AuditDownload(ctx context.Context, by audit.Actor, j *Job, details map[string]string) error {
	return audit.NewLog(q.db).Change(ctx, by, func(context.Context, pgx.Tx) (audit.Action, error) {
		return j.action("download", details), nil
	})
}
