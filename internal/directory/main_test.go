package directory

import (
	"crypto/rand"
	"crypto/sha256"
	"strings"
	"testing"

	"sluice/internal/tenant"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// shared is the store for the tests that only need organizations of their own.
func shared() *tenant.Store { return tenant.NewStore(pgtest.Shared) }

func randomHash() tenant.Hash { return sha256.Sum256([]byte(rand.Text())) }

// testOrg is a new organization, and a directory that has its key cached.
type testOrg struct {
	*Directory
	admin, ingest *tenant.Scope
	key           tenant.Hash
}

func newOrg(t testing.TB, s *tenant.Store) testOrg {
	t.Helper()
	o := testOrg{Directory: New(s), key: randomHash()}
	testbed.Must(t, o.Sync(t.Context()))
	email := strings.ToLower(rand.Text()) + "@example.com"
	var err error
	o.admin, err = s.CreateOrganization(t.Context(), tenant.Signup{
		OrganizationName: "Acme", Timezone: "Asia/Kathmandu", Email: email, Name: "Admin",
		Account: tenant.Account{Email: email}, Key: tenant.Key{Hash: o.key}, RefreshToken: randomHash(),
	})
	testbed.Must(t, err)
	o.ingest, err = o.KeyScope(t.Context(), o.key)
	testbed.Must(t, err)
	return o
}

func (o testOrg) resolve(t testing.TB, name string) tenant.Subject {
	t.Helper()
	subjects, err := o.Resolve(t.Context(), o.ingest, []string{name})
	testbed.Must(t, err)
	return subjects[0]
}

// device registers a device for the named member, and returns its cached key.
func (o testOrg) device(t testing.TB, name string) (tenant.Hash, *tenant.Scope) {
	t.Helper()
	key := randomHash()
	_, _, err := o.store.RegisterDevice(t.Context(), o.ingest, o.resolve(t, name).Num, tenant.Device{Name: "pc"}, tenant.Key{Hash: key})
	testbed.Must(t, err)
	scope, err := o.KeyScope(t.Context(), key)
	testbed.Must(t, err)
	return key, scope
}

func (o testOrg) wantKey(t *testing.T, key tenant.Hash, want string) *tenant.Scope {
	t.Helper()
	scope, err := o.KeyScope(t.Context(), key)
	if pgtest.Code(err) != want {
		t.Fatalf("got %q (%v), want %q", pgtest.Code(err), err, want)
	}
	return scope
}
