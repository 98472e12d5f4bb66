package auth

import (
	"testing"

	"sluice/internal/tenant"
	"sluice/internal/testbed"
)

func (s harness) renewTab(refreshToken string) Grant {
	s.t.Helper()
	grant, err := s.RefreshBrowser(s.t.Context(), refreshToken)
	testbed.Must(s.t, err)
	return grant
}

// outwaitGrace stands in for the wait, in the sign-in that began with first.
func (s harness) outwaitGrace(first string) {
	s.sql(`UPDATE refresh_tokens SET grace_until = grace_until - $2::interval WHERE sign_in_id = $1`, tenant.SignInID(hashSecret(first)), browserGrace)
}

func TestBrowserMayKeepEitherTabsCookie(t *testing.T) {
	s, other := start(t, true), start(t, false)
	for kept := range 2 {
		org := s.register()
		tabs := []Grant{s.renewTab(org.RefreshToken), other.renewTab(org.RefreshToken)}
		s.outwaitGrace(org.RefreshToken)
		latest := s.renewTab(tabs[kept].RefreshToken)
		s.outwaitGrace(org.RefreshToken)
		s.call("/api/me", latest.Token, "", 200)

		// The browser dropped the other cookie, so whoever has it has copied it.
		if _, err := other.RefreshBrowser(t.Context(), tabs[1-kept].RefreshToken); err == nil {
			t.Error("a sign-in went on as two")
		}
		s.refresh(latest.RefreshToken, 401)
		s.wantAudited(org.OrganizationID, "organization.create auth.refresh_reuse")
	}
}

func TestReuseOutsideTheGraceEndsTheSignIn(t *testing.T) {
	s := start(t, true)
	late, byAPI, afterAPI, out := s.register(), s.register(), s.register(), s.register()

	renewed := s.renewTab(byAPI.RefreshToken)
	s.refresh(byAPI.RefreshToken, 401)
	s.call("/api/me", renewed.Token, "", 401)

	s.renewTab(late.RefreshToken)
	s.outwaitGrace(late.RefreshToken)
	s.refresh(afterAPI.RefreshToken, 200)
	testbed.Must(t, s.Logout(t.Context(), s.renewTab(out.RefreshToken).RefreshToken))
	for name, org := range map[string]answer{"too late": late, "after the API": afterAPI, "after signing out": out} {
		if _, err := s.RefreshBrowser(t.Context(), org.RefreshToken); err == nil {
			t.Errorf("%s, a used token worked", name)
		}
		s.call("/api/me", org.Token, "", 401)
	}
}
