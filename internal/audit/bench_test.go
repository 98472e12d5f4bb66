package audit

import (
	"flag"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"sluice/internal/store/pg"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

var auditRows = flag.Int("audit-rows", 5_000_000, "entries in BenchmarkAuditPage's log")

// benchAuditSQL fills five years of a log. Nine entries in ten are organization
// %[2]d's, and the rest 999 others'. Of its entries
//
//   - 4 in 9 are sign-ins, half of them by member 1 and the rest by 50,000 others
//   - 4 in 9 are 40 kinds of change by member 0, half of them to entity 0
//   - 1 in 9 are registrations by the 50,000, each of a device of its own
//   - the oldest is the only one of its member, action, type and entity.
//
// So there are common values that never occur together.
const benchAuditSQL = `
	INSERT INTO audit_log (org, at, member_id, action, entity_type, entity_id)
	SELECT CASE WHEN part = 9 THEN 1000000 + n / 10 %% 999 ELSE %[2]d END,
	       now() - interval '1825 days' * (1 - n::float8 / %[1]d),
	       lpad(member::text, 32, '0')::uuid,
	       CASE WHEN n = 0 THEN 'rare' WHEN part < 4 THEN 'auth.login' WHEN part < 8 THEN 'change.' || n / 10 %% 40 ELSE 'device.register' END,
	       CASE WHEN n = 0 THEN 'rare' WHEN part < 4 THEN 'user' WHEN part < 8 THEN 'type' || n / 10 %% 8 ELSE 'device' END,
	       lpad((CASE WHEN part < 4 THEN member WHEN part < 6 THEN 0 ELSE 100000 + n END)::text, 32, '0')::uuid
	FROM generate_series(0, %[1]d - 1) n,
	LATERAL (SELECT n %% 10) p (part),
	LATERAL (SELECT CASE WHEN n = 0 THEN 99999 WHEN part < 2 THEN 1 WHEN part BETWEEN 4 AND 7 THEN 0 ELSE 2 + n / 10 %% 50000 END) m (member);

	INSERT INTO audit_details (org, at, id, member_id, email, name, address)
	SELECT org, at, id, member_id, 'someone@example.com', 'Someone', '192.0.2.7' FROM audit_log WHERE at < now()`

// fillAudit loads the rows unlogged and builds the indexes afterwards, for speed.
// It does not vacuum, so that no page is spared its visits to the table.
func fillAudit(b *testing.B, s *pg.DB, org uint32) {
	for year := time.Now().Year() - 5; year < time.Now().Year(); year++ {
		for _, table := range []string{"audit_log", "audit_details"} {
			testbed.Must(b, pgtest.AsOwner(b, s, fmt.Sprintf(
				`CALL add_audit_partition('%s', '%d', 'FOR VALUES FROM (''%[2]d-01-01Z'') TO (''%d-01-01Z'')')`, table, year, year+1)))
		}
	}
	indexes := pgtest.Column[string](b, s, pg.AllOrgs, `
		SELECT replace(indexdef, ' ONLY ', ' ') FROM pg_indexes
		WHERE tablename IN ('audit_log', 'audit_details') AND indexname NOT LIKE '%pkey'`)
	for _, sql := range pgtest.Column[string](b, s, pg.AllOrgs, `
		SELECT 'DROP INDEX ' || indexname FROM pg_indexes WHERE tablename IN ('audit_log', 'audit_details') AND indexname NOT LIKE '%pkey'
		UNION ALL
		SELECT format('ALTER TABLE %I SET UNLOGGED, SET (autovacuum_enabled = off)', relname) FROM pg_class WHERE relispartition AND relkind = 'r'`) {
		testbed.Must(b, pgtest.AsOwner(b, s, sql))
	}
	testbed.Must(b, pgtest.AsOwner(b, s, fmt.Sprintf(benchAuditSQL, *auditRows, org)))
	var builds sync.WaitGroup
	for _, sql := range indexes {
		builds.Go(func() {
			if err := pgtest.AsOwner(b, s, `SET LOCAL maintenance_work_mem = '256MB'; `+sql); err != nil {
				b.Error(err)
			}
		})
	}
	builds.Wait()
	testbed.Must(b, pgtest.AsOwner(b, s, `ANALYZE audit_log, audit_details`))
}

// BenchmarkAuditPage reads pages of 50 entries. An operation is the newest page,
// one after a cursor four years deep, and one of a month two years ago. It reports
// the slowest page, cold ones included, and fails if that took 100 ms.
func BenchmarkAuditPage(b *testing.B) {
	s, o := pgtest.Shared, newOrg(b, pgtest.Shared)
	fillAudit(b, s, o.admin.Org)

	id := func(n int) string { return fmt.Sprintf("00000000-0000-0000-0000-%012d", n) }
	for _, c := range []struct {
		name  string
		query Query
		found bool
	}{
		{"unfiltered", Query{}, true},
		{"common user", Query{UserID: id(0)}, true},
		{"usual user", Query{UserID: id(77)}, true},
		{"rare user", Query{UserID: id(99999)}, true},
		{"common action", Query{Action: "auth.login"}, true},
		{"rare action", Query{Action: "rare"}, true},
		{"unknown action", Query{Action: "none"}, false},
		{"common type", Query{EntityType: "type3"}, true},
		{"rare type", Query{EntityType: "rare"}, true},
		{"common entity", Query{EntityID: id(0)}, true},
		{"rare entity", Query{EntityID: id(99999)}, true},
		{"user and action", Query{UserID: id(0), Action: "change.7"}, true},
		{"user and entity", Query{UserID: id(0), EntityID: id(0)}, true},
		{"all four", Query{UserID: id(1), Action: "auth.login", EntityType: "user", EntityID: id(1)}, true},
		{"disjoint user and action", Query{UserID: id(0), Action: "auth.login"}, false},
		{"disjoint user and entity", Query{UserID: id(0), EntityID: id(1)}, false},
		{"disjoint action and type", Query{Action: "auth.login", EntityType: "device"}, false},
		{"disjoint action and entity", Query{Action: "auth.login", EntityID: id(0)}, false},
	} {
		b.Run(c.name, func(b *testing.B) {
			c.query.Limit = 51
			deep, month := c.query, c.query
			deep.Before, deep.BeforeID = time.Now().AddDate(-4, 0, 0), id(5)
			month.From, month.Before = time.Now().AddDate(-2, -1, 0), time.Now().AddDate(-2, 0, 0)
			var took []time.Duration
			for b.Loop() {
				for i, q := range []Query{c.query, deep, month} {
					start := time.Now()
					page, err := o.log.Entries(b.Context(), o.admin.Org, q)
					took = append(took, time.Since(start))
					if err != nil || i == 0 && c.found != (len(page) > 0) {
						b.Fatalf("got %d entries and %v", len(page), err)
					}
				}
			}
			slices.Sort(took)
			b.ReportMetric(took[len(took)/2].Seconds()*1e3, "median-ms/page")
			b.ReportMetric(slices.Max(took).Seconds()*1e3, "slowest-ms/page")
			if slowest := slices.Max(took); slowest >= 100*time.Millisecond {
				b.Errorf("a page took %s", slowest)
			}
		})
	}
}
