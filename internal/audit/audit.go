// Package audit keeps the log of who changed what, in Postgres.
//
// An entry is written in the same transaction as its change, so neither exists without
// the other. An entry has two rows. The one in audit_log holds only ids, and can never be
// edited. The one in audit_details holds names and addresses, and erasure deletes it.
package audit

import (
	"context"
	"net/netip"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
)

// Log is the audit log of all organizations. It is safe for concurrent use.
type Log struct{ db *pg.DB }

// NewLog returns the Log in a database.
func NewLog(db *pg.DB) *Log { return &Log{db: db} }

// Actor is who acts, and in which organization's log. With only an Org, it stands for
// the operator's shell or for Sluice itself.
type Actor struct {
	Org             uint32
	MemberID, KeyID string
	Email, Name     string
}

// Action is one entry for the audit log.
type Action struct {
	// Name is like "user.invite". EntityID is opaque: never a name or an address.
	Name, EntityType, EntityID string
	// Subject is the id of the member whom Details tell of, if any. Erasing that
	// member, or the one who acted, clears them.
	Subject string
	// Details may hold names and settings, but no secret.
	Details map[string]string
}

type addressKey struct{}

// WithAddress tells the audit log from where the changes made with ctx came.
func WithAddress(ctx context.Context, address netip.Addr) context.Context {
	return context.WithValue(ctx, addressKey{}, address)
}

// AddressOf returns what WithAddress put in ctx, or the zero address.
func AddressOf(ctx context.Context) netip.Addr {
	address, _ := ctx.Value(addressKey{}).(netip.Addr)
	return address
}

const recordSQL = `
	WITH entry AS (
		INSERT INTO audit_log (org, member_id, key_id, action, entity_type, entity_id)
		VALUES ($1, nullif($2, '')::uuid, nullif($3, '')::uuid, $4, $5, $6)
		RETURNING org, at, id, member_id
	)
	INSERT INTO audit_details (org, at, id, member_id, subject_id, email, name, address, details)
	SELECT org, at, id, member_id, nullif($7, '')::uuid, $8, $9, nullif($10, '')::inet, $11 FROM entry`

// Record adds an entry within the transaction that performs the action.
func Record(ctx context.Context, tx pgx.Tx, by Actor, a Action) error {
	var address string
	if from := AddressOf(ctx); from.IsValid() {
		address = from.WithZone("").String()
	}
	_, err := tx.Exec(ctx, recordSQL,
		by.Org, by.MemberID, by.KeyID, a.Name, a.EntityType, a.EntityID,
		a.Subject, by.Email, by.Name, address, a.Details)
	return err
}

// RecordForInstallation records what the operator or Sluice did to the whole
// installation. The entry goes to each organization that has a SuperAdmin, or if none
// has, to organization 0, which nobody belongs to.
func RecordForInstallation(ctx context.Context, tx pgx.Tx, a Action) error {
	rows, _ := tx.Query(ctx, `
		SELECT DISTINCT org FROM members
		WHERE role_id = (SELECT id FROM roles WHERE lower(name) = 'superadmin' AND org IS NULL)`) // rows carries the error
	orgs, err := pgx.CollectRows(rows, pgx.RowTo[uint32])
	if err != nil {
		return err
	}
	if len(orgs) == 0 {
		orgs = []uint32{0}
	}
	for _, org := range orgs {
		if err := Record(ctx, tx, Actor{Org: org}, a); err != nil {
			return err
		}
	}
	return nil
}

// Announce is RecordForInstallation in a transaction of its own. It is for an action that
// changes nothing else in Postgres.
func (l *Log) Announce(ctx context.Context, a Action) error {
	return pg.Failure("write to the audit log", l.db.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		return RecordForInstallation(ctx, tx, a)
	}))
}

// Change alters something within a transaction, and returns the action to record.
type Change = func(context.Context, pgx.Tx) (Action, error)

// Change runs a change to the actor's organization, and audits the action that
// it returns, in one transaction. An action without a Name is not recorded.
func (l *Log) Change(ctx context.Context, by Actor, run Change) error {
	return pg.Failure("change an organization", l.db.Transact(ctx, pg.OneOrg(by.Org), func(ctx context.Context, tx pgx.Tx) error {
		a, err := run(ctx, tx)
		if err != nil || a.Name == "" {
			return err
		}
		return Record(ctx, tx, by, a)
	}))
}
