package web

import (
	"cmp"
	"fmt"
)

// linkID stands in the account's URL for the page that confirms a link.
const linkID = "link"

// singleSignOnSection is for a visitor who signed in with their password.
func (r *settingsRequest) singleSignOnSection() (section, error) {
	me, err := r.admin.User(r.ctx, r.scope, r.scope.Member.ID)
	if err != nil {
		return section{}, err
	}
	s := section{Title: "Single sign-on"}
	if me.SingleSignOn {
		s.Text = "This account is linked. " + r.afterLinking()
		s.Form = &form{Do: "unlink", Submit: "Unlink…"}
		return s, nil
	}
	s.Text = "Until you link it, single sign-on makes you a second, separate member. You will sign in at your provider, and then confirm here."
	s.Table = &table{Columns: []string{"Status", ""}}
	// A link, since the pages' policy lets no form lead to another site.
	s.Table.add(cell{Badge: badge{Text: "Not linked"}}, cell{Text: "Link single sign-on", URL: r.auth.SSOLink() + "?link=1"})
	return s, nil
}

func (r *settingsRequest) afterLinking() string {
	if r.scope.Member.NeedsPassword() {
		return "A SuperAdmin must still sign in with their password."
	}
	return "A link lets you sign in either way, as the same member."
}

// showLinkOffer asks the visitor to confirm the person whom the identity provider has
// named. If there is nothing to confirm, it shows the account.
func (r *settingsRequest) showLinkOffer() (*view, error) {
	caller, err := r.caller()
	if err != nil {
		return nil, err
	}
	offer, err := r.auth.LinkOffer(r.ctx, caller)
	if e := callersFault(err); e != nil {
		r.problem = cmp.Or(r.problem, e.Detail)
		return r.showAccount()
	}
	if err != nil {
		return nil, err
	}
	text := "The identity provider has named the person below. Go on only if that is you. " + r.afterLinking()
	if !offer.KeepRole {
		text += " Each single sign-on sets your role from your groups at the provider."
	}
	if offer.Twin != nil {
		text += fmt.Sprintf(" Single sign-on has so far opened a separate member, %s (%s). That member is merged into yours, "+
			"with its history and devices. This cannot be undone.", offer.Twin.Name, offer.Twin.Role)
	}
	return &view{
		Title: "Link single sign-on?",
		Sections: []section{{
			Text:  text,
			Facts: []fact{{"Name", offer.Name}, {"Address", offer.ClaimedAddress}},
			Form: &form{Do: "link", Submit: "Link", Cancel: accountPath, Fields: []field{
				hiddenField("subject", offer.Subject), currentPasswordField("Your Sluice password"),
			}},
		}},
	}, nil
}

func (r *settingsRequest) link() (flash, error) {
	caller, err := r.caller()
	if err != nil {
		return flash{}, err
	}
	err = r.auth.Link(r.ctx, caller, r.raw("subject"), r.raw("currentPassword"))
	return flash{Text: "Single sign-on is linked.", Next: accountPath}, err
}

func (r *settingsRequest) askUnlink() (question, error) {
	return question{
		Title:       "Unlink single sign-on?",
		Button:      "Unlink",
		Consequence: "You are signed out wherever you used it. If you use it again, it makes you a second, separate member.",
	}, nil
}

func (r *settingsRequest) unlink() (flash, error) {
	caller, err := r.caller()
	if err != nil {
		return flash{}, err
	}
	err = r.auth.Unlink(r.ctx, caller)
	return flash{Text: "Single sign-on is unlinked.", Next: accountPath}, err
}
