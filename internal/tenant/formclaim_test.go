package tenant

import (
	"crypto/sha256"
	"slices"
	"testing"
	"time"
)

func TestAnExpiredFormClaimIsTakenOverOrPruned(t *testing.T) {
	t.Parallel()
	s := open(t, emptyDatabase(t).String())
	abandoned, answered := sha256.Sum256([]byte("abandoned")), sha256.Sum256([]byte("answered"))
	claim := func(id Hash, lifetime time.Duration, want bool) {
		t.Helper()
		held, err := s.ClaimForm(t.Context(), id, lifetime)
		check(t, err)
		if held != want {
			t.Fatalf("got the claim: %t, want %t", held, want)
		}
	}
	claim(abandoned, -time.Second, true)
	claim(abandoned, time.Hour, true)
	claim(abandoned, time.Hour, false)

	claim(answered, time.Hour, true)
	check(t, s.KeepFormReply(t.Context(), answered, []byte("reply"), -time.Second))
	reply, claimed, err := s.FormReply(t.Context(), answered)
	check(t, err)
	if reply != nil || claimed {
		t.Errorf("got the expired reply %q", reply)
	}
	check(t, s.prune(t.Context()))
	if got := column[bool](t, s, allOrgs, `SELECT reply IS NULL FROM form_claims`); !slices.Equal(got, []bool{true}) {
		t.Errorf("got %v, want only the claim without a reply", got)
	}
}
