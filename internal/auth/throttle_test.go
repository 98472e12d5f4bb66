package auth

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"sluice/internal/audit"
	"sluice/internal/event"
	"sluice/internal/tenant"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

// fill makes a bucket as full as a flood would, for the length of a test.
func (s harness) fill(b tenant.Hash, a bucketSize) {
	s.t.Helper()
	testbed.Must(s.t, s.store.SetBacklogs(s.t.Context(), tenant.Charge{Bucket: b, Lasts: time.Duration(a.burst)*a.interval + time.Minute}))
}

func TestGuessesAreThrottledAlikeWithAndWithoutAnAccount(t *testing.T) {
	s, other := start(t, true), start(t, true)
	other.client = s.client
	org := s.register()
	for _, email := range []string{org.Email, registration()["email"]} {
		for i := range perPair.burst {
			[]harness{s, other}[i%2].login(strings.ToUpper(email), "a guess", "", 401)
		}
		got := s.login(email, password, "", 429)
		if wait, _ := strconv.Atoi(got.RetryAfter); got.Code != "too_many_failures" || wait < 1 || wait > 60 {
			t.Errorf("got %+v, want to wait at most a minute", got)
		}
	}
	s.call("/api/auth/register", "", registration("email", org.Email).String(), 429)
	s.call("/api/auth/password", org.Token, fields{"currentPassword": password, "newPassword": password}.String(), 429)
	s.register()
	s.elsewhere().login(org.Email, password, "", 200)

	s.elsewhere().login(org.Email, "one too many for the audit log", "", 401)
	if got := strings.Count(s.audited(org.OrganizationID), "auth.login_failed"); got != perAudit.burst {
		t.Errorf("got %d failures in the audit log, want %d", got, perAudit.burst)
	}
	if got := s.sql(`SELECT count(*)::text FROM audit_details WHERE subject_id = $1 AND address = $2`, org.UserID, s.client); got != "11" {
		t.Errorf("got %s entries from the client's address, want 11", got)
	}

	s.sql(`UPDATE throttles SET empty_at = empty_at - interval '1 minute'`)
	other.login(org.Email, password, "", 200)
	other.login(org.Email, "forgiven", "", 401)
	other.login(org.Email, "forgiven", "", 401)
}

func TestGuessesSentAtOnceAreThrottledToo(t *testing.T) {
	s := startAtFullCost(t)
	org := s.register()
	var compared atomic.Int32
	successes(40, func(int) error {
		_, err := s.Login(t.Context(), org.Email, "a guess", "")
		if errors.Is(err, errLogin) {
			compared.Add(1)
		}
		return err
	})
	if got, most := int(compared.Load()), perPair.burst+hashesAtOnce-1; got < perPair.burst || got > most {
		t.Errorf("%d guesses were compared, want %d to %d", got, perPair.burst, most)
	}
	if got := successes(3*perPair.burst/2, func(int) error {
		_, err := s.Login(audit.WithAddress(t.Context(), addressOf(s.client)), org.Email, password, "")
		return err
	}); got != 3*perPair.burst/2 {
		t.Errorf("only %d of the right passwords got in", got)
	}
}

func TestManyStrangersCannotKeepOutAFamiliarClient(t *testing.T) {
	s := start(t, true)
	org := s.register()
	s.login(org.Email, password, "", 200)
	account, err := s.store.Account(t.Context(), event.FoldName(org.Email))
	testbed.Must(t, err)
	b := newAttempt(t.Context(), account, "").account
	s.elsewhere().login(org.Email, "a guess", "", 401)
	if backlogs, err := s.store.Backlogs(t.Context(), b); err != nil || backlogs[b] == 0 {
		t.Errorf("a guess did not count against the account: %v", err)
	}
	s.fill(b, perAccount)
	s.elsewhere().login(org.Email, password, "", 429)
	s.login(org.Email, password, "", 200)

	_, err = s.ResetPassword(t.Context(), org.Email, password)
	testbed.Must(t, err)
	s.elsewhere().login(org.Email, password, "", 200)
}

func TestThrottledClientCostsNoQueryAndCannotMoveWithinItsNetwork(t *testing.T) {
	s := startWith(t, Config{Store: tenant.NewStore(pgtest.Open(t, pgtest.URL))}) // a pool of its own, to close
	b := newAttempt(audit.WithAddress(t.Context(), addressOf(s.client)), tenant.Account{}, "").client
	s.login(registration()["email"], "a guess", "", 401)
	if backlogs, err := s.store.Backlogs(t.Context(), b); err != nil || backlogs[b] == 0 {
		t.Errorf("a guess did not count against the client: %v", err)
	}
	s.fill(b, perClient)
	s.login(registration()["email"], "a guess", "", 429)
	s.elsewhere().login(registration()["email"], "a guess", "", 401)

	s.store.Close()
	s.client = slices.Concat(s.client[:8], make(net.IP, 8))
	s.login(registration()["email"], "a guess", "", 429)
}

func addressOf(ip net.IP) netip.Addr { return netip.AddrFrom16([16]byte(ip)) }
