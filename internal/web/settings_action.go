package web

import (
	"errors"
	"slices"

	"sluice/internal/admin"
	"sluice/internal/lib/refusal"
)

// action is what a form of a settings page does.
type action struct {
	// ask, if not nil, returns a question that the visitor must confirm before run is called.
	ask func(*settingsRequest) (question, error)
	// run makes the change. Its message is shown only if there is no error.
	run func(*settingsRequest) (flash, error)
}

// question is a page that asks for a confirmation. Button is the label of the button that gives it.
type question struct{ Title, Consequence, Button string }

// post shows the page again after a failure, and redirects after a success.
func (r *settingsRequest) post() error {
	action, known := r.page.actions[r.text("do")]
	if !known {
		return refusal.BadValue("do", "%.64q is not an action of this page", r.text("do"))
	}
	err := r.act(action)
	if err == nil {
		return nil
	}
	if loss, ok := errors.AsType[*admin.LossError](err); ok {
		return r.confirm(question{Title: "Shorten retention?", Consequence: capitalized(loss.Consequence()) + ".", Button: "Shorten and delete"})
	}
	r.fail(r.req, err)
	return r.get()
}

// act asks the action's question if that is not yet confirmed. Otherwise it runs the
// action, and redirects.
func (r *settingsRequest) act(action action) error {
	if r.sent.Has(initialField) {
		if err := r.memberForms.lock(r.ctx, r.itemLock()); err != nil {
			return err
		}
		defer r.memberForms.release(r.ctx, r.itemLock())
		if err := r.mergeChanges(); err != nil {
			return err
		}
	}
	if action.ask != nil {
		q, err := action.ask(r)
		if err != nil {
			return err
		}
		if !r.checked("confirmed") {
			r.sent.Set(askedField, r.digestOf(q))
			return r.confirm(q)
		}
		if r.sent.Has(askedField) && r.raw(askedField) != r.digestOf(q) {
			return r.refuseAsChanged()
		}
	}
	message, err := action.run(r)
	if err != nil {
		return err
	}
	message.send(r.req, r.scope.Member.ID, r.currentURL())
	return nil
}

// confirm shows a form that sends the same fields again, with the answer.
func (r *settingsRequest) confirm(q question) error {
	r.req.SetUserValue(onlyAsked{}, true)
	f := &form{Do: r.text("do"), Submit: q.Button, Danger: true, Cancel: r.currentURL(), Fields: []field{hiddenField("confirmed", "on")}}
	setAnew := []string{"do", "confirmed", memberField, secretField}
	for name, value := range r.sent.All() {
		if !slices.Contains(setAnew, string(name)) {
			f.Fields = append(f.Fields, hiddenField(string(name), string(value)))
		}
	}
	return r.renderView(&view{Title: q.Title, Sections: []section{{Text: q.Consequence, Form: f}}})
}
