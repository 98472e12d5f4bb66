package web

import "strconv"

// form is what the template "form" renders.
type form struct {
	// Action is the URL to post to. By default it is the page's own.
	Action string
	// Do names the settings page's action that the form runs.
	Do     string
	Fields []field
	// Submit is the button's label, and Danger makes the button red.
	Submit string
	Danger bool
	// Cancel is a URL, or empty.
	Cancel string
	// Problem is a failure that belongs to no one field.
	Problem string
	// Initial is the value of initialField, or nil for a form that cannot go stale.
	Initial *string
}

// field is one input of a form. Its Name is the API's, so that a refusal of that field
// can be shown beside it.
type field struct {
	Name, Label, Hint, Value string
	// Type is an input's, or textarea, select or checkboxes. The default is text.
	// A checkbox is checked if it has a Value.
	Type string
	// Choices are the options of a select or of checkboxes, or a text's suggestions.
	Choices      []choice
	Required     bool
	Autocomplete string
	// InputMode chooses a phone's keyboard.
	InputMode string
	// ID and Problem are set just before the field is rendered.
	ID, Problem string
}

type choice struct {
	Value, Label, Hint string
	// Checked and Disabled are for checkboxes.
	Checked, Disabled bool
}

func hiddenField(name, value string) field { return field{Name: name, Type: "hidden", Value: value} }

func nameField(value string) field {
	return field{Name: "name", Label: "Name", Value: value, Required: true}
}

func checkboxField(name, label, hint string, checked bool) field {
	f := field{Name: name, Label: label, Hint: hint, Type: "checkbox"}
	if checked {
		f.Value = "on"
	}
	return f
}

// numberField is empty for nil. It is text, so that "1,000,000" can be typed.
func numberField(name, label, hint string, value *int64) field {
	f := field{Name: name, Label: label, Hint: hint, InputMode: "numeric"}
	if value != nil {
		f.Value = strconv.FormatInt(*value, 10)
	}
	return f
}

func selectField(name, label, value string, choices ...choice) field {
	return field{Name: name, Label: label, Value: value, Type: "select", Choices: choices}
}

// anyOf is the options of a filter: "Any", and then each value.
func anyOf(values ...string) []choice {
	choices := []choice{{Label: "Any"}}
	for _, value := range values {
		choices = append(choices, choice{Value: value, Label: capitalized(value)})
	}
	return choices
}

// newPasswordFields asks twice, since Sluice has no email with which to reset a typo.
func newPasswordFields(name, label, hint string) []field {
	return []field{
		{Name: name, Label: label, Hint: hint, Type: "password", Autocomplete: "new-password", Required: true},
		{Name: "repeat", Label: label + " again", Type: "password", Autocomplete: "new-password", Required: true},
	}
}
