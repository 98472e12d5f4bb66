// Package api holds the conventions of the JSON routes: how a body is read, how
// its fields are checked, and how a list is paged.
package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/valyala/fasthttp"
	encoding "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"sluice/internal/event"
	"sluice/internal/httpd/problem"
)

const maxNameBytes = 256

// Body decodes a JSON object, whatever its Content-Type. A byte-order mark
// may declare it UTF-8 or UTF-16.
func Body[T any](ctx *fasthttp.RequestCtx) (body T, err error) {
	text, _, err := transform.Bytes(encoding.BOMOverride(transform.Nop), ctx.PostBody())
	if err != nil || !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return body, problem.New(fasthttp.StatusBadRequest, "invalid_json", "the body must be a JSON object")
	}
	err = json.Unmarshal(text, &body)
	if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		// The path begins with the name of any embedded struct.
		field := e.Field[strings.LastIndexByte(e.Field, '.')+1:]
		return body, Invalid("%s must be %s, not a JSON %s", field, describe(e.Type), e.Value)
	}
	if e, ok := errors.AsType[*json.SyntaxError](err); ok {
		return body, problem.New(fasthttp.StatusBadRequest, "invalid_json", "the body is not valid JSON at byte %d: %v", e.Offset, e)
	}
	return body, err
}

func describe(t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "a string"
	case reflect.Bool:
		return "true or false"
	case reflect.Slice:
		return "a list"
	case reflect.Struct, reflect.Map:
		return "an object"
	case reflect.Float64:
		return "a number"
	}
	return "a whole number within range"
}

// Invalid is the 400 for a field with a bad value.
func Invalid(format string, args ...any) error {
	return problem.New(fasthttp.StatusBadRequest, "invalid_field", format, args...)
}

// Missing is the 400 for a field that was left out.
func Missing(field string) error {
	return problem.New(fasthttp.StatusBadRequest, "missing_field", "%s is required", field)
}

// OptionalText trims *value, and checks that it is one short line of text.
func OptionalText(field string, value *string) error {
	*value = strings.TrimSpace(*value)
	switch v := *value; {
	case len(v) > maxNameBytes:
		return Invalid("%s is %d bytes long; the limit is %d", field, len(v), maxNameBytes)
	case !utf8.ValidString(v):
		return Invalid("%s %q is not valid UTF-8", field, v)
	case strings.ContainsFunc(v, unicode.IsControl):
		return Invalid("%s %q contains NUL or another control character", field, v)
	}
	return nil
}

// RequiredText is OptionalText for a field that may not be empty.
func RequiredText(field string, value *string) error {
	if strings.TrimSpace(*value) == "" {
		return Missing(field)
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
		return Invalid("email %q is not an address like ada@example.com", *email)
	}
	return nil
}

// Fold spells an address or a login name as events do.
func Fold(name string) string { return string(event.FoldUser(nil, []byte(name))) }
