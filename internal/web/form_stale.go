package web

import (
	"crypto/sha256"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// A form may be sent long after it was rendered, and must not undo what others did
// meanwhile. So it carries the values that it was rendered with. Before its action
// runs, the page is rendered again, and each field is compared three ways:
//
//   - One that the visitor left alone gets its present value.
//   - One that only the visitor changed keeps their value.
//   - One that both changed, to different values, has the form refused.
//
// A form that is only a button has no values to compare. It is refused if the page
// now offers other actions, as it does once a member is deactivated.
//
// A confirmation carries a digest of the question that it answers. It is refused if the
// question would now read differently, as when a merge has given the name that it asked
// about to someone else.
const (
	// askedField holds the digest of the question that a form answers.
	askedField = "asked"
	// initialField holds a form's initialValues, encoded as a query.
	initialField = "drawnWith"
	// actionsValue is the page's actions, among the values of a form that is only a button.
	actionsValue = "pageActions"
)

var errPageChanged = refusal.New(refusal.Conflict, "page_changed",
	"Nothing was done, because this changed while your page was open. The page now shows how it stands.")

// refuseAsChanged makes the visitor look at the page again. It drops the name of the
// action, so that no form on that page is filled in with what they sent.
func (r *settingsRequest) refuseAsChanged() error {
	r.sent.Del("do")
	return errPageChanged
}

// digestOf identifies a question. It includes the id of the member whom the question is
// about, since two members may share a name.
func (r *settingsRequest) digestOf(q question) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(q.Title+"\n"+q.Consequence+"\n"+r.text("member"))))
}

// ownForms are those that post to the view's own page.
func (v *view) ownForms() (forms []*form) {
	for _, s := range v.Sections {
		if s.Form != nil && s.Form.Action == "" {
			forms = append(forms, s.Form)
		}
	}
	return forms
}

// initialValues is what a browser would send for one of the view's forms, left as it is.
func (v *view) initialValues(f *form) url.Values {
	values := url.Values{}
	for _, input := range f.Fields {
		if input.Value != "" {
			values.Set(input.Name, input.Value)
		}
		for _, c := range input.Choices {
			if c.Checked && !c.Disabled {
				values.Add(input.Name, c.Value)
			}
		}
	}
	if !slices.ContainsFunc(f.Fields, func(input field) bool { return input.Type != "hidden" }) {
		for _, other := range v.ownForms() {
			values.Add(actionsValue, other.Do)
		}
	}
	return values
}

// presentForm finds the form that was sent, or nil if the page no longer has it.
func (v *view) presentForm(do string, initial url.Values) *form {
	for _, f := range v.ownForms() {
		// A hidden field says what the form acts on.
		otherTarget := slices.ContainsFunc(f.Fields, func(input field) bool {
			return input.Type == "hidden" && input.Value != initial.Get(input.Name)
		})
		sameActions := slices.Equal(v.initialValues(f)[actionsValue], initial[actionsValue])
		if f.Do == do && !otherTarget && sameActions {
			return f
		}
	}
	return nil
}

// itemLock names the lock that keeps two forms from changing the page's item at once.
func (r *settingsRequest) itemLock() tenant.Hash {
	return sha256.Sum256([]byte(r.scope.Org.ID + "\n" + r.id))
}

// mergeChanges rewrites the submission as if its form had been rendered just now, and
// the visitor had made their changes there.
func (r *settingsRequest) mergeChanges() error {
	initial, err := url.ParseQuery(r.raw(initialField))
	if err != nil {
		return errPageChanged
	}
	v, err := r.buildView()
	if err != nil {
		return err
	}
	r.problem = "" // building the view may set one, which is no failure of this form
	var f *form
	if v != nil {
		f = v.presentForm(r.text("do"), initial)
	}
	if f == nil {
		return r.refuseAsChanged()
	}
	present := v.initialValues(f)
	r.sent.Set(initialField, present.Encode())
	var clashes []string
	for _, input := range f.Fields {
		sent := r.raw(input.Name)
		switch {
		case input.Type == "checkboxes":
			r.mergeCheckboxes(input.Name, initial[input.Name], present[input.Name])
		case sameText(input.Value, initial.Get(input.Name)):
			// Nobody else has changed it.
		case sameText(sent, initial.Get(input.Name)):
			r.sent.Set(input.Name, input.Value)
		case !sameText(sent, input.Value):
			clashes = append(clashes, fmt.Sprintf("%s is now “%s”", input.Label, input.shownValue()))
		}
	}
	if len(clashes) > 0 {
		return refusal.New(refusal.Conflict, "edit_conflict",
			"Nothing was saved, because someone made a change while your page was open: %s. To replace their change with yours, save again.",
			strings.Join(clashes, "; "))
	}
	return nil
}

// mergeCheckboxes takes each box as a field of its own. With only two states, none can clash.
func (s *submission) mergeCheckboxes(name string, initial, present []string) {
	sent := s.checkedValues(name)
	s.sent.Del(name)
	for _, value := range present {
		if !slices.Contains(initial, value) || slices.Contains(sent, value) {
			s.sent.Add(name, value)
		}
	}
	for _, value := range sent {
		if !slices.Contains(initial, value) && !slices.Contains(present, value) {
			s.sent.Add(name, value)
		}
	}
}

// sameText allows for a browser sending each line break as CRLF.
func sameText(a, b string) bool {
	plain := func(text string) string { return strings.TrimSpace(strings.ReplaceAll(text, "\r\n", "\n")) }
	return plain(a) == plain(b)
}

// shownValue is the field's value as a person reads it.
func (f field) shownValue() string {
	for _, c := range f.Choices {
		if f.Type == "select" && c.Value == f.Value {
			return c.Label
		}
	}
	return strings.ReplaceAll(f.Value, "\n", ", ")
}
