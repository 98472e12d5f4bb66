package job

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/store/pg"
)

// errLost means that a job has been deleted, or claimed again, since this attempt began.
var errLost = errors.New("the job was deleted or taken over")

const (
	noProgress    = `progress = 0, step = '', row_count = 0, bytes = 0, stored = 0`
	backToPending = `status = 'pending', ` + noProgress
	// heldJob is the condition of every write by an attempt. It matches no row once
	// the job has been deleted or claimed again.
	heldJob = `id = $1 AND attempt = $2 AND status = 'running'`
)

// claimSQL takes a job that is due, or whose heartbeat has stopped. The turn goes
// to the organization that has waited longest since it last had one.
const claimSQL = `
	UPDATE jobs
	SET status = 'running', attempt = attempt + 1, failures = failures + (status = 'running')::integer,
	    due_at = now() + $2::interval, started_at = now(), ` + noProgress + `
	WHERE id = (
		SELECT id FROM jobs j
		WHERE kind = $1 AND finished_at IS NULL AND due_at <= now()
		  AND NOT EXISTS (SELECT FROM jobs r WHERE r.org = j.org AND r.kind = $1 AND r.status = 'running' AND r.id <> j.id)
		ORDER BY (SELECT max(started_at) FROM jobs t WHERE t.org = j.org AND t.kind = $1) NULLS FIRST, created_at
		LIMIT 1
		FOR NO KEY UPDATE SKIP LOCKED)
	RETURNING ` + jobColumns

// claim starts an attempt at the next job of a kind, in any organization, or
// returns nil. An organization runs one job of a kind at a time. Unless renew
// is called within the lease, the job can be claimed again.
func (q *Queue) claim(ctx context.Context, kind string, lease time.Duration) (*Job, error) {
	jobs, err := pg.FetchRows[Job](ctx, q.db, pg.AllOrgs, claimSQL, kind, lease)
	switch {
	case pg.Breaks(err, "jobs_one_running"): // another process has just given that organization its turn
		return nil, nil
	case err != nil || len(jobs) == 0:
		return nil, err
	}
	return &jobs[0], nil
}

// asHolder runs a statement that has the condition heldJob, and returns errLost if that
// matched nothing. The statement's own arguments begin at $3.
func (q *Queue) asHolder(ctx context.Context, j *Job, sql string, args ...any) error {
	var held bool
	err := q.db.Send(ctx, pg.OneOrg(j.Org), func(b *pgx.Batch) {
		b.Queue(sql, append([]any{j.ID, j.Attempt}, args...)...).Exec(pg.ChangedOne(&held))
	})
	if err == nil && !held {
		return errLost
	}
	return pg.Failure("save a job", err)
}

// renew extends an attempt's lease, and shows its progress.
func (q *Queue) renew(ctx context.Context, j *Job, lease time.Duration, p Tally) error {
	return q.asHolder(ctx, j, `
		UPDATE jobs SET due_at = now() + $3::interval, progress = $4, row_count = $5, bytes = $6, step = $7 WHERE `+heldJob,
		lease, p.Progress, p.Rows, p.Bytes, p.Step)
}

// release ends an attempt, saves j.Failures, and lets the next begin after a pause.
func (q *Queue) release(ctx context.Context, j *Job, pause time.Duration) error {
	return q.asHolder(ctx, j, `UPDATE jobs SET `+backToPending+`, failures = $3, due_at = now() + $4::interval WHERE `+heldJob, j.Failures, pause)
}

// complete saves j.Input, j.Output and the totals. The job expires after keep. A system
// job that has an output is audited, with that output as the details.
func (q *Queue) complete(ctx context.Context, j *Job, p Tally, keep time.Duration) error {
	return pg.Failure("complete a job", q.db.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		held, err := tx.Exec(ctx, `
			UPDATE jobs
			SET status = 'completed', finished_at = now(), expires_at = now() + $3::interval, step = '',
			    output = $4, progress = 1, row_count = $5, bytes = $6, stored = $7, input = $8
			WHERE `+heldJob, j.ID, j.Attempt, keep, j.Output, p.Rows, p.Bytes, p.Stored, j.Input)
		if err != nil {
			return err
		}
		if held.RowsAffected() == 0 {
			return errLost
		}
		if j.Requester != nobody || j.Output == nil {
			return nil
		}
		a := audit.Action{Name: j.Kind + ".complete", EntityType: "job", EntityID: j.ID}
		if err := json.Unmarshal(j.Output, &a.Details); err != nil {
			return err
		}
		if j.Org == 0 {
			return audit.RecordForInstallation(ctx, tx, a)
		}
		return audit.Record(ctx, tx, audit.Actor{Org: j.Org}, a)
	}))
}

// fail ends a job for good, with a reason for its requester. It expires after keep.
func (q *Queue) fail(ctx context.Context, j *Job, reason string, keep time.Duration) error {
	return q.asHolder(ctx, j, `
		UPDATE jobs SET status = 'failed', finished_at = now(), expires_at = now() + $3::interval, error = $4, `+noProgress+`
		WHERE `+heldJob, keep, reason)
}
