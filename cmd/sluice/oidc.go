package main

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"sluice/internal/auth"
)

type oidcFlags struct {
	Issuer       string   `help:"The OpenID Connect provider's issuer. It turns single sign-on on." placeholder:"URL"`
	ClientID     string   `help:"Sluice's client id at the provider." placeholder:"ID"`
	ClientSecret string   `help:"Its secret. Other users of the machine can see a flag, so prefer the variable." placeholder:"SECRET"`
	Organization string   `help:"The id of the organization that people sign in to." placeholder:"ID"`
	Scopes       []string `help:"Scopes to ask for beside openid." default:"email,profile"`
	GroupsClaim  string   `help:"The claim that lists a person's groups, or a path like realm_access.roles." default:"groups"`
	Role         []string `help:"Give a group a role. Repeat it, or separate with semicolons." sep:";" placeholder:"GROUP=ROLE"`
	DefaultRole  string   `help:"The role of someone in none of those groups. Without it they are refused." placeholder:"ROLE"`
	TrustEmail   bool     `help:"Take an address as the person's even if the provider has not verified it."`

	AllowedDomains []string `help:"Let in only people of these domains: by Google's hd claim, or by another provider's verified email." placeholder:"DOMAIN"`
}

var isUUID = regexp.MustCompile(`^[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}$`).MatchString

var isDomain = regexp.MustCompile(`^[\pL\pN-]+(\.[\pL\pN-]+)*$`).MatchString

// sso returns nil if single sign-on is off. It does not contact the provider.
func (f *oidcFlags) sso(publicURL string) (*auth.SSO, error) {
	if f.Issuer == "" {
		if f.ClientID+f.ClientSecret+f.Organization+f.DefaultRole != "" || len(f.Role)+len(f.AllowedDomains) > 0 {
			return nil, errors.New("the other --oidc flags need --oidc-issuer")
		}
		return nil, nil
	}
	switch {
	case !safeIssuer(f.Issuer):
		return nil, fmt.Errorf("--oidc-issuer is %q; give an https URL, or an http one on loopback", f.Issuer)
	case f.ClientID == "":
		return nil, errors.New("--oidc-issuer needs --oidc-client-id")
	case publicURL == "":
		return nil, errors.New("--oidc-issuer needs --public-url, to which the provider sends browsers back")
	case !isUUID(f.Organization):
		return nil, fmt.Errorf("--oidc-organization is %q; give an organizationId, as sluice org create prints it", f.Organization)
	case len(f.Role) == 0 && f.DefaultRole == "":
		return nil, errors.New("single sign-on would refuse everyone; give --oidc-role GROUP=ROLE or --oidc-default-role")
	}
	sso := &auth.SSO{
		Issuer: f.Issuer, ClientID: f.ClientID, ClientSecret: f.ClientSecret, PublicURL: publicURL, OrganizationID: f.Organization,
		Scopes: strings.Fields(strings.Join(f.Scopes, " ")), GroupsClaim: f.GroupsClaim,
		DefaultRole: strings.TrimSpace(f.DefaultRole), TrustEmail: f.TrustEmail,
	}
	for _, pair := range f.Role {
		r, err := parseGroupRole(pair)
		if err != nil {
			return nil, err
		}
		sso.Roles = append(sso.Roles, r)
	}
	givesSuperAdmin := func(r auth.GroupRole) bool { return strings.EqualFold(r.Role, "SuperAdmin") }
	if strings.EqualFold(sso.DefaultRole, "SuperAdmin") || slices.ContainsFunc(sso.Roles, givesSuperAdmin) {
		return nil, errors.New("single sign-on cannot give the role SuperAdmin; the highest is Admin")
	}
	for _, given := range f.AllowedDomains {
		domain := strings.ToLower(strings.TrimPrefix(strings.TrimSpace(given), "@"))
		if !isDomain(domain) {
			return nil, fmt.Errorf("--oidc-allowed-domains has %q; give whole domains with commas between them, like example.com,example.org", given)
		}
		sso.AllowedDomains = append(sso.AllowedDomains, domain)
	}
	if warning := sso.Warning(); warning != "" {
		slog.Warn(warning)
	}
	return sso, nil
}

// parseGroupRole splits GROUP=ROLE at its last equals sign, since the name of an LDAP
// group has some of its own.
func parseGroupRole(pair string) (auth.GroupRole, error) {
	var r auth.GroupRole
	if at := strings.LastIndexByte(pair, '='); at >= 0 {
		r.Group = strings.TrimSpace(pair[:at])
		r.Role = strings.TrimSpace(pair[at+1:])
	}
	if r.Group == "" || r.Role == "" {
		return r, fmt.Errorf("--oidc-role is %q; write it as GROUP=ROLE, like sluice-admins=Admin", pair)
	}
	return r, nil
}

// safeIssuer refuses an issuer whose keys anyone on the way could replace.
func safeIssuer(issuer string) bool {
	u, err := url.Parse(issuer)
	if err != nil || u.Host == "" {
		return false
	}
	loopback := u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback()
	return u.Scheme == "https" || u.Scheme == "http" && loopback
}
