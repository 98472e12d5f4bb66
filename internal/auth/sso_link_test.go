package auth

import (
	"testing"

	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
	"sluice/internal/testbed"
)

func (s harness) caller(token string) Caller {
	s.t.Helper()
	c, err := s.Caller([]byte(token))
	testbed.Must(s.t, err)
	return c
}

func (s harness) wantRefusal(err error, code string) {
	s.t.Helper()
	if e, ok := refusal.As(err); !ok || e.Code != code {
		s.t.Fatalf("got %v, want %s", err, code)
	}
}

// offer takes a signed-in person to the provider, where they are v, and back.
func (f federation) offer(token string, v visitor) error {
	f.t.Helper()
	secret, r := f.authorizeWith(f.BeginLink, v)
	return f.OfferLink(f.t.Context(), f.caller(token), secret, r)
}

func (f federation) link(token string, v visitor) {
	f.t.Helper()
	testbed.Must(f.t, f.offer(token, v))
	testbed.Must(f.t, f.Link(f.t.Context(), f.caller(token), v.subject, password))
}

// hire returns a new member who has a password.
func (f federation) hire(role string) answer {
	f.t.Helper()
	email := registration()["email"]
	token, hash := NewInviteToken()
	_, err := f.store.Invite(f.t.Context(), f.caller(f.org.Token).Scope, tenant.Invitee{Email: email, Role: role}, hash)
	testbed.Must(f.t, err)
	grant, err := f.Accept(f.t.Context(), token, password)
	testbed.Must(f.t, err)
	return answer{Grant: grant, Email: email}
}

func (f federation) setRole(id, role string) {
	f.sql(`UPDATE members SET role_id = (SELECT id FROM roles WHERE name = $2) WHERE id = $1`, id, role)
}

func adminsDecide(c *SSO) { c.Roles, c.DefaultRole = nil, "User" }

func TestLinkingMakesOneMemberOfTwo(t *testing.T) {
	f := federate(t, nil)
	ada := f.hire("Admin")
	elsewhere, there := f.register("email", ada.Email), employee(ada.Email, "admins")
	twin := f.enter(there, "Admin")
	f.link(ada.Token, there)

	f.call("/api/me", twin.Token, "", 401)
	bySSO := f.enter(there.with("email", "lovelace@example.com"), "Admin")
	if bySSO.UserID != ada.UserID || bySSO.Email != ada.Email || f.reported(twin.UserID) != ada.UserID {
		t.Errorf("got %+v, want member %s with their email, and the twin's id as an alias", bySSO, ada.UserID)
	}
	// The provider gains nothing else of the account.
	f.switchTo(bySSO.Token, elsewhere.OrganizationID, 403)
	f.wantRefusal(f.Unlink(t.Context(), f.caller(bySSO.Token)), "single_sign_on")
	f.refuse(there.with("groups", nil), "no_role")
	f.refresh(bySSO.RefreshToken, 401)
	f.refresh(elsewhere.RefreshToken, 200)

	f.sql(`UPDATE members SET status = 'deactivated' WHERE id = $1`, ada.UserID)
	f.refuse(there, "member_deactivated")
}

func TestOnlyItsOwnSignInAndPasswordConfirmALink(t *testing.T) {
	f := federate(t, adminsDecide)
	ctx, me := t.Context(), f.caller(f.org.Token)
	ada, eve := employee("ada@example.com"), employee("eve@example.com")

	secret, _ := f.authorizeWith(f.BeginLink, ada)
	_, evesReply := f.authorizeWith(f.BeginLink, eve)
	f.wantRefusal(f.OfferLink(ctx, me, secret, evesReply), "sso_state")
	f.wantRefusal(f.Link(ctx, me, eve.subject, password), "link_expired")

	testbed.Must(t, f.offer(f.org.Token, ada))
	f.wantRefusal(f.Link(ctx, me, ada.subject, "a guess"), "wrong_password")
	f.wantRefusal(f.Link(ctx, f.caller(f.login(f.org.Email, password, "", 200).Token), ada.subject, password), "link_expired")
	testbed.Must(t, f.offer(f.org.Token, eve)) // in a second tab
	f.wantRefusal(f.Link(ctx, me, ada.subject, password), "link_expired")
	f.sql(`UPDATE sign_ins SET offered_at = offered_at - interval '15 minutes' WHERE id = $1`, me.signIn)
	f.wantRefusal(f.Link(ctx, me, eve.subject, password), "link_expired")

	f.wantRefusal(f.offer(f.register().Token, ada), "forbidden")
	stranger := f.enter(eve, "User")
	f.wantRefusal(f.offer(stranger.Token, ada), "single_sign_on")
	if stranger.UserID == f.org.UserID || f.enter(ada, "User").UserID == f.org.UserID {
		t.Error("an identity was linked")
	}
}

func TestLinkingTakesNoOtherLoginAndRevivesNone(t *testing.T) {
	f := federate(t, nil)
	taken, gone := employee("taken@example.com", "staff"), employee("gone@example.com", "admins")
	f.link(f.hire("User").Token, taken)
	f.wantRefusal(f.offer(f.org.Token, taken), "already_linked")
	f.wantRefusal(f.offer(f.org.Token, employee("outside@example.com")), "no_role")

	twin := f.enter(gone, "Admin")
	testbed.Must(t, f.offer(f.org.Token, gone))
	f.sql(`UPDATE members SET status = 'deactivated' WHERE id = $1`, twin.UserID)
	f.wantRefusal(f.Link(t.Context(), f.caller(f.org.Token), gone.subject, password), "member_deactivated")

	// A role from a group that the person has left does not pass to the password.
	demoted, user := employee("demoted@example.com", "admins"), f.hire("User")
	f.enter(demoted, "Admin")
	f.link(user.Token, demoted.with("groups", "staff"))
	if got := f.call("/api/me", user.Token, "", 200).Role; got != "User" {
		t.Errorf("got role %s, want User", got)
	}
}

func TestLinkingKeepsTheHigherRoleButOpensNoTeam(t *testing.T) {
	f := federate(t, adminsDecide)
	user, there := f.hire("User"), employee("grace@example.com")
	f.setRole(f.enter(there, "User").UserID, "Manager")
	f.sql(`
		WITH team AS (INSERT INTO teams (org, name) SELECT org, 'Eng' FROM members WHERE id = $1 RETURNING org, id)
		INSERT INTO team_members (org, team, member) SELECT m.org, team.id, m.num FROM team, members m WHERE m.id IN ($1, $2)`, user.UserID, f.org.UserID)
	f.link(user.Token, there)
	_, visible, err := f.store.Visible(t.Context(), f.caller(f.enter(there, "Manager").Token).Scope)
	if err != nil || len(visible) != 1 {
		t.Errorf("got members %v, %v, want only their own", visible, err)
	}
}

func TestLinkedSuperAdminKeepsTheRoleAndNeedsThePassword(t *testing.T) {
	f := federate(t, adminsDecide)
	there := employee(f.org.Email)
	f.setRole(f.org.UserID, "SuperAdmin")
	defer f.setRole(f.org.UserID, "Admin")
	f.link(f.org.Token, there)
	f.refuse(there, "password_required")
	if got := f.call("/api/me", f.org.Token, "", 200).Role; got != "SuperAdmin" {
		t.Errorf("got role %s", got)
	}
}

func TestLinkEndsWithAnUnlinkAResetOrTheMembership(t *testing.T) {
	for name, end := range map[string]func(federation, answer) error{
		"unlink": func(f federation, a answer) error { return f.Unlink(f.t.Context(), f.caller(a.Token)) },
		"reset": func(f federation, a answer) error {
			_, err := f.ResetPassword(f.t.Context(), a.Email, password)
			return err
		},
		"merged away": func(f federation, a answer) error {
			_, err := f.store.MergeUsers(f.t.Context(), f.caller(f.org.Token).Scope, f.org.UserID, a.UserID)
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := federate(t, adminsDecide)
			ada, there := f.hire("Manager"), employee("ada@example.com")
			f.link(ada.Token, there)
			before := f.enter(there, "Manager")
			testbed.Must(t, end(f, ada))
			f.refresh(before.RefreshToken, 401)
			after := f.enter(there, "User")
			if byPassword := f.try("/api/auth/login", "", fields{"email": ada.Email, "password": password}.String()); byPassword.UserID == after.UserID {
				t.Error("the password and the identity still open one member")
			}
		})
	}
}
