package audit

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
)

// ArchivedDay is a file of the audit archive, which has one for each UTC day with
// entries. Place numbers the files from 1.
type ArchivedDay struct {
	Place int
	Day   time.Time
	Name  string
}

// LastArchived is the newest file, or the zero value.
func (l *Log) LastArchived(ctx context.Context) (last ArchivedDay, err error) {
	found, err := pg.FetchRows[ArchivedDay](ctx, l.db, pg.AllOrgs, `SELECT place, day, name FROM audit_archives ORDER BY place DESC LIMIT 1`)
	if len(found) > 0 {
		last = found[0]
	}
	return last, err
}

// AddArchived records a file that has been written.
func (l *Log) AddArchived(ctx context.Context, a ArchivedDay) error {
	return pg.Failure("record an archived day", l.db.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`INSERT INTO audit_archives (place, day, name) VALUES ($1, $2, $3)`, a.Place, a.Day, a.Name)
	}))
}

// everyAuditedOrg lists the organizations that have entries, deleted ones included, by
// skipping through the primary key from each to the next. No index begins with the time,
// so a day's entries must be looked up one organization at a time.
const everyAuditedOrg = `
	WITH RECURSIVE orgs (org) AS (
		SELECT min(org) FROM audit_log
		UNION ALL
		SELECT (SELECT min(org) FROM audit_log WHERE org > orgs.org) FROM orgs WHERE org IS NOT NULL
	)`

// NextClosedDay returns the first UTC day, on or after from, that has entries and is
// closed. A day is closed ten minutes after its end, which leaves the transactions that
// began in it time to commit.
func (l *Log) NextClosedDay(ctx context.Context, from time.Time) (day time.Time, found bool, err error) {
	var first *time.Time
	err = l.db.TransactLong(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		return tx.QueryRow(ctx, everyAuditedOrg+`
			SELECT min((SELECT min(at) FROM audit_log l WHERE l.org = orgs.org AND at >= $1
			            AND at < date_trunc('day', now() - interval '10 minutes', 'UTC')))
			FROM orgs`, from).Scan(&first)
	})
	if err != nil || first == nil {
		return day, false, pg.Failure("find a day of the audit log", err)
	}
	return first.UTC().Truncate(24 * time.Hour), true, nil
}

// ArchiveEntry is an entry with its organization.
type ArchiveEntry struct {
	// Organization is its number. OrganizationID is empty once it has been deleted.
	Organization   uint32 `json:"organization"`
	OrganizationID string `json:"organizationId,omitempty"`
	Entry
}

// EachOn calls each for every organization's entries of a UTC day, in order of time.
func (l *Log) EachOn(ctx context.Context, day time.Time, each func(ArchiveEntry) error) error {
	return pg.EachRow(ctx, l.db, pg.AllOrgs, each, everyAuditedOrg+`
		SELECT l.org, coalesce((SELECT id::text FROM organizations WHERE num = l.org), ''), `+entryColumns+`
		FROM orgs CROSS JOIN LATERAL (SELECT * FROM audit_log WHERE org = orgs.org AND at >= $1 AND at < $2 OFFSET 0) l`+withDetails+`
		ORDER BY l.at, l.id`, day, day.Add(24*time.Hour))
}
