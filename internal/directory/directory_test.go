package directory

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"

	"sluice/internal/store/pg"
	"sluice/internal/tenant"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

func TestConcurrentProcessesMakeOneMemberForEachName(t *testing.T) {
	o := newOrg(t, shared())
	names := make([]string, 500)
	for i := range names {
		names[i] = fmt.Sprintf("user%d@example.com", i)
	}
	results := make([][]tenant.Subject, 6)
	directories := []*Directory{o.Directory, New(shared()), New(shared())}
	var callers sync.WaitGroup
	for i := range results {
		callers.Go(func() {
			var err error
			results[i], err = directories[i%3].Resolve(t.Context(), o.ingest, names)
			if err != nil {
				t.Error(err)
			}
		})
	}
	callers.Wait()
	for _, r := range results[1:] {
		if !slices.Equal(r, results[0]) {
			t.Fatal("two callers got different members for the same names")
		}
	}
	if got := pgtest.Column[int](t, pgtest.Shared, pg.OneOrg(o.admin.Org.Num), `SELECT count(*) FROM members`)[0]; got != len(names)+1 {
		t.Errorf("got %d members, want %d", got, len(names)+1)
	}
}

func TestNamesResolveWithinTheOrganization(t *testing.T) {
	o, other := newOrg(t, shared()), newOrg(t, shared())
	admin, stranger := o.admin.Member, other.admin.Member
	got, err := o.Resolve(t.Context(), o.ingest, []string{admin.ID, admin.Email, stranger.ID, stranger.Email, `corp\ada`, `corp\ada`, "nul\x00"})
	testbed.Must(t, err)
	if got[0] != o.admin.Self() || got[1] != got[0] || got[4] != got[5] || got[4].Num == 0 || got[6].Refusal != "invalid_user" {
		t.Errorf("got %+v", got)
	}
	if got[2].Num == stranger.Num || got[3].Num == stranger.Num {
		t.Error("a name resolved to another organization's member")
	}
}

func TestDeviceKeySendsOnlyAsItsMember(t *testing.T) {
	o := newOrg(t, shared())
	key, scope := o.device(t, "ada")
	got, err := o.Resolve(t.Context(), scope, []string{"ada", scope.Member.ID, o.admin.Member.Email, "nobody"})
	testbed.Must(t, err)
	ada := scope.Self()
	notPermitted := tenant.Subject{Refusal: "user_not_permitted", Detail: got[2].Detail}
	if want := []tenant.Subject{ada, ada, notPermitted, notPermitted}; !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	pgtest.Exec(t, pgtest.Shared, `INSERT INTO aliases (org, name, member) VALUES ($1, 'nobody', $2)`, scope.Org.Num, ada.Num)
	testbed.Must(t, o.Sync(t.Context()))
	if got, _ := o.Cached(o.wantKey(t, key, ""), []byte("nobody")); got != ada {
		t.Errorf("a new alias: got %+v, want %+v", got, ada)
	}
}

func TestChangesDropOnlyWhatTheyTouch(t *testing.T) {
	o := newOrg(t, shared())
	adaKey, ada := o.device(t, "ada")
	bobKey, bob := o.device(t, "bob")
	o.resolve(t, "newcomer")
	pgtest.Exec(t, pgtest.Shared, `UPDATE members SET status = 'deactivated' WHERE id = $1`, ada.Member.ID)
	pgtest.Exec(t, pgtest.Shared, `UPDATE keys SET last_used_at = now() WHERE id = $1`, bob.KeyID)
	testbed.Must(t, o.Sync(t.Context()))
	o.wantKey(t, adaKey, "member_deactivated")
	if got := o.resolve(t, "ada").Refusal; got != "member_deactivated" {
		t.Errorf("got refusal %q, want member_deactivated", got)
	}
	if _, cached := o.Cached(o.ingest, []byte("bob")); !cached || o.wantKey(t, bobKey, "") != bob {
		t.Error("an untouched member was dropped")
	}

	pgtest.Exec(t, pgtest.Shared, `UPDATE organizations SET store_window_titles = false WHERE num = $1`, bob.Org.Num)
	testbed.Must(t, o.Sync(t.Context()))
	if o.wantKey(t, bobKey, "").Org.StoreWindowTitles || !bob.Org.StoreWindowTitles {
		t.Error("want the new setting in a new scope, and the old scope unchanged")
	}
	pgtest.Exec(t, pgtest.Shared, `UPDATE organizations SET status = 'suspended' WHERE num = $1`, bob.Org.Num)
	testbed.Must(t, o.Sync(t.Context()))
	o.wantKey(t, o.key, "organization_suspended")
	pgtest.Exec(t, pgtest.Shared, `DELETE FROM organizations WHERE num = $1`, bob.Org.Num)
	testbed.Must(t, o.Sync(t.Context()))
	o.wantKey(t, bobKey, "invalid_credential")
}

const revokeSQL = `UPDATE keys SET revoked_at = now() WHERE id = $1`

func TestChangeThatCommitsOutOfOrderIsNotMissed(t *testing.T) {
	o := newOrg(t, shared())
	slowKey, slow := o.device(t, "ada")
	quickKey, quick := o.device(t, "bob")
	tx := pgtest.Begin(t, pgtest.URL, revokeSQL, slow.KeyID)
	pgtest.Exec(t, pgtest.Shared, revokeSQL, quick.KeyID)
	testbed.Must(t, o.Sync(t.Context()))
	o.wantKey(t, quickKey, "invalid_credential")
	o.wantKey(t, slowKey, "")
	testbed.Must(t, tx.Commit(t.Context()))
	testbed.Must(t, o.Sync(t.Context()))
	o.wantKey(t, slowKey, "invalid_credential")
}

func TestLoadThatSpansAChangeIsNotCached(t *testing.T) {
	o := newOrg(t, shared())
	clear(o.keys)
	load := scopeLoader(o.Directory, o.keys, func(ctx context.Context, hashes []tenant.Hash) (map[tenant.Hash]*tenant.Scope, error) {
		stale, err := shared().KeyScopes(ctx, hashes)
		pgtest.Exec(t, pgtest.Shared, revokeSQL, o.ingest.KeyID)
		testbed.Must(t, o.Sync(ctx))
		return stale, err
	})
	_, err := load(t.Context(), 0, []tenant.Hash{o.key})
	testbed.Must(t, err)
	o.wantKey(t, o.key, "invalid_credential")
}

func TestPruningResetsOnlyAProcessThatFellBehind(t *testing.T) {
	behind, current := newOrg(t, shared()), newOrg(t, shared())
	pgtest.Exec(t, pgtest.Shared, revokeSQL, behind.ingest.KeyID)
	testbed.Must(t, current.Sync(t.Context()))
	pgtest.Exec(t, pgtest.Shared, `UPDATE changes SET at = at - interval '2 hours'`)
	testbed.Must(t, shared().Prune(t.Context()))
	if got := pgtest.Column[string](t, pgtest.Shared, pg.AllOrgs, `SELECT kind FROM changes`); !slices.Equal(got, []string{"pruned"}) {
		t.Fatalf("got %q left in the feed", got)
	}
	testbed.Must(t, behind.Sync(t.Context()))
	behind.wantKey(t, behind.key, "invalid_credential")
	testbed.Must(t, current.Sync(t.Context()))
	if current.wantKey(t, current.key, "") != current.ingest {
		t.Error("a process that missed nothing lost its cache")
	}
}

func TestKnownSendersCarryOnWhilePostgresStalls(t *testing.T) {
	t.Parallel()
	u := pgtest.EmptyDatabase(t).String()
	o := newOrg(t, tenant.NewStore(pgtest.Open(t, u)))
	key, ada := o.device(t, "ada")
	o.Seen(ada, 0, []byte(ada.Device), nil, 1000, false)
	tx := pgtest.Begin(t, u, `LOCK keys, aliases, changes, devices`)

	var calls sync.WaitGroup
	for name, call := range map[string]func() error{
		"unknown key":  func() error { _, err := o.KeyScope(t.Context(), randomHash()); return err },
		"unknown name": func() error { _, err := o.Resolve(t.Context(), o.ingest, []string{"bob"}); return err },
		"feed":         func() error { return o.Sync(t.Context()) },
		"devices":      o.flush,
	} {
		calls.Go(func() {
			if err := call(); pgtest.Code(err) != "unavailable" {
				t.Errorf("%s: got %v, want an error that is no refusal", name, err)
			}
		})
	}
	calls.Wait()
	o.wantKey(t, key, "")
	o.resolve(t, "ada")

	testbed.Must(t, tx.Rollback(t.Context()))
	o.wantKey(t, randomHash(), "invalid_credential")
	testbed.Must(t, o.flush())
	o.wantDevice(t, ada.Device, "1000  ada")
}

func TestHitsDoNotAllocate(t *testing.T) {
	o := newOrg(t, shared())
	const long = "a-name-too-long-for-a-buffer-on-the-stack@example.com"
	key, device := o.device(t, long)
	ctx, name, at := t.Context(), []byte(long), int64(0)
	got := testing.AllocsPerRun(100, func() {
		at++
		scope, _ := o.KeyScope(ctx, key)
		o.Cached(scope, name)
		o.Cached(o.ingest, name)
		o.Seen(device, 0, name, name, at, at%2 == 1)
	})
	if got != 0 {
		t.Errorf("got %v allocations, want 0", got)
	}
}

func TestFullCacheMakesRoom(t *testing.T) {
	cache := map[int]bool{}
	for i := range maxCached + 10 {
		put(cache, i, true)
	}
	if len(cache) != maxCached || !cache[maxCached+9] {
		t.Errorf("got %d entries, want %d with the newest among them", len(cache), maxCached)
	}
}

func BenchmarkResolve10000NewNames(b *testing.B) {
	o := newOrg(b, shared())
	err := pgtest.AsOwner(b, pgtest.Shared, `ANALYZE`) // plans made for tiny tables are the slow case
	testbed.Must(b, err)
	for i := range 20 {
		o.resolve(b, fmt.Sprint(i))
	}
	names, n := make([]string, 10_000), 0
	for b.Loop() {
		for i := range names {
			n++
			names[i] = fmt.Sprintf("user%d@example.com", n)
		}
		_, err := o.Resolve(b.Context(), o.ingest, names)
		testbed.Must(b, err)
	}
}
