package web

import (
	"slices"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/problem"
	"sluice/internal/lib/refusal"
)

// submission is a form as it was sent, and why it failed. It is empty for a GET.
type submission struct {
	sent    *fasthttp.Args
	problem string
}

func submitted(req *fasthttp.RequestCtx) submission {
	s := submission{sent: new(fasthttp.Args)}
	s.sent.ParseBytes(req.PostBody())
	return s
}

func (s *submission) raw(name string) string { return string(s.sent.Peek(name)) }

func (s *submission) text(name string) string { return strings.TrimSpace(s.raw(name)) }

func (s *submission) checked(name string) bool { return s.text(name) != "" }

// ticked is the values of a field of checkboxes. It is never nil.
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
		return nil, refusal.InvalidField("%s %.64q is not a whole number", name, text)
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
	e := problem.From(req, err)
	if req.SetStatusCode(e.Status); e.RetryAfter > 0 {
		req.Response.Header.Set(fasthttp.HeaderRetryAfter, strconv.Itoa(e.RetryAfter))
	}
	s.problem = e.Detail
}

// restore readies a form to be shown. If it is the one that failed, it gets what
// was typed, except passwords, and the failure; restore reports whether it is.
func (s *submission) restore(f *form) bool {
	failed := s.problem != "" && s.text("do") == f.Do
	if failed {
		f.Problem = s.problem
	}
	if failed && s.sent.Has(initialField) {
		f.Initial = new(s.raw(initialField)) // what was typed is a change to these values
	}
	for i := range f.Fields {
		e := &f.Fields[i]
		e.ID = strings.TrimPrefix(f.Do+"-"+e.Name, "-")
		if !failed || e.Type == "hidden" {
			continue
		}
		if e.Type != "password" {
			e.Value = s.raw(e.Name)
		}
		for j, c := range e.Choices {
			e.Choices[j].Checked = c.Checked && c.Disabled || slices.Contains(s.checkedValues(e.Name), c.Value)
		}
		if rest, own := strings.CutPrefix(f.Problem, e.Name+" "); own {
			e.Problem, f.Problem = e.Label+" "+rest, ""
		}
	}
	return failed
}
