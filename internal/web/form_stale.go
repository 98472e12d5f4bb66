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

// A form may be sent long after it was drawn, and must not undo what others did
// meanwhile. So it carries the values that it was drawn with. Before its action
// runs, the page is drawn again, and each field is compared three ways:
//
//   - One that the visitor left alone gets its present value.
//   - One that only the visitor changed keeps their value.
//   - One that both changed, to different values, has the form refused.
//
// A form that is only a button has no values to compare. It is refused if the page
// now offers other actions, as it does once a member is deactivated. An answer is
// refused if its question would now be another, as when a merge has given the name
// that it asked about to someone else.
const (
	// askedField holds the digest of the question that a form answers.
	askedField = "asked"
	// drawnField holds a form's drawnValues, encoded as a query.
	drawnField = "drawnWith"
	// actionsValue is the page's actions, among the values of a form that is only a button.
	actionsValue = "pageActions"
)

var errPageChanged = refusal.New(refusal.Conflict, "page_changed",
	"Nothing was done, because this changed while your page was open. The page now shows how it stands.")

// refuseAsChanged has the visitor look again, so no form is filled in with what they sent.
func (v *panelVisit) refuseAsChanged() error {
	v.sent.Del("do")
	return errPageChanged
}

// digestOf covers the member whom a question has found too, as two may share a name.
func (v *panelVisit) digestOf(q question) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(q.Title+"\n"+q.Consequence+"\n"+v.text("member"))))
}

// ownForms are those that post to the sheet's own page.
func (s *sheet) ownForms() (forms []*entryForm) {
	for _, t := range s.Tiles {
		if t.Form != nil && t.Form.Action == "" {
			forms = append(forms, t.Form)
		}
	}
	return forms
}

// drawnValues is what a browser would send for one of the sheet's forms, left as it is.
func (s *sheet) drawnValues(f *entryForm) url.Values {
	values := url.Values{}
	for _, e := range f.Fields {
		if e.Value != "" {
			values.Set(e.Name, e.Value)
		}
		for _, c := range e.Choices {
			if c.Ticked && !c.Fixed {
				values.Add(e.Name, c.Value)
			}
		}
	}
	if !slices.ContainsFunc(f.Fields, func(e entry) bool { return e.Type != "hidden" }) {
		for _, other := range s.ownForms() {
			values.Add(actionsValue, other.Do)
		}
	}
	return values
}

// presentForm finds the form that was sent, or nil if the page no longer has it.
func (s *sheet) presentForm(do string, drawn url.Values) *entryForm {
	for _, f := range s.ownForms() {
		otherTarget := slices.ContainsFunc(f.Fields, func(e entry) bool { return e.Type == "hidden" && e.Value != drawn.Get(e.Name) })
		if f.Do == do && !otherTarget && slices.Equal(s.drawnValues(f)[actionsValue], drawn[actionsValue]) {
			return f
		}
	}
	return nil
}

// itemLock names the lock that keeps two forms from changing the page's item at once.
func (v *panelVisit) itemLock() tenant.Hash {
	return sha256.Sum256([]byte(v.scope.Org.ID + "\n" + v.id))
}

// mergeChanges rewrites the submission as if its form had been drawn just now, and
// the visitor had made their changes there.
func (v *panelVisit) mergeChanges() error {
	drawn, err := url.ParseQuery(v.raw(drawnField))
	if err != nil {
		return errPageChanged
	}
	s, err := v.draw()
	if err != nil {
		return err
	}
	v.problem = "" // one that the panel would show is no failure of this form
	var form *entryForm
	if s != nil {
		form = s.presentForm(v.text("do"), drawn)
	}
	if form == nil {
		return v.refuseAsChanged()
	}
	present := s.drawnValues(form)
	v.sent.Set(drawnField, present.Encode())
	var clashes []string
	for _, e := range form.Fields {
		sent := v.raw(e.Name)
		switch {
		case e.Type == "checkboxes":
			v.mergeTicks(e.Name, drawn[e.Name], present[e.Name])
		case sameText(e.Value, drawn.Get(e.Name)):
			// Nobody else has changed it.
		case sameText(sent, drawn.Get(e.Name)):
			v.sent.Set(e.Name, e.Value)
		case !sameText(sent, e.Value):
			clashes = append(clashes, fmt.Sprintf("%s is now “%s”", e.Label, e.shownValue()))
		}
	}
	if len(clashes) > 0 {
		return refusal.New(refusal.Conflict, "edit_conflict",
			"Nothing was saved, because someone made a change while your page was open: %s. To replace their change with yours, save again.",
			strings.Join(clashes, "; "))
	}
	return nil
}

// mergeTicks takes each box as a field of its own. With only two states, none can clash.
func (s *submission) mergeTicks(name string, drawn, present []string) {
	sent := s.ticked(name)
	s.sent.Del(name)
	for _, value := range present {
		if !slices.Contains(drawn, value) || slices.Contains(sent, value) {
			s.sent.Add(name, value)
		}
	}
	for _, value := range sent {
		if !slices.Contains(drawn, value) && !slices.Contains(present, value) {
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
func (e entry) shownValue() string {
	for _, c := range e.Choices {
		if e.Type == "select" && c.Value == e.Value {
			return c.Label
		}
	}
	return strings.ReplaceAll(e.Value, "\n", ", ")
}
