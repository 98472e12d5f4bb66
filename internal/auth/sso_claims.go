package auth

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// providerClaims is what a provider says about a person, in an ID token or at its
// userinfo endpoint.
type providerClaims map[string]json.RawMessage

var errTooManyGroups = refusal.New(refusal.Forbidden, "sso_too_many_groups",
	"you are in too many groups for the identity provider to list; have it send only the groups assigned to Sluice, or app roles")

// claim finds a claim by its name, which may hold dots, or else by its path.
func (c providerClaims) claim(name string) json.RawMessage {
	if value, ok := c[name]; ok {
		return value
	}
	var inner providerClaims
	if first, rest, ok := strings.Cut(name, "."); ok && json.Unmarshal(c[first], &inner) == nil {
		return inner.claim(rest)
	}
	return nil
}

// text returns a claim if it is one short line of text, and otherwise "".
func (c providerClaims) text(name string) (value string) {
	if json.Unmarshal(c[name], &value) != nil || valid.OptionalText(name, &value) != nil {
		return ""
	}
	return value
}

// flag allows for the providers that put a boolean in quotes.
func (c providerClaims) flag(name string) bool {
	return strings.EqualFold(strings.Trim(string(c[name]), `"`), "true")
}

// list allows for the providers that send a list of one as a string.
func (c providerClaims) list(name string) (values []string) {
	var one string
	if json.Unmarshal(c.claim(name), &values) != nil && json.Unmarshal(c.claim(name), &one) == nil {
		return []string{one}
	}
	return values
}

// verifiedEmail also knows xms_edov, which Entra ID sends in place of email_verified.
func (c providerClaims) verifiedEmail() string {
	if c.flag("email_verified") || c.flag("xms_edov") {
		return c.text("email")
	}
	return ""
}

// complete adds the claims that c lacks. An email and the word that it is verified
// stay together.
func (c providerClaims) complete(more providerClaims) {
	ownEmail := c.text("email") != ""
	for name, value := range more {
		_, has := c[name]
		verifiesEmail := name == "email_verified" || name == "xms_edov"
		if !has && (!ownEmail || !verifiesEmail) {
			c[name] = value
		}
	}
	if c.verifiedEmail() == "" && more.verifiedEmail() != "" {
		c["email"] = more["email"]
		c["email_verified"] = json.RawMessage("true")
	}
}

// needsUserInfo reports whether the ID token left out an address or the groups, which the
// userinfo endpoint may have.
func (c *SSO) needsUserInfo(claims providerClaims) bool {
	hasAddress := claims.verifiedEmail() != "" || c.TrustEmail && claims.text("email") != ""
	lacksGroups := len(c.Roles) > 0 && claims.claim(c.GroupsClaim) == nil
	return !hasAddress || lacksGroups
}

// identity judges a provider's claims by the operator's settings.
func (c *SSO) identity(subject string, claims providerClaims) (tenant.Identity, error) {
	claimed := cmp.Or(claims.text("email"), claims.text("preferred_username"))
	id := tenant.Identity{
		Issuer: c.Issuer, Subject: subject, OrganizationID: c.OrganizationID,
		Name: cmp.Or(claims.text("name"), claimed, subject), KeepRole: len(c.Roles) == 0,
		Address: claims.verifiedEmail(), ClaimedAddress: claimed,
	}
	if c.TrustEmail {
		id.Address = claimed
	}
	c.judgeDomain(&id, claims)
	// Past 200 groups, Entra ID sends a pointer in their place. That is not "no groups".
	hasPointer := claims.claim("_claim_names."+c.GroupsClaim) != nil || c.GroupsClaim == "groups" && claims.flag("hasgroups")
	if !id.KeepRole && claims.claim(c.GroupsClaim) == nil && hasPointer {
		return id, errTooManyGroups
	}
	groups := claims.list(c.GroupsClaim)
	for _, r := range c.Roles {
		// Keycloak sends paths. Only a top-level group goes by its bare name, since
		// whoever runs a group can give a subgroup any name.
		if slices.Contains(groups, r.Group) || slices.Contains(groups, "/"+r.Group) {
			id.Roles = append(id.Roles, r.Role)
		}
	}
	if len(id.Roles) == 0 && c.DefaultRole != "" {
		id.Roles = []string{c.DefaultRole}
	}
	return id, nil
}
