package web

import "strconv"

// entryForm is a form that posts to its own page, unless it has an Action.
type entryForm struct {
	Action, Do, Submit string
	Fields             []entry
	Danger             bool
	// Cancel is a URL, or empty.
	Cancel string
	// Problem is a failure that belongs to no one field.
	Problem string
	// Drawn is the value of drawnField, or nil for a form that cannot go stale.
	Drawn *string
}

// entry is a field of a form. Its Name is the API's, so that an error which begins
// with that name can be shown at the field.
type entry struct {
	Name, Label, Hint, Value string
	// Type is an input's, or textarea, select or checkboxes. The default is text.
	// A checkbox is ticked if it has a Value.
	Type string
	// Choices are the options of a select or of checkboxes, or a text's suggestions.
	Choices      []entryChoice
	Required     bool
	Autocomplete string
	// Keyboard is the inputmode.
	Keyboard    string
	ID, Problem string
}

type entryChoice struct {
	Value, Label, Hint string
	// Ticked and Fixed are for checkboxes.
	Ticked, Fixed bool
}

func hiddenEntry(name, value string) entry { return entry{Name: name, Type: "hidden", Value: value} }

func nameEntry(value string) entry {
	return entry{Name: "name", Label: "Name", Value: value, Required: true}
}

func checkEntry(name, label, hint string, ticked bool) entry {
	e := entry{Name: name, Label: label, Hint: hint, Type: "checkbox"}
	if ticked {
		e.Value = "on"
	}
	return e
}

// numberEntry is empty for nil. It is text, so that "1,000,000" can be typed.
func numberEntry(name, label, hint string, value *int64) entry {
	e := entry{Name: name, Label: label, Hint: hint, Keyboard: "numeric"}
	if value != nil {
		e.Value = strconv.FormatInt(*value, 10)
	}
	return e
}

func selectEntry(name, label, value string, choices ...entryChoice) entry {
	return entry{Name: name, Label: label, Value: value, Type: "select", Choices: choices}
}

// anyOf is the options of a filter: none, and then each value.
func anyOf(values ...string) []entryChoice {
	choices := []entryChoice{{Label: "Any"}}
	for _, value := range values {
		choices = append(choices, entryChoice{Value: value, Label: capitalized(value)})
	}
	return choices
}

// newPasswordEntries asks twice, since Sluice has no email with which to reset a typo.
func newPasswordEntries(name, label, hint string) []entry {
	return []entry{
		{Name: name, Label: label, Hint: hint, Type: "password", Autocomplete: "new-password", Required: true},
		{Name: "repeat", Label: label + " again", Type: "password", Autocomplete: "new-password", Required: true},
	}
}
