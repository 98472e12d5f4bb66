package tests

import (
	"slices"
	"strings"
	"testing"

	"github.com/oauth2-proxy/mockoidc"

	"sluice/internal/testbed"
)

// ssoClerk follows links that lead to the provider and back.
type ssoClerk struct {
	clerk
	provider *mockoidc.MockOIDC
}

func (c ssoClerk) visitAs(user *mockoidc.MockUser, link string, want int) {
	c.t.Helper()
	c.provider.QueueUser(user)
	c.press("//a[.='"+link+"']", want)
	toProvider := func(fault string) bool { return strings.HasPrefix(fault, "a request to "+c.provider.Addr()+"/") }
	if faults := slices.DeleteFunc(c.TakeFaults(), toProvider); len(faults) > 0 {
		c.t.Errorf("in the browser: %q", faults)
	}
}

func (c ssoClerk) signInAs(user *mockoidc.MockUser, want int) {
	c.t.Helper()
	c.Open("/login")
	c.visitAs(user, "Use single sign-on", want)
}

// serveWithProvider starts a query process on the shared engines, whose provider lets anyone be an Admin of org.
func serveWithProvider(t *testing.T, org *testbed.Org, flags ...string) (*testbed.Server, *mockoidc.MockOIDC) {
	provider, err := mockoidc.Run()
	testbed.Must(t, err)
	t.Cleanup(func() { _ = provider.Shutdown() })
	s := besideShared(t, flags...)
	s.Args = append(s.Args, "--public-url", s.URL, "--oidc-issuer", provider.Issuer(), "--oidc-client-id", provider.ClientID,
		"--oidc-client-secret="+provider.ClientSecret, "--oidc-organization", org.ID, "--oidc-default-role", "Admin")
	s.Start(t)
	return s, provider
}

func TestAdminIsShownTwinsAndThePersonLinksThem(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	s, provider := serveWithProvider(t, org)
	s.Await(t, `(WARN.*no --oidc-allowed-domains)`)
	grace, manager := hire(t, org, "Admin"), hire(t, org, "Manager")
	org.Admin.Call(t, "PATCH", grace.path, `{"name": "Grace Hopper"}`).Want(t, 200, `"singleSignOn":false`, `"possibleDuplicates":[]`)
	newTeam(t, org, "Eng", grace.id, manager.id)
	there := &mockoidc.MockUser{Subject: grace.id, Email: grace.email, EmailVerified: true}
	admin, person := newClerk(t, s.URL), ssoClerk{newClerk(t, s.URL), provider}

	person.signInAs(there, 200)
	twin := testbed.Decode[struct{ Items []struct{ ID string } }](t, org.Admin.Get(t, "/api/users?only=sso").Want(t, 200, `"email":""`)).Items[0].ID
	org.Admin.Call(t, "PATCH", "/api/users/"+twin, `{"name": %q}`, "Grace "+markup).Want(t, 200)
	sendSeconds(t, org.Agent, twin, 5).Want(t, 202)
	sendSeconds(t, org.Agent, grace.email, 7).Want(t, 202)
	wantListed(t, org.Admin, "/api/users?only=duplicates", grace.id, twin)
	wantListed(t, manager.Client, "/api/users?only=duplicates")
	manager.Get(t, grace.path).Want(t, 200, `"possibleDuplicates":[]`)
	org.Admin.Get(t, "/api/users?only=twins").Want(t, 400, "sso, duplicates")

	admin.SignIn(org.Email, testbed.Password)
	admin.visit("Settings", "Members")
	admin.inspect("members-twins", "Password", "May be a duplicate")
	admin.visit("Grace Hopper")
	admin.inspect("member-twin", "May be the same person", "no email, single sign-on")
	admin.save("#save", "whose role this does not change", "role", "Viewer")
	admin.save("#save", "saved", "role", "Admin")
	admin.send("#deactivate", 200)
	const warning = "(Admin, no email, single sign-on), whose access goes on"
	admin.inspect("deactivate-twin", warning)
	admin.agree("Deactivate Grace Hopper", warning)
	org.Admin.Call(t, "PATCH", grace.path, `{"status": "deactivated"}`).Want(t, 200, `"possibleDuplicates":[{"id":"`+twin)
	if got := org.Admin.Call(t, "DELETE", grace.path, "").Want(t, 204).Header.Get("Link"); !strings.HasPrefix(got, "</api/users/"+twin+">") {
		t.Errorf("got Link %q, want the twin %s", got, twin)
	}
	admin.save("#reactivate", "active again")

	person.SignIn(grace.email, testbed.Password)
	person.Open("/settings/account")
	person.inspect("account-unlinked", "Not linked")
	person.visitAs(there, "Link single sign-on", 200)
	person.inspect("account-link", grace.email, "merged into yours")
	wantListed(t, org.Admin, "/api/users?only=sso", twin) // coming back from the provider links nothing
	person.send("#link", 403, "currentPassword", "a guess")
	person.save("#link", "is linked", "currentPassword", testbed.Password)
	person.inspect("account-linked", "either way")
	wantListed(t, org.Admin, "/api/users?only=sso", grace.id)
	wantListed(t, org.Admin, "/api/users?only=duplicates")
	awaitSeconds(t, org.Admin, "/api/analytics/user/"+grace.id, 12)
	org.Admin.Get(t, "/api/audit?userId="+grace.id).Want(t, 200, "user.link", "user.merge")

	person.send("#unlink", 200)
	person.agree("Unlink single sign-on", "is unlinked")
	wantListed(t, org.Admin, "/api/users?only=sso")
	person.visitAs(there, "Link single sign-on", 200)
	person.save("#link", "is linked", "currentPassword", testbed.Password)
	person.signInAs(there, 200)
	person.Open("/settings/account")
	person.Await("main", "Grace Hopper", "You signed in with single sign-on")

	if got := org.Admin.Call(t, "DELETE", grace.path, "").Want(t, 204).Header.Get("Link"); got != "" {
		t.Errorf("got Link %q, want none", got)
	}
	person.signInAs(there, 401)
	person.Await("main", "deactivated")
}

func TestOnlyAllowedDomainsSignIn(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	s, provider := serveWithProvider(t, org, "--oidc-allowed-domains", "example.net, @Example.ORG")
	c := ssoClerk{newClerk(t, s.URL), provider}
	c.signInAs(&mockoidc.MockUser{Subject: freshEmail(), Email: "eve@example.com", EmailVerified: true}, 403)
	c.inspect("login-domain", "example.com may not sign in here")
	wantListed(t, org.Admin, "/api/users", org.UserID)

	// Namesakes whom the provider tells apart are no duplicates, but one with a password may be.
	for _, email := range []string{"grace@example.org", "hopper@example.net"} {
		c.signInAs(&mockoidc.MockUser{Subject: freshEmail(), Email: email, EmailVerified: true}, 200)
		org.Admin.Call(t, "PATCH", "/api/users/"+whoIs(t, org, email), `{"name": "Grace"}`).Want(t, 200, `"singleSignOn":true`, `"possibleDuplicates":[]`)
	}
	org.Admin.Call(t, "PATCH", "/api/users/"+org.UserID, `{"name": "Grace"}`).Want(t, 200, "grace@example.org", "hopper@example.net")
	if strings.Contains(s.Output(), "--oidc-allowed-domains") {
		t.Error("the server warned though it has allowed domains")
	}
}
