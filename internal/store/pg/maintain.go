package pg

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// extendAudit adds the audit log's coming years. Each table has a transaction of
// its own, so as not to deadlock with a writer, and waits only briefly for its
// lock, as writers queue behind it.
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
	b.Queue(`SELECT expire_audit($1) > 0`, firstKept).QueryRow(func(row pgx.Row) error { return row.Scan(&found) })
	err = db.pool.SendBatch(ctx, &b).Close()
	return found, Failure("expire the audit log", err)
}

// Vacuum frees the rows that have been deleted from the tables that tell of people.
func (db *DB) Vacuum(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, longTimeout)
	defer cancel()
	_, err := db.pool.Exec(ctx, `VACUUM (INDEX_CLEANUP ON) organizations, accounts, identities, members, aliases, devices, keys, audit_details, jobs, job_chunks`)
	return Failure("vacuum Postgres", err)
}
