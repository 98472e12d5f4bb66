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

// statement is a provider's claims about a person.
type statement map[string]json.RawMessage

var errOverage = refusal.New(refusal.Forbidden, "sso_too_many_groups",
	"you are in too many groups for the identity provider to list; have it send only the groups assigned to Sluice, or app roles")

// claim finds a claim by its name, which may hold dots, or else by its path.
func (s statement) claim(name string) json.RawMessage {
	if value, ok := s[name]; ok {
		return value
	}
	var inner statement
	if first, rest, ok := strings.Cut(name, "."); ok && json.Unmarshal(s[first], &inner) == nil {
		return inner.claim(rest)
	}
	return nil
}

// text returns a claim if it is one short line of text, and otherwise "".
func (s statement) text(name string) (value string) {
	if json.Unmarshal(s[name], &value) != nil || valid.OptionalText(name, &value) != nil {
		return ""
	}
	return value
}

// flag allows for the providers that put a boolean in quotes.
func (s statement) flag(name string) bool {
	return strings.EqualFold(strings.Trim(string(s[name]), `"`), "true")
}

// list allows for the providers that send a list of one as a string.
func (s statement) list(name string) (values []string) {
	var one string
	if json.Unmarshal(s.claim(name), &values) != nil && json.Unmarshal(s.claim(name), &one) == nil {
		return []string{one}
	}
	return values
}

// verifiedEmail also knows xms_edov, which Entra ID sends in place of email_verified.
func (s statement) verifiedEmail() string {
	if s.flag("email_verified") || s.flag("xms_edov") {
		return s.text("email")
	}
	return ""
}

// complete adds the claims that s lacks. An email and the word that it is verified
// stay together.
func (s statement) complete(more statement) {
	ownEmail := s.text("email") != ""
	for name, value := range more {
		if _, has := s[name]; !has && (!ownEmail || name != "email_verified" && name != "xms_edov") {
			s[name] = value
		}
	}
	if s.verifiedEmail() == "" && more.verifiedEmail() != "" {
		s["email"], s["email_verified"] = more["email"], json.RawMessage("true")
	}
}

// lacks reports whether userinfo may say more than the ID token did.
func (c *SSO) lacks(said statement) bool {
	return said.verifiedEmail() == "" && (!c.TrustEmail || said.text("email") == "") ||
		len(c.Roles) > 0 && said.claim(c.GroupsClaim) == nil
}

func (c *SSO) identity(subject string, said statement) (tenant.Identity, error) {
	claimed := cmp.Or(said.text("email"), said.text("preferred_username"))
	id := tenant.Identity{
		Issuer: c.Issuer, Subject: subject, OrganizationID: c.OrganizationID,
		Name: cmp.Or(said.text("name"), claimed, subject), KeepRole: len(c.Roles) == 0,
		Address: said.verifiedEmail(), ClaimedAddress: claimed,
	}
	if c.TrustEmail {
		id.Address = claimed
	}
	c.judgeDomain(&id, said)
	// Past 200 groups, Entra ID sends a pointer in their place. That is not "no groups".
	if !id.KeepRole && said.claim(c.GroupsClaim) == nil &&
		(said.claim("_claim_names."+c.GroupsClaim) != nil || c.GroupsClaim == "groups" && said.flag("hasgroups")) {
		return id, errOverage
	}
	groups := said.list(c.GroupsClaim)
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
