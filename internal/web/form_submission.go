package web

import (
	"slices"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"sluice/internal/lib/refusal"
)

// submission is a form as it was sent, and why it failed. It is empty for a GET.
type submission struct {
	sent    *fasthttp.Args
	problem string
	// badField is the field that problem is about, if any, and reason is what is wrong with it.
	badField, reason string
}

// submitted reads the body as a form, whatever its Content-Type.
func submitted(req *fasthttp.RequestCtx) submission {
	s := submission{sent: new(fasthttp.Args)}
	s.sent.ParseBytes(req.PostBody())
	return s
}

func (s *submission) raw(name string) string { return string(s.sent.Peek(name)) }

func (s *submission) text(name string) string { return strings.TrimSpace(s.raw(name)) }

func (s *submission) checked(name string) bool { return s.text(name) != "" }

// checkedValues is the values of a field of checkboxes. It is never nil.
func (s *submission) checkedValues(name string) []string {
	values := []string{}
	for _, value := range s.sent.PeekMulti(name) {
		values = append(values, string(value))
	}
	return values
}

// number is nil for an empty field.
func (s *submission) number(name string) (*int64, error) {
	text := s.text(name)
	if text == "" {
		return nil, nil
	}
	n, err := strconv.ParseInt(ungrouped(text), 10, 64)
	if err != nil {
		return nil, refusal.BadValue(name, "%.64q is not a whole number", text)
	}
	return &n, nil
}

// ungrouped drops commas only if they set off thousands: "1,5" is not 15.
func ungrouped(number string) string {
	groups := strings.Split(number, ",")
	if slices.ContainsFunc(groups[1:], func(g string) bool { return len(strings.Split(g, ".")[0]) != 3 }) {
		return number
	}
	return strings.Join(groups, "")
}

func (s *submission) requiredNumber(name string) (*int, error) {
	n, err := s.number(name)
	if err != nil {
		return nil, err
	}
	if n == nil {
		return nil, refusal.MissingField(name)
	}
	return new(int(*n)), nil
}

// newPassword reads the fields of newPasswordFields.
func (s *submission) newPassword(name string) (string, error) {
	if s.raw(name) != s.raw("repeat") {
		return "", refusal.InvalidField("the two passwords differ")
	}
	return s.raw(name), nil
}

// fail gives the reply the failure's status, and keeps its text for the form.
func (s *submission) fail(req *fasthttp.RequestCtx, err error) {
	s.problem = setFailure(req, err)
	if e, ok := refusal.As(err); ok {
		s.badField, s.reason = e.Field, e.Reason
	}
}

// failedIn reports whether f is the form that was sent, and it failed.
func (s *submission) failedIn(f *form) bool { return s.problem != "" && s.text("do") == f.Do }

// restore readies a form to be shown. If it is the one that failed, it gets the failure,
// and all that was typed except passwords.
func (s *submission) restore(f *form) {
	for i, input := range f.Fields {
		f.Fields[i].ID = strings.TrimPrefix(f.Do+"-"+input.Name, "-")
	}
	if !s.failedIn(f) {
		return
	}
	f.Problem = s.problem
	if s.sent.Has(initialField) {
		f.Initial = new(s.raw(initialField)) // what was typed is a change to these values
	}
	for i := range f.Fields {
		input := &f.Fields[i]
		if input.Type == "hidden" {
			continue
		}
		if input.Type != "password" {
			input.Value = s.raw(input.Name)
		}
		checked := s.checkedValues(input.Name)
		for j, c := range input.Choices {
			// A browser does not send a disabled checkbox.
			input.Choices[j].Checked = c.Checked && c.Disabled || slices.Contains(checked, c.Value)
		}
		if input.Name == s.badField {
			input.Problem = input.Label + " " + s.reason
			f.Problem = ""
		}
	}
}

// postedField is one field of the form that a request sent.
func postedField(req *fasthttp.RequestCtx, name string) string {
	sent := submitted(req)
	return sent.raw(name)
}
