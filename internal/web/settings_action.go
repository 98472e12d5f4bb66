package web

import (
	"slices"
	"strings"

	"sluice/internal/admin"
	"sluice/internal/lib/refusal"
)

// panelAction is what a form does.
type panelAction struct {
	// ask, if not nil, gives the question to put before run.
	ask func(*panelVisit) (question, error)
	run func(*panelVisit) (receipt, error)
}

// question asks before what cannot be undone. Button is the answer that goes ahead.
type question struct{ Title, Consequence, Button string }

// post shows the page again after a failure, and redirects after a success.
func (v *panelVisit) post() error {
	action, known := v.panel.actions[v.text("do")]
	if !known {
		return refusal.InvalidField("do %.64q is not an action of this page", v.text("do"))
	}
	err := v.act(action)
	if err == nil {
		return nil
	}
	if e := callersFault(err); e != nil && e.Code == admin.ConfirmationRequired {
		loss, _, _ := strings.Cut(e.Detail, ";") // the rest is for programs
		return v.confirm(question{"Shorten retention?", capitalized(loss) + ".", "Shorten and delete"})
	}
	v.fail(v.req, err)
	return v.get()
}

// act puts the action's question, or runs it and redirects.
func (v *panelVisit) act(action panelAction) error {
	if v.sent.Has(drawnField) {
		if err := v.memberForms.lock(v.ctx, v.itemLock()); err != nil {
			return err
		}
		defer v.memberForms.release(v.ctx, v.itemLock())
		if err := v.mergeChanges(); err != nil {
			return err
		}
	}
	if action.ask != nil {
		q, err := action.ask(v)
		if err != nil {
			return err
		}
		if !v.checked("confirmed") {
			v.sent.Set(askedField, v.digestOf(q))
			return v.confirm(q)
		}
		if v.sent.Has(askedField) && v.raw(askedField) != v.digestOf(q) {
			return v.refuseAsChanged()
		}
	}
	r, err := action.run(v)
	if err != nil {
		return err
	}
	r.send(v.req, v.scope.Member.ID, v.here())
	return nil
}

// confirm shows a form that sends the same fields again, with the answer.
func (v *panelVisit) confirm(q question) error {
	v.req.SetUserValue(onlyAsked{}, true)
	f := &entryForm{Do: v.text("do"), Submit: q.Button, Danger: true, Cancel: v.here(), Fields: []entry{hiddenEntry("confirmed", "on")}}
	for name, value := range v.sent.All() {
		if name := string(name); !slices.Contains([]string{"do", "confirmed", memberField, pageField}, name) {
			f.Fields = append(f.Fields, hiddenEntry(name, string(value)))
		}
	}
	return v.renderSheet(sheet{Title: q.Title, Tiles: []tile{{Text: q.Consequence, Form: f}}})
}
