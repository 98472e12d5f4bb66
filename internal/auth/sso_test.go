package auth

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"maps"
	"net"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/oauth2-proxy/mockoidc"

	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
	"sluice/internal/testbed"
)

// visitor is a person at the provider, with the claims of their ID token and of userinfo.
type visitor struct {
	subject     string
	token, info jwt.MapClaims
}

func (v visitor) ID() string { return v.subject }

func (v visitor) Userinfo([]string) ([]byte, error) {
	info := jwt.MapClaims{"sub": v.subject}
	maps.Copy(info, v.info)
	return json.Marshal(info)
}

func (v visitor) Claims(_ []string, base *mockoidc.IDTokenClaims) (jwt.Claims, error) {
	c := jwt.MapClaims{"iss": base.Issuer, "aud": base.Audience, "sub": base.Subject, "exp": base.ExpiresAt, "nonce": base.Nonce}
	maps.Copy(c, v.token)
	return c, nil
}

func employee(email string, groups ...string) visitor {
	return visitor{subject: rand.Text(), token: jwt.MapClaims{"email": email, "email_verified": true, "name": "Grace", "groups": groups}}
}

func (v visitor) with(name string, value any) visitor {
	v.token = maps.Clone(v.token)
	v.token[name] = value
	if value == nil {
		delete(v.token, name)
	}
	return v
}

// federation is an organization with a provider.
type federation struct {
	harness
	provider *mockoidc.MockOIDC
	org      answer
}

func federate(t *testing.T, change func(*SSO)) federation {
	provider, err := mockoidc.Run()
	testbed.Must(t, err)
	t.Cleanup(func() { _ = provider.Shutdown() })
	org := start(t, true).register()
	sso := &SSO{
		Issuer: provider.Issuer(), ClientID: provider.ClientID, ClientSecret: provider.ClientSecret,
		PublicURL: "http://127.0.0.1", OrganizationID: org.OrganizationID, Scopes: []string{"email"}, GroupsClaim: "groups",
		Roles: []GroupRole{{"staff", "user"}, {"admins", "Admin"}, {"/eng/leads", "Manager"}, {"root", "SuperAdmin"}},
	}
	if change != nil {
		change(sso)
	}
	return federation{startWith(t, Config{SSO: sso, OpenRegistration: true}), provider, org}
}

// authorize goes to the provider, and returns what the browser would bring back.
func (f federation) authorize(v visitor) (secret string, r SSOReply) {
	f.t.Helper()
	return f.authorizeWith(f.BeginSSO, v)
}

func (f federation) authorizeWith(begin func(context.Context) (string, string, error), v visitor) (secret string, r SSOReply) {
	f.t.Helper()
	f.provider.QueueUser(v)
	page, secret, err := begin(f.t.Context())
	testbed.Must(f.t, err)
	if !strings.Contains(page, "code_challenge_method=S256") || strings.Contains(page, secret) {
		f.t.Errorf("got %s, want PKCE", page)
	}
	back, err := url.Parse(testbed.Client{URL: f.provider.Addr()}.Get(f.t, strings.TrimPrefix(page, f.provider.Addr())).Want(f.t, 302).Header.Get("Location"))
	testbed.Must(f.t, err)
	return secret, SSOReply{State: back.Query().Get("state"), Code: back.Query().Get("code")}
}

func (f federation) finish(secret string, r SSOReply, wantCode string) Grant {
	f.t.Helper()
	grant, err := f.FinishSSO(f.t.Context(), secret, r)
	if e, ok := refusal.As(err); ok && e.Code == wantCode || err == nil && wantCode == "" {
		return grant
	}
	f.t.Fatalf("got %v, want %q", err, wantCode)
	return grant
}

func (f federation) refuse(v visitor, code string) {
	f.t.Helper()
	secret, r := f.authorize(v)
	f.finish(secret, r, code)
}

// enter returns the visitor's grant, with their email and role.
func (f federation) enter(v visitor, wantRole string) answer {
	f.t.Helper()
	secret, r := f.authorize(v)
	grant := f.finish(secret, r, "")
	me := f.call("/api/me", grant.Token, "", 200)
	me.Grant = grant
	if me.Role != wantRole || me.OrganizationID != f.org.OrganizationID {
		f.t.Errorf("got %s in %s, want %s in %s", me.Role, me.OrganizationID, wantRole, f.org.OrganizationID)
	}
	return me
}

// reported returns the id of the member whom an agent's event for that name is about.
func (f federation) reported(name string) string {
	f.t.Helper()
	scope, err := f.Authenticate([]byte(f.org.APIKey))
	testbed.Must(f.t, err)
	subjects, err := f.directory.Resolve(f.t.Context(), scope, []string{name})
	testbed.Must(f.t, err)
	return subjects[0].ID
}

func TestRolesFollowGroupsAtEachSignIn(t *testing.T) {
	f := federate(t, nil)
	grace := employee("grace@example.com", "staff", "/admins")
	first := f.enter(grace, "Admin")
	if again := f.enter(grace.with("groups", []string{"/eng/leads", "/eng/admins", "root"}), "Manager"); again.UserID != first.UserID {
		t.Errorf("one subject became %s and %s", first.UserID, again.UserID)
	}
	f.refuse(grace.with("groups", "root"), "sso_misconfigured")
	f.refuse(grace.with("groups", nil), "no_role")
	f.refuse(grace.with("groups", nil), "no_role")
	f.refresh(first.RefreshToken, 401)
	f.refuse(employee("stranger@example.com", "others"), "no_role")
	f.wantAudited(f.org.OrganizationID, "organization.create user.link user.update:sso auth.login:sso user.update:sso auth.login:sso auth.login_failed:sso")
}

func TestProviderNeitherRemovesTheLastAdminNorSignsInASuperAdmin(t *testing.T) {
	f := federate(t, nil)
	grace := employee("grace@example.com", "admins")
	id := f.enter(grace, "Admin").UserID
	f.sql(`UPDATE members SET status = 'deactivated' WHERE id = $1`, f.org.UserID)
	f.enter(grace.with("groups", "staff"), "Admin")
	f.sql(`UPDATE members SET role_id = (SELECT id FROM roles WHERE name = 'SuperAdmin') WHERE id = $1`, id)
	f.enter(grace.with("groups", "staff"), "Admin")
	f.enter(employee("alan@example.com", "admins"), "Admin")
	f.enter(grace.with("groups", "staff"), "User")
}

func TestWithoutGroupRolesTheAdminsDecide(t *testing.T) {
	f := federate(t, func(c *SSO) { c.Roles, c.DefaultRole = nil, "Viewer" })
	grace := employee("grace@example.com", "admins")
	f.sql(`UPDATE members SET role_id = (SELECT id FROM roles WHERE name = 'Manager') WHERE id = $1`, f.enter(grace, "Viewer").UserID)
	f.enter(grace, "Manager")
}

func TestVerifiedAddressGetsItsHistoryButNeverALogin(t *testing.T) {
	f := federate(t, nil)
	history := f.reported("grace@example.com")
	if got := f.enter(employee("grace@example.com", "staff").with("email_verified", false), "User"); got.UserID == history || got.Email != "" {
		t.Errorf("an unverified address got %+v", got)
	}
	grace := employee("Grace@Example.com", "staff")
	if got := f.enter(grace, "User").UserID; got != history {
		t.Errorf("got member %s, want %s, which agents made", got, history)
	}
	for email, owner := range map[string]string{"grace@example.com": history, f.org.Email: f.org.UserID} {
		if got := f.enter(employee(email, "staff"), "User"); got.UserID == owner || got.Email != "" {
			t.Errorf("another subject with %s got %+v", email, got)
		}
	}
	f.login(f.org.Email, password, "", 200)

	if got := f.enter(grace.with("email", "hopper@example.com"), "User"); got.Email != "hopper@example.com" || f.reported(got.Email) != history {
		t.Errorf("after a change of address got %+v", got)
	}
	if got := f.enter(employee("new@example.com", "staff"), "User").UserID; got != f.reported("new@example.com") {
		t.Error("an agent's event missed the member who signed in first")
	}
	f.sql(`UPDATE members SET status = 'deactivated' WHERE id = ANY($1)`, []string{history, f.reported("gone@example.com")})
	f.refuse(grace, "member_deactivated")
	f.refuse(employee("gone@example.com", "staff"), "member_deactivated")
}

func TestSingleSignOnOpensOneOrganizationForTwelveHours(t *testing.T) {
	f := federate(t, nil)
	elsewhere := f.register()
	me := f.enter(employee(elsewhere.Email, "staff"), "User")
	f.switchTo(me.Token, elsewhere.OrganizationID, 403)
	f.call("/api/auth/password", me.Token, fields{"currentPassword": password, "newPassword": password}.String(), 403)
	f.login(elsewhere.Email, password, f.org.OrganizationID, 401)
	f.refresh(me.RefreshToken, 200)
	id := tenant.SignInID(hashSecret(me.RefreshToken))
	if got := f.sql(`SELECT (expires_at - created_at)::text FROM sign_ins WHERE id = $1`, id); got != "12:00:00" {
		t.Errorf("after a refresh the sign-in lasts %s, want 12 hours", got)
	}
}

func TestProvidersHabitsAreUnderstood(t *testing.T) {
	f := federate(t, func(c *SSO) { c.DefaultRole = "Viewer" })
	thin := visitor{"okta", nil, jwt.MapClaims{"email": "thin@example.com", "email_verified": "true", "groups": []string{"admins"}}}
	if got := f.enter(thin, "Admin").Email; got != "thin@example.com" {
		t.Errorf("got email %q from userinfo", got)
	}
	thin.info["sub"] = "someone else"
	f.refuse(thin, "sso_unavailable")
	f.enter(visitor{subject: "nothing but a subject"}, "Viewer")

	entra := employee("entra@example.com").with("email_verified", nil).with("xms_edov", true).with("groups", nil)
	sources := map[string]fields{"src1": {"endpoint": f.provider.Addr() + "/getMemberObjects"}}
	f.refuse(entra.with("_claim_names", fields{"groups": "src1"}).with("_claim_sources", sources), "sso_too_many_groups")
	if got := f.enter(entra, "Viewer").Email; got != "entra@example.com" {
		t.Errorf("got email %q with xms_edov", got)
	}

	f = federate(t, func(c *SSO) { c.GroupsClaim, c.TrustEmail = "realm_access.roles", true })
	history := f.reported(`corp\grace`)
	named := visitor{subject: "named", token: jwt.MapClaims{"preferred_username": `CORP\Grace`, "realm_access": jwt.MapClaims{"roles": []string{"admins"}}}}
	if got := f.enter(named, "Admin").UserID; got != history {
		t.Errorf("got member %s, want %s, which has the login name", got, history)
	}
}

func TestRepliesThatAreNotThisBrowsersAreRefused(t *testing.T) {
	f := federate(t, nil)
	grace := employee("grace@example.com", "staff")
	secret, mine := f.authorize(grace)
	_, theirs := f.authorize(grace)
	f.finish(secret, theirs, "sso_state")
	f.finish("", SSOReply{State: derive("state", ""), Code: mine.Code}, "sso_state")
	f.finish(secret, SSOReply{State: mine.State, Code: theirs.Code}, "sso_refused")
	f.finish(secret, SSOReply{State: mine.State, Error: "access_denied"}, "sso_refused")
	f.finish(secret, mine, "")
	f.finish(secret, mine, "sso_refused")
	for name, value := range (jwt.MapClaims{"nonce": "old", "aud": "another", "azp": "another", "iss": "http://127.0.0.1", "sub": "", "exp": time.Now().Add(-time.Hour).Unix()}) {
		f.refuse(grace.with(name, value), "sso_refused")
	}
}

func TestProviderMayStartAfterTheServer(t *testing.T) {
	address := testbed.FreeAddr()
	s := startWith(t, Config{SSO: &SSO{Issuer: "http://" + address + mockoidc.IssuerBase}})
	if _, _, err := s.BeginSSO(t.Context()); !errors.Is(err, errProvider) {
		t.Errorf("got %v, want %v", err, errProvider)
	}
	provider, err := mockoidc.NewServer(nil)
	testbed.Must(t, err)
	l, err := net.Listen("tcp", address)
	testbed.Must(t, err)
	testbed.Must(t, provider.Start(l, nil))
	defer func() { _ = provider.Shutdown() }()
	testbed.Eventually(t, func() string {
		_, _, err := s.BeginSSO(t.Context())
		return testbed.Unless(err == nil, "%v", err)
	})
}
