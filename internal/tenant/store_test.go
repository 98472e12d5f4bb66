package tenant

import (
	"slices"
	"strings"
	"sync"
	"testing"

	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

func TestProcessesStartingAtOnceShareOneSchemaAndSigningKey(t *testing.T) {
	t.Parallel()
	u := pgtest.EmptyDatabase(t).String()
	ids := make([]string, 3)
	var starts sync.WaitGroup
	for i := range ids {
		starts.Go(func() {
			s, err := Open(t.Context(), u)
			if err != nil {
				t.Error(err)
				return
			}
			defer s.Close()
			keys, err := s.SigningKeys(t.Context(), func() ([]byte, error) { return []byte{byte(i)}, nil })
			if err != nil || len(keys) != 1 {
				t.Errorf("got %d keys and %v, want 1", len(keys), err)
				return
			}
			ids[i] = keys[0].ID
		})
	}
	starts.Wait()
	if len(slices.Compact(ids)) != 1 {
		t.Errorf("got signing keys %q, want one", ids)
	}
}

func TestAnotherTenantsIDsLookLikeUnknownOnes(t *testing.T) {
	ctx, ours, theirs := t.Context(), newOrg(t, shared()), newOrg(t, shared())
	project := pgtest.Column[string](t, pgtest.Shared, theirs.admin.reach(), `SELECT id::text FROM projects`)[0]
	for _, id := range []string{theirs.admin.Member.ID, project, "", "x\x00'"} {
		_, memberErr := shared().MemberByID(ctx, ours.admin, id)
		_, projectErr := shared().ProjectNum(ctx, ours.admin, id)
		if pgtest.Code(memberErr) != "not_found" || pgtest.Code(projectErr) != "not_found" {
			t.Errorf("id %q: got %v and %v, want not_found", id, memberErr, projectErr)
		}
	}
	if got, err := shared().ProjectNum(ctx, theirs.admin, project); err != nil || got != theirs.ingest.Project || got != theirs.admin.Project {
		t.Errorf("own project: got %d, %v, want %d", got, err, theirs.ingest.Project)
	}
	me := ours.admin.Member
	if got, err := shared().MemberByID(ctx, ours.admin, strings.ToUpper(me.ID)); err != nil || got.Num != me.Num {
		t.Errorf("own member: got %+v, %v", got, err)
	}
	got, err := shared().MembersByNum(ctx, ours.admin, []uint32{me.Num, theirs.admin.Member.Num, 1 << 31})
	if err != nil || len(got) != 1 || got[me.Num].Role != "Admin" {
		t.Errorf("got %+v, %v, want only our admin", got, err)
	}
}

func TestVisibleFollowsTheCredentialAndRole(t *testing.T) {
	ctx, o := t.Context(), newOrg(t, shared())
	if everyone, _, err := shared().Visible(ctx, o.admin); !everyone || err != nil {
		t.Errorf("admin: got %v, %v, want everyone", everyone, err)
	}
	device := &Scope{Kind: DeviceKey, Org: o.admin.Org, Member: o.admin.Member}
	for _, scope := range []*Scope{o.ingest, device} {
		if everyone, _, err := shared().Visible(ctx, scope); everyone || pgtest.Code(err) != "forbidden" {
			t.Errorf("kind %d: got %v, %v, want forbidden", scope.Kind, everyone, err)
		}
	}
	pgtest.Exec(t, pgtest.Shared, `UPDATE members SET role_id = (SELECT id FROM roles WHERE name = 'User') WHERE id = $1`, o.admin.Member.ID)
	scopes, err := shared().TokenScopes(ctx, []string{o.admin.Member.ID})
	testbed.Must(t, err)
	user := scopes[o.admin.Member.ID]
	if everyone, members, err := shared().Visible(ctx, user); everyone || err != nil || !slices.Equal(members, []uint32{user.Member.Num}) {
		t.Errorf("user: got %v, %v, %v, want themselves", everyone, members, err)
	}
}

func TestPlanShortensRetention(t *testing.T) {
	plain, limited := newOrg(t, shared()).admin.Org.Num, newOrg(t, shared()).admin.Org.Num
	pgtest.Exec(t, pgtest.Shared, `
		WITH plan AS (INSERT INTO plans (name, max_retention_days) VALUES (gen_random_uuid(), 90) RETURNING id)
		UPDATE organizations SET plan_id = (SELECT id FROM plan) WHERE num = $1`, limited)
	orgs, err := shared().OrgsByNum(t.Context(), []uint32{plain, limited, 1 << 31})
	testbed.Must(t, err)
	if len(orgs) != 2 || orgs[plain].RetentionDays != 1826 || orgs[limited].RetentionDays != 90 || orgs[plain].Location.String() != "Asia/Kathmandu" {
		t.Errorf("got %+v and %+v among %d", orgs[plain], orgs[limited], len(orgs))
	}
}

func BenchmarkRegisterDevice(b *testing.B) {
	o := newOrg(b, shared())
	b.SetParallelism(8)
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if _, _, err := shared().RegisterDevice(b.Context(), o.ingest, o.admin.Member.Num, Device{Name: "pc"}, Key{Hash: randomHash()}); err != nil {
				b.Error(err)
			}
		}
	})
}
