package admin

import (
	"encoding/json"
	"slices"
	"strings"

	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
)

// ifGiven checks a field that a change may leave out.
func ifGiven(check func(field string, value *string) error, field string, value *string) error {
	if value == nil {
		return nil
	}
	return check(field, value)
}

// textParameter is valid.OptionalText for a value from the URL.
func textParameter(name string, value *string) error {
	if err := valid.OptionalText(name, value); err != nil {
		return refusal.InvalidParameter("%v", err)
	}
	return nil
}

// Nullable is a field of a change, where null clears what leaving it out keeps.
type Nullable[T any] struct {
	Given bool
	Value *T
}

// UnmarshalJSON is called only for a field that is there.
func (n *Nullable[T]) UnmarshalJSON(text []byte) error {
	n.Given = true
	return json.Unmarshal(text, &n.Value)
}

// checkChoice spells *value in lower case, and wants one of allowed.
func checkChoice(field string, value *string, allowed ...string) error {
	*value = strings.ToLower(strings.TrimSpace(*value))
	if slices.Contains(allowed, *value) {
		return nil
	}
	return refusal.InvalidField("%s %.64q is not one of %s", field, *value, strings.Join(allowed, ", "))
}

func setGiven[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}
