// Package job is the queue of work that goes on after its request has been answered. The
// jobs, and the files that they write, are kept in Postgres.
//
// An export belongs to the member or key that asked for it (requested.go). A system job,
// such as an erasure, belongs to an organization or to the installation (system.go).
//
// A Worker claims a job, which begins an attempt, and renews a lease on it at each
// heartbeat. If the heartbeats stop, any Worker may claim the job again. Each claim
// raises the job's attempt number, and every write checks that number, so however many
// processes run, only the latest attempt can store or complete anything (claim.go). A new
// attempt starts from the beginning, so a job's work must be safe to repeat.
package job

import (
	"context"
	"encoding/json"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"sluice/internal/lib/paging"
	"sluice/internal/store/pg"
)

// Queue holds the jobs of all organizations. It is safe for concurrent use.
type Queue struct{ db *pg.DB }

// NewQueue returns the Queue in a database.
func NewQueue(db *pg.DB) *Queue { return &Queue{db: db} }

// The statuses of a job.
const (
	Pending   = "pending"
	Running   = "running"
	Completed = "completed"
	Failed    = "failed"
)

// nobody is the requester of a system job.
const nobody = pg.NilUUID

// Job is work that goes on after its request has been answered.
type Job struct {
	ID  string
	Org uint32
	// Kind is a noun such as "export". It also names the job in errors and the audit log.
	Kind string
	// Requester is the id of a member or of a key.
	Requester string
	// Input and Output have a form that depends on the kind. Output is set once the job has completed.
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

// list reads one page of the jobs that meet a condition, newest first. The condition's
// arguments begin at $5.
func (q *Queue) list(ctx context.Context, r pg.Reach, page paging.Page, condition string, args ...any) (*paging.List[Job], error) {
	endOfTime := time.UnixMicro(1 << 56) // later than any cursor
	before, id, err := pg.ParseAgeCursor(page, endOfTime)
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

var oldestJobs = promauto.NewGaugeVec(prometheus.GaugeOpts{
	Name: "sluice_job_oldest_seconds",
	Help: "Age of the oldest unfinished background job.",
}, []string{"kind"})

// Health fails unless Postgres answers. It also refreshes the metric of the oldest
// unfinished jobs.
func (q *Queue) Health(ctx context.Context) error {
	type oldest struct {
		Kind string
		Age  float64
	}
	kinds, err := pg.FetchRows[oldest](ctx, q.db, pg.AllOrgs, `
		SELECT k, coalesce((SELECT extract(epoch FROM now() - min(created_at))::float8 FROM jobs WHERE kind = k AND finished_at IS NULL), 0)
		FROM unnest($1::text[]) k`, []string{KindExport, KindErasure, KindRetention, KindArchive, KindTiers})
	for _, k := range kinds {
		oldestJobs.WithLabelValues(k.Kind).Set(k.Age)
	}
	return err
}
