package pg

import "github.com/jackc/pgx/v5/pgxpool"

// Pool lets a test use a connection outside any transaction.
func (db *DB) Pool() *pgxpool.Pool { return db.pool }

// The steps of a lease, which let a test play several holders without their timers.
var (
	TakeLease    = (*DB).takeLease
	RenewLease   = (*DB).renewLease
	ReleaseLease = (*DB).releaseLease
)
