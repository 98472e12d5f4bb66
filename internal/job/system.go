package job

import (
	"context"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// The kinds of system job. These belong to an organization or to the installation, and
// not to whoever asked for them.
const (
	KindErasure   = "erasure"
	KindRetention = "retention"
	KindArchive   = "audit_archive"
	KindTiers     = "tiers"
)

// Enqueue queues a system job for an organization, or with org 0 for the installation. It
// runs in the transaction of the change that calls for the job. The job is due after
// delay.
func Enqueue(ctx context.Context, tx pgx.Tx, org uint32, kind string, input json.RawMessage, delay time.Duration) (Job, error) {
	return pg.OneRow[Job](ctx, tx, pgx.ErrNoRows, `
		INSERT INTO jobs (org, requester, kind, input, due_at) VALUES ($1, $2, $3, $4, now() + $5::interval)
		RETURNING `+jobColumns, org, nobody, kind, input, delay)
}

// Schedule queues a job for the installation, unless one of its kind is unfinished or was
// queued within the interval.
func (q *Queue) Schedule(ctx context.Context, kind string, interval time.Duration) error {
	return pg.Failure("schedule a job", q.db.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(jobsLockSQL, 0)
		b.Queue(`
			INSERT INTO jobs (org, requester, kind, input) SELECT 0, $3, $1, '{}'
			WHERE NOT EXISTS (SELECT FROM jobs WHERE org = 0 AND kind = $1 AND (finished_at IS NULL OR created_at > now() - $2::interval))`,
			kind, interval, nobody)
	}))
}

// OfOrganization lists an organization's system jobs, newest first.
func (q *Queue) OfOrganization(ctx context.Context, org uint32, page paging.Page) (*paging.List[Job], error) {
	return q.list(ctx, pg.OneOrg(org), page, `requester = $5`, nobody)
}

// OfInstallation lists the system jobs that belong to no organization, newest first.
func (q *Queue) OfInstallation(ctx context.Context, page paging.Page) (*paging.List[Job], error) {
	return q.list(ctx, pg.AllOrgs, page, `requester = $5`, nobody)
}

const systemJobSQL = `SELECT ` + jobColumns + ` FROM jobs WHERE id = $1 AND requester = '` + nobody + `' AND ` + unexpired

var errNoSystemJob = refusal.New(refusal.NotFound, "not_found", "this organization has no job with that id")

// Find finds a job that OfOrganization lists, or with installationToo one that OfInstallation does.
func (q *Queue) Find(ctx context.Context, org uint32, installationToo bool, id string) (Job, error) {
	r := pg.Reach{Org: org, All: installationToo}
	return pg.FetchRow[Job](ctx, q.db, r, errNoSystemJob, systemJobSQL+` AND org IN (0, $2)`, pg.UUIDOrNull(id), org)
}

// OrganizationDeletion finds a job that deletes an organization. Knowing the job's id is
// enough, because the deletion ends every credential with which the caller could ask.
func (q *Queue) OrganizationDeletion(ctx context.Context, id string) (Job, error) {
	return pg.FetchRow[Job](ctx, q.db, pg.AllOrgs, errNoSystemJob, systemJobSQL+` AND org = 0 AND kind = $2`, pg.UUIDOrNull(id), KindErasure)
}
