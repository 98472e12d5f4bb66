package audit

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// testOrg is a new organization, and someone who acts in it.
type testOrg struct {
	log   *Log
	admin Actor
}

func newOrg(t testing.TB, db *pg.DB) testOrg {
	admin := Actor{Org: pgtest.NewOrg(t, db), MemberID: newID(t), Email: "admin@example.com", Name: "Admin"}
	return testOrg{log: NewLog(db), admin: admin}
}

func newID(t testing.TB) string {
	return pgtest.Column[string](t, pgtest.Shared, pg.AllOrgs, `SELECT gen_random_uuid()::text`)[0]
}

func (o testOrg) record(t *testing.T, a Action) {
	t.Helper()
	ctx := WithAddress(t.Context(), netip.MustParseAddr("192.0.2.7"))
	testbed.Must(t, o.log.Change(ctx, o.admin, func(context.Context, pgx.Tx) (Action, error) { return a, nil }))
}

func (o testOrg) entries(t *testing.T, action string) []Entry {
	t.Helper()
	entries, err := o.log.Entries(t.Context(), o.admin.Org, Query{Action: action, Limit: 100})
	testbed.Must(t, err)
	return entries
}

func TestAuditLogCannotBeEdited(t *testing.T) {
	t.Parallel()
	s := pgtest.Open(t, pgtest.EmptyDatabase(t).String())
	o := newOrg(t, s)
	o.record(t, Action{Name: "test.edit"})
	year := fmt.Sprint(time.Now().UTC().Year())

	edits := []string{`DELETE FROM audit_log`, `DELETE FROM audit_log_` + year, `DELETE FROM audit_log_default`}
	for _, table := range []string{"audit_log", "audit_log_" + year, "audit_log_default", "audit_details", "audit_details_" + year} {
		edits = append(edits, `UPDATE `+table+` SET member_id = NULL`, `TRUNCATE `+table)
	}
	for _, sql := range edits {
		if err := pgtest.AsOwner(t, s, sql); !pgtest.Denied(err) || !strings.Contains(err.Error(), "append-only") {
			t.Errorf("as the owner, %s: got %v, want the trigger's refusal", sql, err)
		}
	}
	for _, sql := range append(edits,
		`DROP TABLE audit_log_`+year,
		`ALTER TABLE audit_log DETACH PARTITION audit_log_`+year,
		`ALTER TABLE audit_log DISABLE TRIGGER sealed`,
		`DROP FUNCTION refuse_edit CASCADE`,
		`SET LOCAL session_replication_role = replica`,
		`SELECT FROM audit_log_`+year,
		`INSERT INTO audit_log (at, org, action, entity_type, entity_id) VALUES ('2020-01-01', 1, 'backdated', '', '')`,
		`WITH old AS (DELETE FROM audit_details RETURNING *) INSERT INTO audit_details (org, at, id, email, name) SELECT org, at, id, 'forged', '' FROM old`,
	) {
		if err := pgtest.Try(t, s, pg.AllOrgs, sql); !pgtest.Denied(err) || strings.Contains(err.Error(), "append-only") {
			t.Errorf("as the application, %s: got %v, want it to lack the privilege", sql, err)
		}
	}
	if got := o.entries(t, "test.edit"); len(got) != 1 || got[0].Email != o.admin.Email {
		t.Errorf("got %+v, want the entry as it was", got)
	}
}

func TestPartitionShowsItsOwnerOnlyTheCurrentTenant(t *testing.T) {
	ours, theirs := newOrg(t, pgtest.Shared), newOrg(t, pgtest.Shared)
	ours.record(t, Action{Name: "test.partition"})
	theirs.record(t, Action{Name: "test.partition"})
	owner, err := pg.Connect(t.Context(), pgtest.URL) // which takes on no confined role
	testbed.Must(t, err)
	defer owner.Close()
	for _, table := range []string{"audit_log", "audit_details"} {
		got := pgtest.Column[uint32](t, owner, pg.OneOrg(ours.admin.Org), fmt.Sprintf(`SELECT DISTINCT org FROM %s_%d`, table, time.Now().UTC().Year()))
		if !slices.Equal(got, []uint32{ours.admin.Org}) {
			t.Errorf("%s: got the rows of %v, want those of %d", table, got, ours.admin.Org)
		}
	}
}

func TestChangeAndItsEntryStandOrFallTogether(t *testing.T) {
	o := newOrg(t, pgtest.Shared)
	rename := func(a Action, fail error) error {
		return o.log.Change(t.Context(), o.admin, func(ctx context.Context, tx pgx.Tx) (Action, error) {
			_, err := tx.Exec(ctx, `UPDATE organizations SET name = 'Renamed'`)
			return a, errors.Join(err, fail)
		})
	}
	if rename(Action{Name: "test.rename"}, errors.New("failed")) == nil || rename(Action{Name: "test.rename", Subject: "not an id"}, nil) == nil {
		t.Fatal("a change that failed was reported as made")
	}
	name := pgtest.Column[string](t, pgtest.Shared, pg.OneOrg(o.admin.Org), `SELECT name FROM organizations`)[0]
	if got := o.entries(t, "test.rename"); name != "Acme" || len(got) > 0 {
		t.Errorf("got the name %q and %+v, want neither changed", name, got)
	}
}

func TestErasureClearsDetailsAndKeepsTheEntry(t *testing.T) {
	o := newOrg(t, pgtest.Shared)
	ada := newID(t)
	o.record(t, Action{Name: "test.erase", EntityType: "user", EntityID: ada, Subject: ada, Details: map[string]string{"name": "A\x00da"}})
	e := o.entries(t, "test.erase")[0]
	if e.Email != o.admin.Email || e.Name != "Admin" || e.Address != "192.0.2.7" || e.Details["name"] != "A\x00da" {
		t.Errorf("got %+v, want its details", e)
	}
	testbed.Must(t, pgtest.Try(t, pgtest.Shared, pg.OneOrg(o.admin.Org), fmt.Sprintf(`DELETE FROM audit_details WHERE member_id = '%s' OR subject_id = '%[1]s'`, ada)))
	e = o.entries(t, "test.erase")[0]
	if e.Email+e.Name+e.Address != "" || e.Details != nil || *e.UserID != o.admin.MemberID || e.EntityID != ada {
		t.Errorf("got %+v, want only its ids", e)
	}
}

func TestEntryWithoutAPartitionIsKeptAndMovesAtTheNextStart(t *testing.T) {
	t.Parallel()
	u := pgtest.EmptyDatabase(t).String()
	s := pgtest.Open(t, u)
	o := newOrg(t, s)
	year := time.Now().UTC().Year()
	testbed.Must(t, pgtest.AsOwner(t, s, fmt.Sprintf(`DROP TABLE audit_log_%d, audit_details_%[1]d`, year)))
	o.record(t, Action{Name: "test.stray"})
	want := func(suffix string) {
		t.Helper()
		got := pgtest.Column[string](t, s, pg.AllOrgs, `
			SELECT l.tableoid::regclass || ' ' || d.tableoid::regclass
			FROM audit_log l JOIN audit_details d USING (org, at, id) WHERE action = 'test.stray'`)
		if want := []string{"audit_log_" + suffix + " audit_details_" + suffix}; !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	want("default")
	pgtest.Open(t, u)
	want(fmt.Sprint(year))
	if err := pgtest.AsOwner(t, s, `TRUNCATE audit_log_default`); !pgtest.Denied(err) {
		t.Errorf("got %v, want the new default partition sealed", err)
	}
}

// fillAuditSQL spreads entries over three years, two or three to an instant.
const fillAuditSQL = `
	INSERT INTO audit_log (org, at, member_id, action, entity_type, entity_id)
	SELECT %d, date_trunc('day', now()) - (n * 2 / 5) * interval '9 days',
	       CASE WHEN n %% 7 > 0 THEN md5('member' || n %% 2)::uuid END, 'action' || n %% 3, 'type' || n %% 4, 'entity' || n %% 5
	FROM generate_series(1, 300) n`

func TestEveryMixOfAuditFiltersPagesThroughWhatMatches(t *testing.T) {
	t.Parallel()
	s := pgtest.Open(t, pgtest.EmptyDatabase(t).String())
	o := newOrg(t, s)
	testbed.Must(t, pgtest.AsOwner(t, s, fmt.Sprintf(fillAuditSQL, o.admin.Org)+`;`+fmt.Sprintf(fillAuditSQL, newOrg(t, s).admin.Org)))
	testbed.Must(t, s.Migrate(t.Context()))
	member := pgtest.Column[string](t, s, pg.AllOrgs, `SELECT md5('member1')::uuid::text`)[0]

	for mix := range 32 {
		pick := func(bit int, value string) string { return []string{"", value}[mix>>bit&1] }
		q := Query{UserID: pick(0, member), Action: pick(1, "action1"), EntityType: pick(2, "type3"), EntityID: pick(3, "entity2"), Limit: 4}
		if mix >= 16 {
			q.From, q.Before = time.Now().AddDate(-2, 0, 0), time.Now().AddDate(0, -3, 0)
		}
		want := pgtest.Column[string](t, s, pg.OneOrg(o.admin.Org), `
			SELECT id::text FROM audit_log
			WHERE $1 IN ('', member_id::text) AND $2 IN ('', action) AND $3 IN ('', entity_type) AND $4 IN ('', entity_id)
			  AND (NOT $5 OR at >= $6 AND at < $7)
			ORDER BY at DESC, audit_log.id DESC`, q.UserID, q.Action, q.EntityType, q.EntityID, mix >= 16, q.From, q.Before)
		var got []string
		for range len(want) + 1 {
			page, err := o.log.Entries(t.Context(), o.admin.Org, q)
			testbed.Must(t, err)
			for _, e := range page {
				got, q.Before, q.BeforeID = append(got, e.ID), e.Timestamp, e.ID
			}
			if len(page) < q.Limit {
				break
			}
		}
		if len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%+v: got %d entries, want %d in order", q, len(got), len(want))
		}
	}
}
