// Package job is the queue of work that goes on after its request has been answered.
// The jobs, and the files that they write, are kept in Postgres.
//
// However many processes run a Worker, one attempt holds a job at a time, and
// only that attempt can complete it. After a crash or an outage the job starts
// again from its beginning, so its work must be safe to repeat.
package job

import (
	"cmp"
	"context"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// Queue holds the jobs of all organizations. It is safe for concurrent use.
type Queue struct{ db *pg.DB }

// NewQueue returns the Queue in a database.
func NewQueue(db *pg.DB) *Queue { return &Queue{db} }

// The statuses of a job.
const (
	Pending   = "pending"
	Running   = "running"
	Completed = "completed"
	Failed    = "failed"
)

// KindExport is the kind of job that belongs to its requester.
const KindExport = "export"

// How many jobs of one kind may be unfinished. One requester cannot fill the
// organization's queue.
const maxOwnJobs, maxOrgJobs = 25, 100

// nobody is the requester of a job that belongs to its organization.
const nobody = pg.NilUUID

// Job is work that goes on after its request has been answered.
type Job struct {
	ID  string
	Org uint32
	// Kind is a noun such as "export". It also names the job in errors and the audit log.
	Kind string
	// Requester is the id of a member or of a key.
	Requester string
	// Input and Output belong to the kind. Output is set once the job has completed.
	Input, Output json.RawMessage
	Status, Error string
	// Attempt counts claims, and Failures those that ended in a crash or an outage.
	Attempt, Failures int
	Tally
	CreatedAt             time.Time
	FinishedAt, ExpiresAt *time.Time
}

// Tally is how far an attempt has come.
type Tally struct {
	// Progress runs from 0 to 1.
	Progress float64
	// Step says what it is doing or waiting for.
	Step string
	// Bytes is the size of the job's file, and Stored that of its chunks.
	Rows, Bytes, Stored int64
}

const (
	jobColumns = `id, org, kind, requester, input, output, status, error, attempt, failures,
		progress, step, row_count, bytes, stored, created_at, finished_at, expires_at`
	unexpired = `(expires_at IS NULL OR expires_at > now())`
	ownJob    = `org = $1 AND requester = $2 AND kind = $3 AND id = $4 AND ` + unexpired
	// jobsLockSQL makes an organization's requests take turns, so that the limits hold.
	jobsLockSQL = `SELECT pg_advisory_xact_lock(x'4a6f6273'::integer, $1)`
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

// list pages through those that meet a condition, whose arguments begin at $5.
func (q *Queue) list(ctx context.Context, r pg.Reach, page paging.Page, condition string, args ...any) (*paging.List[Job], error) {
	before, id, err := pg.ParseAgeCursor(page, time.UnixMicro(1<<56))
	if err != nil {
		return nil, err
	}
	jobs, err := pg.FetchRows[Job](ctx, q.db, r, `
		SELECT `+jobColumns+` FROM jobs
		WHERE org = $1 AND (created_at, id) < ($2, $3) AND `+condition+` AND `+unexpired+`
		ORDER BY created_at DESC, id DESC LIMIT $4`, append([]any{r.Org, before, id, page.Size() + 1}, args...)...)
	if err != nil {
		return nil, err
	}
	return paging.NewList(page, jobs, func(j Job) string { return pg.AgeCursor(j.CreatedAt, j.ID) }), nil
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

// Discard has all of an organization's finished jobs of a kind expire at
// once, and a running one start again. So no file that can be fetched afterwards
// holds what was read before.
func (q *Queue) Discard(ctx context.Context, org uint32, kind string) error {
	return pg.Failure("discard jobs", q.db.Send(ctx, pg.OneOrg(org), func(b *pgx.Batch) {
		// In this order, a job that finishes meanwhile is caught by the second.
		b.Queue(`UPDATE jobs SET `+backToPending+`, due_at = now() WHERE org = $1 AND kind = $2 AND status = 'running'`, org, kind)
		b.Queue(`UPDATE jobs SET expires_at = now() WHERE org = $1 AND kind = $2 AND expires_at > now()`, org, kind)
	}))
}

// AuditDownload records that the caller fetches a job's file.
func (q *Queue) AuditDownload(ctx context.Context, by audit.Actor, j *Job, details map[string]string) error {
	return audit.NewLog(q.db).Change(ctx, by, func(context.Context, pgx.Tx) (audit.Action, error) { return j.action("download", details), nil })
}

// DeleteExpired deletes an organization's, with their files, without waiting for sweep.
func (q *Queue) DeleteExpired(ctx context.Context, org uint32) error {
	return pg.Failure("delete expired jobs", q.db.TransactLong(ctx, pg.OneOrg(org), func(ctx context.Context, tx pgx.Tx) error {
		var b pgx.Batch
		b.Queue(`DELETE FROM jobs WHERE org = $1 AND expires_at <= now()`, org)
		b.Queue(`DELETE FROM job_chunks c USING jobs j WHERE j.org = $1 AND c.job = j.id AND (c.attempt < j.attempt OR j.status = 'pending')`, org)
		return tx.SendBatch(ctx, &b).Close()
	}))
}
