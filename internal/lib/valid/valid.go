// Package valid checks the names and addresses that people type. Each check trims the
// value in place, and returns a refusal that names the field.
package valid

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"sluice/internal/lib/refusal"
)

// maxNameBytes is also the limit on a name in an event, so either can stand for the other.
const maxNameBytes = 256

// OptionalText trims *value, and checks that it is one short line of text.
func OptionalText(field string, value *string) error {
	*value = strings.TrimSpace(*value)
	switch v := *value; {
	case len(v) > maxNameBytes:
		return refusal.BadValue(field, "is %d bytes long; the limit is %d", len(v), maxNameBytes)
	case !utf8.ValidString(v):
		return refusal.BadValue(field, "%q is not valid UTF-8", v)
	case strings.ContainsFunc(v, unicode.IsControl):
		return refusal.BadValue(field, "%q contains NUL or another control character", v)
	}
	return nil
}

// RequiredText is OptionalText for a field that may not be empty.
func RequiredText(field string, value *string) error {
	if strings.TrimSpace(*value) == "" {
		return refusal.MissingField(field)
	}
	return OptionalText(field, value)
}

// Email trims *email, and checks that it looks like an address.
func Email(email *string) error {
	if err := RequiredText("email", email); err != nil {
		return err
	}
	local, domain, _ := strings.Cut(*email, "@")
	if local == "" || domain == "" || strings.Contains(domain, "@") ||
		strings.ContainsAny(*email, "<>,;") || strings.ContainsFunc(*email, unicode.IsSpace) {
		return refusal.BadValue("email", "%q is not an address like ada@example.com", *email)
	}
	return nil
}
