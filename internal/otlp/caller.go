package otlp

import (
	"encoding/base64"
	"strings"
	"unicode/utf8"

	"sluice/internal/event"
	"sluice/internal/lib/refusal"
)

// UserHeader names the user of a whole export. Tools have a setting for headers,
// but most take a user.email only from a variable, which other programs read too.
const UserHeader = "Sluice-User"

// SetCaller takes the values of the headers Authorization and UserHeader, and
// returns the key or token, which is empty if there is none.
//
// Basic authentication gives the user as its name and the key as its password. An
// exporter sends it for an endpoint such as https://USER:KEY@host, and so cannot
// take the key along when a variable points it at another endpoint.
func (e *Export) SetCaller(authorization, user string) (credential []byte) {
	e.user = strings.TrimSpace(user)
	scheme, value, _ := strings.Cut(authorization, " ")
	value = strings.TrimSpace(value)
	switch strings.ToLower(scheme) {
	case "bearer":
		return []byte(value)
	case "basic":
		pair, err := base64.StdEncoding.DecodeString(value)
		if err != nil {
			return nil
		}
		name, password, _ := strings.Cut(string(pair), ":")
		if e.user == "" {
			e.user = strings.TrimSpace(name)
		}
		return []byte(password)
	}
	return nil
}

func (e *Export) checkUser() error {
	if len(e.user) <= event.MaxNameBytes && utf8.ValidString(e.user) && !strings.ContainsRune(e.user, 0) {
		return nil
	}
	return refusal.New(refusal.Invalid, "invalid_user", "the user %s, from %s or the endpoint, must be UTF-8 text of at most %d bytes",
		event.Quote([]byte(e.user)), UserHeader, event.MaxNameBytes)
}
