package auth

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"sluice/internal/testbed"
)

// audited lists an organization's entries, oldest first, each with its method if it has one.
func (s harness) audited(organizationID string) string {
	s.t.Helper()
	return strings.ReplaceAll(s.sql(`
		SELECT action || coalesce(':' || (details ->> 'method'), '')
		FROM audit_log JOIN audit_details USING (org, at, id)
		WHERE org = (SELECT num FROM organizations WHERE id = $1) ORDER BY at`, organizationID), "\n", " ")
}

func (s harness) wantAudited(organizationID, want string) {
	s.t.Helper()
	if got := s.audited(organizationID); got != want {
		s.t.Errorf("the audit log has %s\nwant %s", got, want)
	}
}

// running is another process, which learns of changes by itself.
func running(t *testing.T) harness {
	s := start(t, false)
	var run sync.WaitGroup
	run.Go(func() { s.Run(t.Context()) })
	t.Cleanup(run.Wait)
	return s
}

func (s harness) awaitRefusal(token, code string) {
	s.t.Helper()
	testbed.Eventually(s.t, func() string {
		got := s.try("/api/me", token, "").Code
		return testbed.Unless(got == code, "got %q, want %s", got, code)
	})
}

func (s harness) switchTo(token, organizationID string, wantStatus int) answer {
	s.t.Helper()
	return s.call("/api/auth/switch", token, fields{"organizationId": organizationID}.String(), wantStatus)
}

func TestEndingASignInStopsItsTokensInEveryProcess(t *testing.T) {
	s, other := start(t, true), running(t)
	org := s.register()
	byToken, byRefresh, reused := s.login(org.Email, password, "", 200), s.login(org.Email, password, "", 200), s.login(org.Email, password, "", 200)
	renewed := s.refresh(reused.RefreshToken, 200)
	tokens := []string{byToken.Token, byRefresh.Token, reused.Token, renewed.Token}
	for _, token := range tokens {
		other.call("/api/me", token, "", 200)
	}
	s.call("/api/auth/logout", byToken.Token, " ", 204)
	s.call("/api/auth/logout", "", fields{"refreshToken": byRefresh.RefreshToken}.String(), 204)
	s.refresh(reused.RefreshToken, 401)
	later := start(t, false)
	for _, token := range tokens {
		s.call("/api/me", token, "", 401)
		later.call("/api/me", token, "", 401)
		other.awaitRefusal(token, "signed_out")
	}
	s.refresh(byToken.RefreshToken, 401)
	other.call("/api/me", org.Token, "", 200)

	s.call("/api/auth/logout", "", `{"refreshToken": "unknown"}`, 204)
	s.call("/api/auth/logout", "", "{}", 401)
	s.call("/api/auth/logout", org.APIKey, "{}", 403)
	s.wantAudited(org.OrganizationID, "organization.create "+strings.Repeat("auth.login:password ", 3)+"auth.logout auth.logout auth.refresh_reuse")
}

func TestTooManyEndedSignInsSendEveryoneToRefresh(t *testing.T) {
	s := start(t, true)
	org := s.register()
	for i := range maxEnded + 1 {
		s.tokens.end(time.Duration(i).String())
	}
	if got := s.call("/api/me", org.Token, "", 401).Code; got != "token_expired" {
		t.Errorf("got %s, want token_expired", got)
	}
	testbed.Eventually(t, func() string {
		org = s.refresh(org.RefreshToken, 200)
		return s.try("/api/me", org.Token, "").Code
	})
}

func TestSwitchingReachesOnlyTheAccountsOrganizations(t *testing.T) {
	s := start(t, true)
	first := s.register()
	second, left, foreign := s.register("email", first.Email), s.register("email", first.Email), s.register()
	s.sql(`UPDATE members SET status = 'deactivated' WHERE id = $1`, left.UserID)

	caller, err := s.Caller([]byte(first.Token))
	testbed.Must(t, err)
	listed, err := s.Organizations(t.Context(), caller)
	if err != nil || len(listed) != 2 || listed[0].UserID != first.UserID || listed[1].OrganizationID != second.OrganizationID || listed[1].Role != "Admin" {
		t.Errorf("got %+v, %v", listed, err)
	}
	for _, id := range []string{foreign.OrganizationID, left.OrganizationID, first.UserID, "no\x00id"} {
		s.switchTo(first.Token, id, 404)
	}
	s.switchTo(first.Token, " ", 400)
	s.switchTo(first.APIKey, second.OrganizationID, 403)

	moved := s.refresh(s.switchTo(first.Token, second.OrganizationID, 200).RefreshToken, 200)
	if got := s.call("/api/me", moved.Token, "", 200); got.UserID != second.UserID {
		t.Errorf("got %+v, want member %s", got, second.UserID)
	}
	s.wantAudited(second.OrganizationID, "organization.create auth.login:switch")

	// Had a thief switched, this would be the owner coming back.
	s.refresh(first.RefreshToken, 401)
	s.call("/api/me", moved.Token, "", 401)
	s.refresh(moved.RefreshToken, 401)
}

func TestTokenDoesNotFollowItsMemberToAnotherAccount(t *testing.T) {
	s := start(t, true)
	mine, victim := s.register(), s.register()
	s.sql(`UPDATE members SET account_id = (SELECT account_id FROM members WHERE id = $2) WHERE id = $1`, mine.UserID, victim.UserID)
	s.switchTo(mine.Token, victim.OrganizationID, 401)
	s.refresh(mine.RefreshToken, 401)
}

func TestChangingAPasswordEndsTheOtherSignIns(t *testing.T) {
	s := start(t, true)
	here := s.register()
	there := s.register("email", here.Email)
	change := func(current, next string, wantStatus int) answer {
		t.Helper()
		return s.call("/api/auth/password", here.Token, fields{"currentPassword": current, "newPassword": next}.String(), wantStatus)
	}
	change("a guess", "a new password", 403)
	if got := change(password, "short", 400).Detail; !strings.HasPrefix(got, "newPassword has 5 characters") {
		t.Errorf("got %q", got)
	}
	change(password, "a new password", 204)
	s.call("/api/me", there.Token, "", 401)
	s.refresh(there.RefreshToken, 401)
	s.call("/api/me", here.Token, "", 200)
	s.refresh(here.RefreshToken, 200)
	s.login(here.Email, password, "", 401)
	s.login(here.Email, "a new password", "", 200)
	s.wantAudited(here.OrganizationID, "organization.create auth.login_failed:password password.change auth.login_failed:password auth.login:password")
	s.wantAudited(there.OrganizationID, "organization.create password.change")
}

func TestResetTakesAnAccountFromWhoeverSquattedOnIt(t *testing.T) {
	s, shell := start(t, true), start(t, false)
	squatter := s.register()
	compared, err := s.account(t.Context(), squatter.Email)
	testbed.Must(t, err)
	opens, err := shell.ResetPassword(t.Context(), strings.ToUpper(squatter.Email), "the owner's password")
	if err != nil || len(opens) != 1 || opens[0].OrganizationID != squatter.OrganizationID {
		t.Fatalf("got %+v, %v", opens, err)
	}
	owner := s.register("email", squatter.Email, "password", "the owner's password")
	// This process has not heard of the reset.
	s.switchTo(squatter.Token, owner.OrganizationID, 401)
	s.refresh(squatter.RefreshToken, 401)
	if _, err := s.store.SignIn(t.Context(), compared, "", hashSecret("late")); err == nil {
		t.Error("a login that compared the old password before the reset got in after it")
	}
	s.wantAudited(squatter.OrganizationID, "organization.create password.reset")
}

// published reports whether a stranger with only the JWKS would accept the token.
func (s harness) published(token string) bool {
	s.t.Helper()
	text, err := json.Marshal(s.publicKeys())
	testbed.Must(s.t, err)
	var set jose.JSONWebKeySet
	testbed.Must(s.t, json.Unmarshal(text, &set))
	if slices.ContainsFunc(set.Keys, func(k jose.JSONWebKey) bool { return !k.IsPublic() }) {
		s.t.Fatal("the JWKS holds a private key")
	}
	_, err = jwt.Parse(token, func(token *jwt.Token) (any, error) {
		for _, k := range set.Key(token.Header["kid"].(string)) {
			return k.Key, nil
		}
		return nil, errors.New("unknown kid")
	})
	return err == nil
}

func TestOldSigningKeyVerifiesUntilItsTokensHaveExpired(t *testing.T) {
	lagging := start(t, true)
	old := lagging.register()
	id, err := start(t, false).RotateKeys(t.Context(), false)
	testbed.Must(t, err)
	s := start(t, false)
	renewed := s.refresh(old.RefreshToken, 200)
	if v, err := s.tokens.verify([]byte(renewed.Token)); err != nil || v.keyID != id {
		t.Errorf("got %+v, %v, want key %s", v, err, id)
	}
	lagging.call("/api/me", renewed.Token, "", 200)
	testbed.Must(t, s.tokens.prune(t.Context()))
	if !s.published(old.Token) || !s.published(renewed.Token) {
		t.Error("the JWKS lacks a key")
	}
	s.call("/api/me", old.Token, "", 200)

	s.sql(`UPDATE signing_keys SET created_at = created_at - $1::interval`, maxTokenAge)
	testbed.Must(t, s.tokens.prune(t.Context()))
	if got := s.sql(`SELECT id::text FROM signing_keys`); got != id || s.published(old.Token) {
		t.Errorf("got keys %s, want only %s", got, id)
	}
	s.call("/api/me", old.Token, "", 401)
	if got := s.sql(`SELECT action FROM audit_log WHERE entity_id = $1`, id); got != "signing_key.rotate" {
		t.Errorf("got audit entries %q", got)
	}
}

func TestDroppedSigningKeyStopsItsTokensAndWhatTheyBought(t *testing.T) {
	s := running(t)
	open := start(t, true)
	org, other := open.register(), open.register()
	switched := s.switchTo(other.Token, other.OrganizationID, 200)
	s.call("/api/me", org.Token, "", 200)
	_, err := open.RotateKeys(t.Context(), true)
	testbed.Must(t, err)
	s.awaitRefusal(org.Token, "invalid_credential")
	s.call("/api/me", s.refresh(org.RefreshToken, 200).Token, "", 200)
	s.refresh(switched.RefreshToken, 401)
}

func TestUnknownKeyIDsShareFewQueries(t *testing.T) {
	s := start(t, false)
	_, key := s.tokens.signer()
	token := jwt.New(jwt.SigningMethodRS256)
	token.Header["kid"] = "unknown"
	forged, err := token.SignedString(key)
	testbed.Must(t, err)
	var reads sync.Map
	began := time.Now()
	successes(200, func(int) error {
		for range 3 {
			if _, err := s.Authenticate([]byte(forged)); !errors.Is(err, errBadToken) {
				t.Errorf("got %v, want %v", err, errBadToken)
			}
			s.tokens.reading.Lock()
			reads.Store(s.tokens.readAt, true)
			s.tokens.reading.Unlock()
		}
		return nil
	})
	got := 0
	for range reads.Range {
		got++
	}
	if most := int(time.Since(began)/quick.minReadGap) + 1; got > min(most, 50) {
		t.Errorf("600 tokens caused %d queries, want at most %d", got, min(most, 50))
	}
}
