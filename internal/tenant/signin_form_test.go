package tenant

import (
	"crypto/sha256"
	"slices"
	"testing"
	"time"

	"sluice/internal/store/pg"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

func TestAnExpiredFormClaimIsTakenOverOrPruned(t *testing.T) {
	t.Parallel()
	s := NewStore(pgtest.Open(t, pgtest.EmptyDatabase(t).String()))
	abandoned, answered := sha256.Sum256([]byte("abandoned")), sha256.Sum256([]byte("answered"))
	claim := func(id Hash, lifetime time.Duration, want bool) {
		t.Helper()
		held, err := s.ClaimForm(t.Context(), id, lifetime)
		testbed.Must(t, err)
		if held != want {
			t.Fatalf("got the claim: %t, want %t", held, want)
		}
	}
	claim(abandoned, -time.Second, true)
	claim(abandoned, time.Hour, true)
	claim(abandoned, time.Hour, false)

	claim(answered, time.Hour, true)
	testbed.Must(t, s.KeepFormReply(t.Context(), answered, []byte("reply"), -time.Second))
	reply, claimed, err := s.FormReply(t.Context(), answered)
	testbed.Must(t, err)
	if reply != nil || claimed {
		t.Errorf("got the expired reply %q", reply)
	}
	testbed.Must(t, s.Prune(t.Context()))
	if got := pgtest.Column[bool](t, s.DB, pg.AllOrgs, `SELECT reply IS NULL FROM form_claims`); !slices.Equal(got, []bool{true}) {
		t.Errorf("got %v, want only the claim without a reply", got)
	}
}
