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

// Nullable is a field of a change that can also be cleared. If it is left out, the value
// stays. If it is null, it is Given without a Value, and the value is cleared.
type Nullable[T any] struct {
	Given bool
	Value *T
}

// UnmarshalJSON is called only for a field that is there.
func (n *Nullable[T]) UnmarshalJSON(text []byte) error {
	n.Given = true
	return json.Unmarshal(text, &n.Value)
}

func (n Nullable[T]) applyTo(field **T) {
	if n.Given {
		*field = n.Value
	}
}

// checkChoice spells *value in lower case, and checks that it is one of allowed.
func checkChoice(field string, value *string, allowed ...string) error {
	*value = strings.ToLower(strings.TrimSpace(*value))
	if slices.Contains(allowed, *value) {
		return nil
	}
	return refusal.BadValue(field, "%.64q is not one of %s", *value, strings.Join(allowed, ", "))
}

// setGiven applies a field that a change may leave out.
func setGiven[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}
