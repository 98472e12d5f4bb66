package web

import (
	"slices"
	"strings"

	"sluice/internal/admin"
	"sluice/internal/lib/refusal"
)

// action is what a form does.
type action struct {
	// ask, if not nil, gives the question to put before run.
	ask func(*settingsRequest) (question, error)
	run func(*settingsRequest) (flash, error)
}

// question asks before what cannot be undone. Button is the answer that goes ahead.
type question struct{ Title, Consequence, Button string }

// post shows the page again after a failure, and redirects after a success.
func (r *settingsRequest) post() error {
	action, known := r.page.actions[r.text("do")]
	if !known {
		return refusal.InvalidField("do %.64q is not an action of this page", r.text("do"))
	}
	err := r.act(action)
	if err == nil {
		return nil
	}
	if e := callersFault(err); e != nil && e.Code == admin.ConfirmationRequired {
		loss, _, _ := strings.Cut(e.Detail, ";") // the rest is for programs
		return r.confirm(question{"Shorten retention?", capitalized(loss) + ".", "Shorten and delete"})
	}
	r.fail(r.req, err)
	return r.get()
}

// act puts the action's question, or runs it and redirects.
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
	for name, value := range r.sent.All() {
		if name := string(name); !slices.Contains([]string{"do", "confirmed", memberField, secretField}, name) {
			f.Fields = append(f.Fields, hiddenField(name, string(value)))
		}
	}
	return r.renderView(view{Title: q.Title, Sections: []section{{Text: q.Consequence, Form: f}}})
}
