package tenant

import (
	"fmt"

	"sluice/internal/audit"
)

// edits gathers the fields that a change alters, for the audit log.
type edits map[string]string

// edit sets *field to *value, unless value is nil, and notes it in e if that changes it.
func edit[T comparable](e edits, name string, field, value *T) {
	if value != nil && *value != *field {
		*field = *value
		e[name] = fmt.Sprint(*value)
	}
}

// action is the entry for the edits, or none if they altered nothing.
func (e edits) action(entityType, id string) audit.Action {
	if len(e) == 0 {
		return audit.Action{}
	}
	return audit.Action{Name: entityType + ".update", EntityType: entityType, EntityID: id, Details: e}
}

// noteEdit records a field's two values, if they differ.
func noteEdit(details map[string]string, field, old, next string) {
	if old != next {
		details[field] = next
		details[field+"Before"] = old
	}
}

// numberOrNone writes an optional number for the audit log.
func numberOrNone[T int64 | float64](n *T) string {
	if n == nil {
		return "none"
	}
	return fmt.Sprint(*n)
}
