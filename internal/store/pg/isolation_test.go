package pg_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sluice/internal/store/pg"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

// superuserDatabase is an empty one, reached as the test cluster's superuser.
func superuserDatabase(t testing.TB) *url.URL {
	var state struct {
		Passwords struct{ PostgresSuperuser string }
	}
	text, err := os.ReadFile(filepath.Join(pgtest.DataDir, "engines.json"))
	testbed.Must(t, err)
	testbed.Must(t, json.Unmarshal(text, &state))
	u := pgtest.EmptyDatabase(t)
	u.User = url.UserPassword("postgres", state.Passwords.PostgresSuperuser)
	return u
}

// plainDatabase is an empty one, whose owner may not create roles.
func plainDatabase(t testing.TB) *url.URL {
	u, name := pgtest.EmptyDatabase(t), "owner_"+strings.ToLower(rand.Text())
	testbed.Must(t, pgtest.AsOwner(t, pgtest.Shared, fmt.Sprintf(`
		CREATE ROLE %s LOGIN PASSWORD '%[1]s'; GRANT %[1]s TO CURRENT_USER; ALTER DATABASE %s OWNER TO %[1]s`, name, u.Path[1:])))
	u.User = url.UserPassword(name, name)
	return u
}

// fillSQL gives every table a row for organization 1 and one for 2, or just a row
// if it has no tenants. It drops constraints first, to need no knowledge of a table.
const fillSQL = `
	DO $$
	DECLARE
		tables CONSTANT regclass[] := ARRAY(
			SELECT oid FROM pg_class
			WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition AND relname NOT LIKE 'goose%');
		tab regclass;
		part name;
	BEGIN
		FOREACH tab IN ARRAY tables LOOP
			FOR part IN SELECT conname FROM pg_constraint WHERE conrelid = tab AND contype IN ('c', 'f', 'p', 'u', 'x') LOOP
				EXECUTE format('ALTER TABLE %s DROP CONSTRAINT IF EXISTS %I CASCADE', tab, part);
			END LOOP;
			FOR part IN SELECT attname FROM pg_attribute WHERE attrelid = tab AND attnum > 0 AND attnotnull AND attidentity = '' LOOP
				EXECUTE format('ALTER TABLE %s ALTER %I DROP NOT NULL', tab, part);
			END LOOP;
			EXECUTE format('ALTER TABLE %s DISABLE TRIGGER USER', tab);
		END LOOP;
		FOREACH tab IN ARRAY tables LOOP
			IF tab = 'organizations'::regclass OR EXISTS (SELECT FROM pg_attribute WHERE attrelid = tab AND attname = 'org') THEN
				EXECUTE format('INSERT INTO %s (%s) VALUES (1), (2)', tab, CASE WHEN tab = 'organizations'::regclass THEN 'num' ELSE 'org' END);
			ELSE
				EXECUTE format('INSERT INTO %s DEFAULT VALUES', tab);
			END IF;
		END LOOP;
	END $$`

// leaks ruins a database, and names each table or view in which organization 1
// can reach a row that is not its own. Plans and system roles are for all to read.
func leaks(t *testing.T, s *pg.DB) (found []string) {
	testbed.Must(t, pgtest.AsOwner(t, s, fillSQL))
	ours := pg.OneOrg(1)
	for _, table := range pgtest.Column[string](t, s, ours, `
		SELECT relname::text FROM pg_class
		WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p', 'v', 'm') AND relname NOT LIKE 'goose%'
		  AND NOT relispartition AND relname <> 'plans'
		ORDER BY 1`) {
		tenant := "org"
		if table == "organizations" {
			tenant = "num"
		}
		// Without such a column, a row is nobody's: 0.
		owners := func(r pg.Reach) []int {
			got := pgtest.Column[int](t, s, r, fmt.Sprintf(`SELECT DISTINCT coalesce((to_jsonb(t) ->> '%s')::integer, 0) FROM %s t ORDER BY 1`, tenant, table))
			return slices.DeleteFunc(got, func(org int) bool { return org == 0 && table == "roles" })
		}
		all := owners(pg.AllOrgs)
		if len(all) == 0 {
			t.Fatalf("%s is empty, which would prove nothing", table)
		}
		want := slices.DeleteFunc(slices.Clone(all), func(org int) bool { return org != 1 })
		leaked := !slices.Equal(owners(ours), want) || len(owners(pg.Reach{})) > 0
		if len(want) > 0 && !pgtest.Denied(pgtest.Try(t, s, ours, fmt.Sprintf(`INSERT INTO %s (%s) VALUES (2)`, table, tenant))) {
			leaked = true
		}
		if err := pgtest.Try(t, s, ours, `DELETE FROM `+table); !pgtest.Denied(err) {
			testbed.Must(t, err)
		}
		if leaked || !slices.Contains(owners(pg.AllOrgs), slices.Max(all)) {
			found = append(found, table)
		}
	}
	return found
}

func TestQueryWithoutWhereReachesOnlyItsTenant(t *testing.T) {
	t.Parallel()
	for name, database := range map[string]func(testing.TB) *url.URL{
		"owner": pgtest.EmptyDatabase, "superuser": superuserDatabase, "owner without CREATEROLE": plainDatabase,
	} {
		t.Run(name, func(t *testing.T) {
			if found := leaks(t, pgtest.Open(t, database(t).String())); len(found) > 0 {
				t.Errorf("a tenant reaches others' rows in %q", found)
			}
		})
	}
}

func TestLeakyTablesWouldBeFound(t *testing.T) {
	t.Parallel()
	s := pgtest.Open(t, pgtest.EmptyDatabase(t).String())
	testbed.Must(t, pgtest.AsOwner(t, s, `
		CREATE TABLE forgotten (org integer NOT NULL);
		CREATE TABLE tenantless (secret text);
		CREATE POLICY lax ON aliases FOR DELETE USING (true);
		CREATE POLICY lax ON devices FOR INSERT WITH CHECK (true);
		CREATE POLICY lax ON keys FOR SELECT USING (true)`))
	testbed.Must(t, s.Migrate(t.Context()))
	if got, want := leaks(t, s), []string{"aliases", "devices", "forgotten", "keys", "tenantless"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEveryTableAndPartitionForcesRowLevelSecurity(t *testing.T) {
	got := pgtest.Column[string](t, pgtest.Shared, pg.Reach{}, `
		SELECT relname::text FROM pg_class
		WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p') AND NOT (relrowsecurity AND relforcerowsecurity)`)
	if want := []string{"goose_db_version"}; !slices.Equal(got, want) {
		t.Errorf("got unguarded tables %q, want %q", got, want)
	}
}

func TestTenantCannotChangeWhatAllShare(t *testing.T) {
	r := pg.OneOrg(pgtest.NewOrg(t, pgtest.Shared))
	for _, sql := range []string{`UPDATE roles SET level = level RETURNING name`, `UPDATE plans SET name = name RETURNING name`} {
		if got := pgtest.Column[string](t, pgtest.Shared, r, sql); len(got) > 0 {
			t.Errorf("%s changed %q", sql, got)
		}
	}
}

func TestOwnerWithoutCreateroleTakesTheRoleMadeForIt(t *testing.T) {
	t.Parallel()
	u := plainDatabase(t)
	owner := u.User.Username()
	role := func() string {
		return pgtest.Column[string](t, pgtest.Open(t, u.String()), pg.Reach{}, `SELECT current_user::text`)[0]
	}
	if got := role(); got != owner {
		t.Errorf("got %s, want %s", got, owner)
	}
	testbed.Must(t, pgtest.AsOwner(t, pgtest.Shared, fmt.Sprintf(`CREATE ROLE %s_confined; GRANT %[1]s_confined TO %[1]s`, owner)))
	if got := role(); got != owner+"_confined" {
		t.Errorf("got %s, want %s_confined", got, owner)
	}
}
