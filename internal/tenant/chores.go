package tenant

import (
	"context"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"sluice/internal/lib/paging"
)

// The kinds of job that belong to an organization or to the installation, and not
// to whoever asked for them. Package lifecycle runs them.
const (
	ErasureJob   = "erasure"
	RetentionJob = "retention"
	ArchiveJob   = "audit_archive"
	TiersJob     = "tiers"
)

// UpkeepLease is held by whatever deletes stored data, and by a backup, which must
// not see a deletion half done.
const UpkeepLease = "upkeep"

const insertChoreSQL = `INSERT INTO jobs (org, requester, kind, input) VALUES ($1, '` + nobody + `', $2, $3) RETURNING ` + jobColumns

// ScheduleJob queues a job of the installation's, unless one of its kind is
// unfinished, or was queued within the interval.
func (s *Store) ScheduleJob(ctx context.Context, kind string, interval time.Duration) error {
	return failure("schedule a job", s.send(ctx, allOrgs, func(b *pgx.Batch) {
		b.Queue(jobsLockSQL, 0)
		b.Queue(`
			INSERT INTO jobs (org, requester, kind, input) SELECT 0, $3, $1, '{}'
			WHERE NOT EXISTS (SELECT FROM jobs WHERE org = 0 AND kind = $1 AND (finished_at IS NULL OR created_at > now() - $2::interval))`,
			kind, interval, nobody)
	}))
}

// OrganizationJobs lists the erasures and the like of the caller's organization, newest first.
func (s *Store) OrganizationJobs(ctx context.Context, scope *Scope, page paging.Page) (*paging.List[Job], error) {
	return s.listJobs(ctx, scope.reach(), page, `requester = $5`, nobody)
}

// InstallationJobs lists those that belong to no organization, newest first.
func (s *Store) InstallationJobs(ctx context.Context, page paging.Page) (*paging.List[Job], error) {
	return s.listJobs(ctx, allOrgs, page, `requester = $5`, nobody)
}

const choreSQL = `SELECT ` + jobColumns + ` FROM jobs WHERE id = $1 AND requester = '` + nobody + `' AND ` + unexpired

// OrganizationJob finds one of OrganizationJobs, or for a SuperAdmin also one of
// InstallationJobs. Any other id gets a 404.
func (s *Store) OrganizationJob(ctx context.Context, scope *Scope, id string) (Job, error) {
	r := scope.reach()
	r.all = scope.Can(ManageInstallation)
	return fetchRow[Job](ctx, s, r, notFound("job"), choreSQL+` AND org IN (0, $2)`, uuidOrNull(id), scope.Org.Num)
}

// OrganizationDeletion finds the job that deletes an organization, or gives a 404.
// Its id is all that it takes, since it ends every credential that could follow it.
func (s *Store) OrganizationDeletion(ctx context.Context, id string) (Job, error) {
	return fetchRow[Job](ctx, s, allOrgs, notFound("job"), choreSQL+` AND org = 0 AND kind = $2`, uuidOrNull(id), ErasureJob)
}

var oldestJobs = promauto.NewGaugeVec(prometheus.GaugeOpts{
	Name: "sluice_job_oldest_seconds", Help: "Age of the oldest unfinished background job."}, []string{"kind"})

// Health is Ping, and refreshes the metrics.
func (s *Store) Health(ctx context.Context) error {
	kinds, err := fetchRows[struct {
		Kind string
		Age  float64
	}](ctx, s, allOrgs, `
		SELECT k, coalesce((SELECT extract(epoch FROM now() - min(created_at))::float8 FROM jobs WHERE kind = k AND finished_at IS NULL), 0)
		FROM unnest($1::text[]) k`, []string{ExportJob, ErasureJob, RetentionJob, ArchiveJob, TiersJob})
	for _, k := range kinds {
		oldestJobs.WithLabelValues(k.Kind).Set(k.Age)
	}
	return err
}

// queueErasure returns the job, and the action that tells of it.
func queueErasure(ctx context.Context, tx pgx.Tx, org uint32, e Erasure) (Job, Action, error) {
	e.Version = ErasureVersion
	input, err := json.Marshal(e)
	if err != nil {
		return Job{}, Action{}, err
	}
	j, err := oneRow[Job](ctx, tx, notFound("job"), insertChoreSQL, org, ErasureJob, input)
	return j, Action{EntityType: "job", EntityID: j.ID, Details: map[string]string{}}, err
}
