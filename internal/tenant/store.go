// Package tenant keeps organizations, their people, devices and credentials in Postgres.
//
// A method that takes a Scope runs under row-level security as that organization,
// so even a query without a WHERE clause cannot reach another's rows. The others
// find out who is calling, or serve the installation. A change and its entry in the
// audit log share one transaction. An error meant for the caller is a refusal; any
// other means that Postgres failed, and the call is worth repeating.
package tenant

import (
	"context"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/job"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// Store holds the tenants. It is safe for concurrent use.
type Store struct {
	// DB is the database, for leases, backups and its own upkeep.
	DB *pg.DB
	// Audit and Jobs are kept in the same database.
	Audit *audit.Log
	Jobs  *job.Queue
}

// NewStore returns the Store in a database.
func NewStore(db *pg.DB) *Store {
	return &Store{DB: db, Audit: audit.NewLog(db), Jobs: job.NewQueue(db)}
}

// Open connects to Postgres as pg.Open does, and returns its Store.
func Open(ctx context.Context, url string) (*Store, error) {
	db, err := pg.Open(ctx, url)
	if err != nil {
		return nil, err
	}
	return NewStore(db), nil
}

// Close closes the database.
func (s *Store) Close() { s.DB.Close() }

// change runs a change to the caller's organization, and audits the action that it returns.
func (s *Store) change(ctx context.Context, scope *Scope, run audit.Change) error {
	return s.Audit.Change(ctx, scope.Actor(), run)
}

// changeInstallation is change for what reaches across tenants. The action goes
// to the log of the caller's own organization.
func (s *Store) changeInstallation(ctx context.Context, by *Scope, run audit.Change) error {
	return pg.Failure("change the installation", s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		// One at a time: such changes are rare, and there is always one default plan.
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(x'506c616e'::integer, 0)`); err != nil {
			return err
		}
		a, err := mindingRetention(0, run)(ctx, tx)
		if err != nil || a.Name == "" {
			return err
		}
		return audit.Record(ctx, tx, by.Actor(), a)
	}))
}

// notFound is the same for another tenant's id as for one that never existed.
func notFound(what string) error {
	return refusal.New(refusal.NotFound, "not_found", "this organization has no %s with that id", what)
}
