package tenant

import (
	"fmt"

	"sluice/internal/audit"
)

// edits gathers the fields that a change alters, for the audit log.
type edits map[string]string

// edit sets *field to *value, unless value is nil.
func edit[T comparable](e edits, name string, field, value *T) {
	if value != nil && *value != *field {
		*field, e[name] = *value, fmt.Sprint(*value)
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
		details[field], details[field+"Before"] = next, old
	}
}

func recorded[T int64 | float64](n *T) string {
	if n == nil {
		return "none"
	}
	return fmt.Sprint(*n)
}
