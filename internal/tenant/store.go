// Package tenant keeps organizations, and all that they configure, in Postgres. Apart
// from the helpers in store*.go, its files are named for six groups:
//
//   - org: organizations, their settings, projects and plans, and the server's set-up.
//   - people: members, their aliases and invitations, roles and teams.
//   - credential: who is calling (Scope), what they may do, and keys and devices.
//   - signin: accounts, sign-ins and their tokens, single sign-on, and the login throttle.
//   - catalog: an organization's own tools and prices.
//   - data: erasure, retention, exports, and the rebuilding of history.
//
// A person can have three records. An Account is a login, and belongs to no organization.
// A Member is a person in one organization, and need not have an account: most are
// created when an event first names them. An alias is one of the folded names by which
// events refer to a member. The API calls a member a user.
//
// Organizations, projects and members each have an ID, which the API shows, and a number,
// which ClickHouse stores.
//
// A method that takes a Scope runs under row-level security as that organization, unless
// it works on accounts or for the operator. So even a query without a WHERE clause cannot
// reach another's rows. The other methods find out who is calling, or serve the whole
// installation. A change and its entry in the audit log share one transaction. An error
// meant for the caller is a refusal; any other means that Postgres failed, and the call
// is worth repeating.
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
		a, err := guardRetention(0, run)(ctx, tx)
		if err != nil || a.Name == "" {
			return err
		}
		return audit.Record(ctx, tx, by.Actor(), a)
	}))
}

// notFound refuses an id. It says the same of another tenant's id as of one that never
// existed.
func notFound(what string) error {
	return refusal.New(refusal.NotFound, "not_found", "this organization has no %s with that id", what)
}

// hashBytes prepares hashes as a query's argument.
func hashBytes(hashes []Hash) [][]byte {
	all := make([][]byte, len(hashes))
	for i := range hashes {
		all[i] = hashes[i][:]
	}
	return all
}
