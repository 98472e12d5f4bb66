package web

import (
	"cmp"
	"fmt"

	"sluice/internal/tenant"
)

// linkID stands in the account's URL for the page that confirms a link.
const linkID = "link"

// singleSignOnTile is for a visitor who signed in with their password.
func (v *panelVisit) singleSignOnTile() (tile, error) {
	me, err := v.admin.User(v.ctx, v.scope, v.scope.Member.ID)
	if err != nil {
		return tile{}, err
	}
	t := tile{Title: "Single sign-on"}
	if me.SingleSignOn {
		t.Text = "This account is linked. " + v.afterLinking()
		t.Form = &entryForm{Do: "unlink", Submit: "Unlink…"}
		return t, nil
	}
	t.Text = "Until you link it, single sign-on makes you a second, separate member. You will sign in at your provider, and then confirm here."
	t.Grid = &grid{Columns: []string{"Status", ""}}
	// A link, since the pages' policy lets no form lead to another site.
	t.Grid.add(gridCell{Badge: mark{Text: "Not linked"}}, gridCell{Text: "Link single sign-on", URL: v.auth.SSOLink() + "?link=1"})
	return t, nil
}

func (v *panelVisit) afterLinking() string {
	if v.scope.Can(tenant.ManageInstallation) {
		return "A SuperAdmin must still sign in with their password."
	}
	return "A link lets you sign in either way, as the same member."
}

// showLinkOffer shows the account instead once there is nothing to confirm.
func (v *panelVisit) showLinkOffer() error {
	caller, err := v.caller()
	if err != nil {
		return err
	}
	offer, err := v.auth.LinkOffer(v.ctx, caller)
	if e := callersFault(err); e != nil {
		v.problem = cmp.Or(v.problem, e.Detail)
		return v.showAccount()
	} else if err != nil {
		return err
	}
	text := "The identity provider has named the person below. Go on only if that is you. " + v.afterLinking()
	if !offer.KeepRole {
		text += " Each single sign-on sets your role from your groups at the provider."
	}
	if offer.Twin != nil {
		text += fmt.Sprintf(" Single sign-on has so far opened a separate member, %s (%s). That member is merged into yours, "+
			"with its history and devices. This cannot be undone.", offer.Twin.Name, offer.Twin.Role)
	}
	return v.show(sheet{Title: "Link single sign-on?", Tiles: []tile{{
		Text:  text,
		Facts: []fact{{"Name", offer.Name}, {"Address", offer.ClaimedAddress}},
		Form: &entryForm{Do: "link", Submit: "Link", Cancel: accountPath, Fields: []entry{
			hiddenEntry("subject", offer.Subject), currentPasswordEntry("Your Sluice password"),
		}},
	}}})
}

func (v *panelVisit) link() (receipt, error) {
	caller, err := v.caller()
	if err != nil {
		return receipt{}, err
	}
	return receipt{Text: "Single sign-on is linked.", Next: accountPath}, v.auth.Link(v.ctx, caller, v.raw("subject"), v.raw("currentPassword"))
}

func (v *panelVisit) askUnlink() (question, error) {
	return question{
		Title: "Unlink single sign-on?", Button: "Unlink",
		Consequence: "You are signed out wherever you used it. If you use it again, it makes you a second, separate member.",
	}, nil
}

func (v *panelVisit) unlink() (receipt, error) {
	caller, err := v.caller()
	if err != nil {
		return receipt{}, err
	}
	return receipt{Text: "Single sign-on is unlinked.", Next: accountPath}, v.auth.Unlink(v.ctx, caller)
}
