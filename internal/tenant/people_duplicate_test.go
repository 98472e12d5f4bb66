package tenant

import (
	"testing"

	"sluice/internal/lib/paging"
	"sluice/internal/store/pg"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

// The rows are those that single sign-on wrote under schema 11, which kept no address for a twin.
func TestTwinsFromBeforeTheUpgradeAreFound(t *testing.T) {
	t.Parallel()
	db, err := pg.Connect(t.Context(), pgtest.EmptyDatabase(t).String())
	testbed.Must(t, err)
	t.Cleanup(db.Close)
	s := NewStore(db)
	testbed.Must(t, db.MigrateTo(t.Context(), 11))
	testbed.Must(t, pgtest.AsOwner(t, s.DB, `
		INSERT INTO organizations (num, name, plan_id) SELECT 1, 'Acme', id FROM plans;
		INSERT INTO accounts (id) SELECT md5(n::text)::uuid FROM generate_series(1, 4) n;
		INSERT INTO members (org, num, account_id, role_id, email, name)
		SELECT 1, n, md5(n::text)::uuid, (SELECT id FROM roles WHERE name = 'Admin'), email, name
		FROM (VALUES (1, 'ada@example.com', 'Ada'), (2, '', 'Audited'), (3, '', 'ADA@example.com'), (4, '', 'Stranger')) m (n, email, name);
		INSERT INTO aliases VALUES (1, 'ada@example.com', 1);
		INSERT INTO identities SELECT 'issuer', num, account_id FROM members WHERE num > 1;
		WITH entry AS (
			INSERT INTO audit_log (org, action, entity_type, entity_id) SELECT 1, 'user.link', 'user', id FROM members WHERE num = 2 RETURNING at, id
		)
		INSERT INTO audit_details (at, org, id, email, name, details) SELECT at, 1, id, '', '', '{"address": "Ada@Example.com"}' FROM entry`))
	testbed.Must(t, db.Migrate(t.Context()))

	admin := &Scope{Kind: Token, Org: &Org{Num: 1}, Member: &Member{Num: 1, Permissions: []string{ManagePeople}}}
	users, err := s.Users(t.Context(), admin, UserFilter{}, paging.Page{})
	testbed.Must(t, err)
	want := map[string]int{"Ada": 2, "Audited": 1, "ADA@example.com": 1, "Stranger": 0}
	if len(users.Items) != len(want) {
		t.Fatalf("got %d members, want %d", len(users.Items), len(want))
	}
	for _, u := range users.Items {
		if len(u.PossibleDuplicates) != want[u.Name] || u.SingleSignOn != (u.Name != "Ada") {
			t.Errorf("got %+v, want %d duplicates", u, want[u.Name])
		}
	}
	testbed.Must(t, s.EachUser(t.Context(), admin, Holding{Member: admin.Member}, func(u HeldUser) error {
		if u.PossibleDuplicates != nil {
			t.Errorf("an export of one member tells of %+v", u.PossibleDuplicates)
		}
		return nil
	}))
}
