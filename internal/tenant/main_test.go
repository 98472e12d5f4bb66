package tenant

import (
	"crypto/rand"
	"crypto/sha256"
	"strings"
	"testing"

	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// shared is the store for the tests that only need organizations of their own.
func shared() *Store { return NewStore(pgtest.Shared) }

func randomHash() Hash { return sha256.Sum256([]byte(rand.Text())) }

// testOrg is a new organization, with the scopes of its admin and its key.
type testOrg struct{ admin, ingest *Scope }

func newOrg(t testing.TB, s *Store) testOrg {
	t.Helper()
	key := randomHash()
	email := strings.ToLower(rand.Text()) + "@example.com"
	admin, err := s.CreateOrganization(t.Context(), Signup{
		OrganizationName: "Acme", Timezone: "Asia/Kathmandu", Email: email, Name: "Admin",
		Account: Account{Email: email}, Key: Key{Hash: key}, RefreshToken: randomHash(),
	})
	testbed.Must(t, err)
	keys, err := s.KeyScopes(t.Context(), []Hash{key})
	testbed.Must(t, err)
	return testOrg{admin: admin, ingest: keys[key]}
}
