package job

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"sluice/internal/store/pg"
)

// Discard expires all of an organization's finished jobs of a kind, and restarts a
// running one. Afterwards, no file that can be fetched holds data that was read before
// the call.
func (q *Queue) Discard(ctx context.Context, org uint32, kind string) error {
	return pg.Failure("discard jobs", q.db.Send(ctx, pg.OneOrg(org), func(b *pgx.Batch) {
		// In this order, a job that finishes meanwhile is caught by the second.
		b.Queue(`UPDATE jobs SET `+backToPending+`, due_at = now() WHERE org = $1 AND kind = $2 AND status = 'running'`, org, kind)
		b.Queue(`UPDATE jobs SET expires_at = now() WHERE org = $1 AND kind = $2 AND expires_at > now()`, org, kind)
	}))
}

// DeleteExpired deletes an organization's expired jobs and unreadable chunks at once,
// without waiting for a sweep.
func (q *Queue) DeleteExpired(ctx context.Context, org uint32) error {
	return pg.Failure("delete expired jobs", q.db.TransactLong(ctx, pg.OneOrg(org), func(ctx context.Context, tx pgx.Tx) error {
		var b pgx.Batch
		b.Queue(`DELETE FROM jobs WHERE org = $1 AND expires_at <= now()`, org)
		b.Queue(`DELETE FROM job_chunks c USING jobs j WHERE j.org = $1 AND c.job = j.id AND (c.attempt < j.attempt OR j.status = 'pending')`, org)
		return tx.SendBatch(ctx, &b).Close()
	}))
}

// sweepChunksSQL deletes the chunks that nobody can read any more. Of a job that failed
// or expired those are all, and of any other job those of its earlier attempts.
const sweepChunksSQL = `
	DELETE FROM job_chunks WHERE (job, attempt, place) IN (
		SELECT c.job, c.attempt, c.place
		FROM (SELECT id, attempt + (status = 'failed' OR NOT ` + unexpired + `)::integer AS readable FROM jobs) j,
		LATERAL (SELECT job, attempt, place FROM job_chunks WHERE job = j.id AND attempt < j.readable LIMIT $1 FOR UPDATE SKIP LOCKED) c
		WHERE j.readable > 1
		LIMIT $1)`

// sweepJobsSQL keeps an expired job for another minute. Turns go by the start of an
// organization's latest job, so deleting that at once would move it up the queue.
const sweepJobsSQL = `
	DELETE FROM jobs WHERE id IN (
		SELECT id FROM jobs j
		WHERE expires_at <= now() - interval '1 minute' AND NOT EXISTS (SELECT FROM job_chunks WHERE job = j.id)
		LIMIT $1 FOR UPDATE SKIP LOCKED)`

// sweep deletes some expired jobs and useless chunks, in any organization,
// and reports whether there may be more.
func (q *Queue) sweep(ctx context.Context) (more bool, err error) {
	const batch = 64 // each chunk is up to chunkBytes, and the call must fit pg.CallTimeout
	err = q.db.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		for _, sql := range []string{sweepChunksSQL, sweepJobsSQL} {
			b.Queue(sql, batch).Exec(func(tag pgconn.CommandTag) error {
				more = more || tag.RowsAffected() == batch
				return nil
			})
		}
	})
	return more, pg.Failure("sweep jobs", err)
}
