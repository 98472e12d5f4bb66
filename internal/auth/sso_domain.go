package auth

import (
	"slices"
	"strings"

	"sluice/internal/tenant"
)

// googleIssuer vouches for every Google account in the world, not for one company's.
const googleIssuer = "https://accounts.google.com"

// Warning says who can join without the operator having meant it, or is "".
func (c *SSO) Warning() string {
	switch {
	case len(c.AllowedDomains) > 0:
		return ""
	case c.Issuer == googleIssuer:
		return "single sign-on through Google has no --oidc-allowed-domains; everyone who has signed in before still can, " +
			"and a new account only from the Google Workspace domain of an Admin's email"
	case c.DefaultRole != "":
		return "single sign-on has --oidc-default-role and no --oidc-allowed-domains; anyone with an account at the provider can join"
	}
	return ""
}

// judgeDomain fills in the identity's domain, and what follows from it.
func (c *SSO) judgeDomain(id *tenant.Identity, claims providerClaims) {
	if c.Issuer == googleIssuer {
		// Anyone can make a personal Google account with a work address, and keep it
		// after leaving. Only hd says that the company runs the account.
		id.Domain = strings.ToLower(claims.text("hd"))
		id.NeedsAdminDomain = len(c.AllowedDomains) == 0
	} else if at := strings.LastIndexByte(id.Address, '@'); at >= 0 {
		id.Domain = strings.ToLower(id.Address[at+1:])
	}
	id.DomainBarred = len(c.AllowedDomains) > 0 && !slices.Contains(c.AllowedDomains, id.Domain)
}
