package pg

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// extendAudit adds the audit log's partitions for the coming years. Each table gets a
// transaction of its own, to avoid a deadlock with a writer. That waits only a second for
// its lock, because writers queue behind it.
func (db *DB) extendAudit(ctx context.Context) error {
	for _, table := range []string{"audit_log", "audit_details"} {
		var b pgx.Batch
		b.Queue(LockSQL, grantLock)
		b.Queue(`SELECT set_config('lock_timeout', '1s', true)`)
		b.Queue(`CALL extend_audit($1)`, table)
		if err := db.pool.SendBatch(ctx, &b).Close(); err != nil {
			return err
		}
	}
	return nil
}

// ExpireAudit drops the audit log's years before firstKept, and reports whether there
// were any. It also adds the partitions of the years to come.
func (db *DB) ExpireAudit(ctx context.Context, firstKept int) (found bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, longTimeout)
	defer cancel()
	if err := db.extendAudit(ctx); err != nil {
		return false, Failure("extend the audit log", err)
	}
	var b pgx.Batch
	b.Queue(LockSQL, grantLock)
	b.Queue(`SELECT set_config('lock_timeout', '1s', true)`)
	b.Queue(`SELECT expire_audit($1) > 0`, firstKept).QueryRow(Scan(&found))
	err = db.pool.SendBatch(ctx, &b).Close()
	return found, Failure("expire the audit log", err)
}

// Vacuum reclaims the deleted rows of the tables that hold personal data, so that what
// was erased does not linger in them.
func (db *DB) Vacuum(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, longTimeout)
	defer cancel()
	_, err := db.pool.Exec(ctx, `VACUUM (INDEX_CLEANUP ON) organizations, accounts, identities, members, aliases, devices, keys, audit_details, jobs, job_chunks`)
	return Failure("vacuum Postgres", err)
}
