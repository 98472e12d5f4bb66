package auth

import (
	"strings"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"

	"sluice/internal/testbed"
)

// federateAsGoogle has the provider on loopback stand in for Google. Its endpoints
// are known in advance, so nothing is ever asked of the issuer's own address.
func federateAsGoogle(t *testing.T, allowedDomains ...string) federation {
	f := federate(t, func(c *SSO) {
		c.Issuer, c.Roles, c.DefaultRole, c.AllowedDomains = googleIssuer, nil, "User", allowedDomains
	})
	found, err := oidc.NewProvider(oidc.InsecureIssuerURLContext(t.Context(), googleIssuer), f.provider.Issuer())
	testbed.Must(t, err)
	f.Service.provider.found = found
	return f
}

// googler has a personal account, unless hd is a Workspace's domain.
func googler(email string, hd any) visitor {
	return employee(email).with("iss", googleIssuer).with("hd", hd)
}

func TestGoogleAdmitsNewcomersOnlyFromAnAdminsDomain(t *testing.T) {
	f := federateAsGoogle(t)
	f.reported("history@example.com")
	f.reported("user@example.net")
	for _, stranger := range []visitor{
		googler("eve@gmail.com", nil), googler("history@example.com", nil), googler("eve@example.net", "example.net"),
		googler("eve@example.com", "notexample.com"), googler("eve@eng.example.com", "eng.example.com"), {"no claims", googler("", nil).token, nil},
	} {
		f.refuse(stranger, "domain_not_allowed")
	}
	f.wantAudited(f.org.OrganizationID, "organization.create")

	grace := googler("grace@example.com", "Example.com")
	first := f.enter(grace, "User")
	f.sql(`UPDATE members SET email = 'admin@gmail.com' WHERE id = $1`, f.org.UserID)
	f.refuse(googler("alan@example.com", "example.com"), "domain_not_allowed")
	f.refuse(googler("eve@gmail.com", nil), "domain_not_allowed")
	if again := f.enter(grace.with("hd", nil), "User"); again.UserID != first.UserID {
		t.Errorf("an existing member %s became %s", first.UserID, again.UserID)
	}
}

func TestAllowedDomainsGoByGooglesHostedDomain(t *testing.T) {
	f := federateAsGoogle(t, "example.org")
	f.refuse(googler("eve@example.org", nil), "domain_not_allowed")
	f.refuse(googler("alan@example.com", "example.com"), "domain_not_allowed")
	grace := googler("grace@example.org", "example.org")
	first := f.enter(grace, "User")
	f.refuse(grace.with("hd", nil), "domain_not_allowed")
	f.refresh(first.RefreshToken, 401)
}

func TestAllowedDomainsGoByAnotherProvidersVerifiedEmail(t *testing.T) {
	f := federate(t, func(c *SSO) { c.AllowedDomains = []string{"example.net", "example.org"} })
	f.enter(employee("Grace@Example.ORG", "staff"), "User")
	for _, email := range []string{"eve@example.com", "eve@notexample.org", "eve@eng.example.org", "eve@example.org@example.com", "example.org"} {
		f.refuse(employee(email, "staff").with("hd", "example.org"), "domain_not_allowed")
	}
	f.refuse(employee("eve@example.org", "staff").with("email_verified", false), "domain_not_allowed")
}

func TestOpenSingleSignOnIsWarnedOf(t *testing.T) {
	const other = "http://127.0.0.1"
	for _, c := range []struct {
		sso  SSO
		want string
	}{
		{SSO{Issuer: googleIssuer, DefaultRole: "User"}, "an Admin's email"},
		{SSO{Issuer: other, DefaultRole: "User"}, "anyone with an account"},
		{SSO{Issuer: googleIssuer, DefaultRole: "User", AllowedDomains: []string{"example.com"}}, ""},
		{SSO{Issuer: other, Roles: []GroupRole{{"staff", "User"}}}, ""},
	} {
		if got := c.sso.Warning(); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%+v: got %q, want %q", c.sso, got, c.want)
		}
	}
}

func TestDeactivatedMemberCannotReturnUnderAnUnverifiedAddress(t *testing.T) {
	f := federate(t, nil)
	f.sql(`UPDATE members SET status = 'deactivated' WHERE id = $1`, f.reported("gone@example.com"))
	f.refuse(employee("Gone@example.com", "admins").with("email_verified", nil), "member_deactivated")
}
