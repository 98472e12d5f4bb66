package tenant

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
)

// The statuses of a job.
const (
	JobPending   = "pending"
	JobRunning   = "running"
	JobCompleted = "completed"
	JobFailed    = "failed"
)

// ExportJob is the kind of job that belongs to its requester. Package query runs it.
const ExportJob = "export"

// How many jobs of one kind may be unfinished. One requester cannot fill the
// organization's queue.
const maxOwnJobs, maxOrgJobs = 25, 100

// nobody is the requester of a job that belongs to its organization.
const nobody = "00000000-0000-0000-0000-000000000000"

// Job is work that goes on after its request has been answered. Package job runs it.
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
	JobProgress
	CreatedAt             time.Time
	FinishedAt, ExpiresAt *time.Time
}

// JobProgress is how far an attempt has come.
type JobProgress struct {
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

func (s *Scope) requester() string {
	if s.Kind == Token {
		return s.Member.ID
	}
	return s.KeyID
}

func noJob(kind string) error {
	return refusal.New(refusal.NotFound, "not_found", "you have no %s with that id; it may have expired", kind)
}

// CreateJob queues a job for the caller, and audits it with the details.
func (s *Store) CreateJob(ctx context.Context, scope *Scope, kind string, input json.RawMessage, details map[string]string) (j Job, err error) {
	err = s.change(ctx, scope, func(ctx context.Context, tx pgx.Tx) (Action, error) {
		if err := roomForJob(ctx, tx, scope, kind); err != nil {
			return Action{}, err
		}
		j, err = oneRow[Job](ctx, tx, noJob(kind), `
			INSERT INTO jobs (org, requester, kind, input) VALUES ($1, $2, $3, $4)
			RETURNING `+jobColumns, scope.Org.Num, scope.requester(), kind, input)
		return j.action("create", details), err
	})
	return j, err
}

func roomForJob(ctx context.Context, tx pgx.Tx, scope *Scope, kind string) error {
	if _, err := tx.Exec(ctx, jobsLockSQL, scope.Org.Num); err != nil {
		return err
	}
	var own, all int
	err := tx.QueryRow(ctx, `
		SELECT count(*) FILTER (WHERE requester = $2), count(*) FROM jobs
		WHERE org = $1 AND kind = $3 AND finished_at IS NULL`, scope.Org.Num, scope.requester(), kind).Scan(&own, &all)
	if err != nil || own < maxOwnJobs && all < maxOrgJobs {
		return err
	}
	full := refusal.New(refusal.TooMany, "too_many_jobs",
		"you have %d unfinished %ss and the organization has %d; the limits are %d and %d, so wait for one or delete one",
		own, kind, all, maxOwnJobs, maxOrgJobs)
	full.RetryAfter = 10
	return full
}

func (j *Job) action(verb string, details map[string]string) Action {
	return Action{Name: j.Kind + "." + verb, EntityType: j.Kind, EntityID: j.ID, Details: details}
}

// Job finds one of the caller's own jobs. Anyone else's gets a 404.
func (s *Store) Job(ctx context.Context, scope *Scope, kind, id string) (Job, error) {
	return fetchRow[Job](ctx, s, scope.reach(), noJob(kind), `SELECT `+jobColumns+` FROM jobs WHERE `+ownJob,
		scope.Org.Num, scope.requester(), kind, uuidOrNull(id))
}

// Jobs lists the caller's own jobs of a kind, newest first.
func (s *Store) Jobs(ctx context.Context, scope *Scope, kind string, page paging.Page) (*paging.List[Job], error) {
	return s.listJobs(ctx, scope.reach(), page, `requester = $5 AND kind = $6`, scope.requester(), kind)
}

// listJobs pages through those that meet a condition, whose arguments begin at $5.
func (s *Store) listJobs(ctx context.Context, r reach, page paging.Page, condition string, args ...any) (*paging.List[Job], error) {
	before, id := time.UnixMicro(1<<56), nobody
	if page.Cursor != "" {
		var text string
		text, id, _ = strings.Cut(page.Cursor, ".")
		micros, err := strconv.ParseUint(text, 10, 56)
		if err != nil || !isUUID(id) {
			return nil, foreignCursor(page)
		}
		before = time.UnixMicro(int64(micros))
	}
	jobs, err := fetchRows[Job](ctx, s, r, `
		SELECT `+jobColumns+` FROM jobs
		WHERE org = $1 AND (created_at, id) < ($2, $3) AND `+condition+` AND `+unexpired+`
		ORDER BY created_at DESC, id DESC LIMIT $4`, append([]any{r.org, before, id, page.Size() + 1}, args...)...)
	if err != nil {
		return nil, err
	}
	return paging.NewList(page, jobs, func(j Job) string { return fmt.Sprintf("%d.%s", j.CreatedAt.UnixMicro(), j.ID) }), nil
}

// DeleteJob stops one of the caller's own jobs, and has it expire at once. Its
// file may be too large to delete within a call, and is left to SweepJobs.
func (s *Store) DeleteJob(ctx context.Context, scope *Scope, kind, id string) error {
	return s.change(ctx, scope, func(ctx context.Context, tx pgx.Tx) (Action, error) {
		j, err := oneRow[Job](ctx, tx, noJob(kind), `
			UPDATE jobs SET status = 'failed', finished_at = now(), expires_at = now() WHERE `+ownJob+`
			RETURNING `+jobColumns, scope.Org.Num, scope.requester(), kind, uuidOrNull(id))
		return j.action("delete", nil), err
	})
}

// DiscardJobs has all of an organization's finished jobs of a kind expire at
// once, and a running one start again. So no file that can be fetched afterwards
// holds what was read before.
func (s *Store) DiscardJobs(ctx context.Context, org uint32, kind string) error {
	return failure("discard jobs", s.send(ctx, reach{org: org}, func(b *pgx.Batch) {
		// In this order, a job that finishes meanwhile is caught by the second.
		b.Queue(`UPDATE jobs SET `+backToPending+`, due_at = now() WHERE org = $1 AND kind = $2 AND status = 'running'`, org, kind)
		b.Queue(`UPDATE jobs SET expires_at = now() WHERE org = $1 AND kind = $2 AND expires_at > now()`, org, kind)
	}))
}

// AuditDownload records that the caller fetches a job's file.
func (s *Store) AuditDownload(ctx context.Context, scope *Scope, j *Job, details map[string]string) error {
	return s.change(ctx, scope, func(context.Context, pgx.Tx) (Action, error) { return j.action("download", details), nil })
}

// RequesterScope is the scope that a job's requester has now, or the 401 or 403
// that they would get.
func (s *Store) RequesterScope(ctx context.Context, j *Job) (*Scope, error) {
	members, err := s.tokenScopes(ctx, []string{j.Requester})
	if err != nil {
		return nil, err
	}
	if scope := members[j.Requester]; scope != nil {
		return scope, scope.usable()
	}
	gone := refusal.New(refusal.Unauthenticated, "invalid_credential", "the user or key that asked for this %s no longer exists", j.Kind)
	key, err := fetchRow[struct{ Hash []byte }](ctx, s, reach{org: j.Org}, gone, `SELECT hash FROM keys WHERE id = $1`, j.Requester)
	if err != nil {
		return nil, err
	}
	keys, err := s.keyScopes(ctx, []Hash{Hash(key.Hash)})
	if err != nil {
		return nil, err
	}
	if scope := keys[Hash(key.Hash)]; scope != nil {
		return scope, scope.usable()
	}
	return nil, gone
}
