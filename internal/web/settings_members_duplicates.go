package web

import (
	"cmp"
	"fmt"
	"strings"

	"sluice/internal/tenant"
)

// loginCell says how a member signs in, and whether they may be there twice.
func loginCell(u *tenant.User) cell {
	var c cell
	switch {
	case u.SingleSignOn:
		c.Text = "Single sign-on"
	case u.HasLogin:
		c.Text = "Password"
	}
	if len(u.PossibleDuplicates) > 0 {
		c.Badge = badge{Text: "May be a duplicate", Tone: "warn"}
	}
	return c
}

func (r *settingsRequest) duplicatesSection(u *tenant.User) section {
	t := &table{Columns: []string{"Member", "Role", "Status"}}
	for _, d := range u.PossibleDuplicates {
		t.add(memberCell(d.Name, duplicateNote(d), r.itemURL(d.ID)), textCell(d.Role), cell{Badge: statusBadge(d.Status)})
	}
	return section{
		Title: "May be the same person",
		Table: t,
		Text: "A name or an address matches, which proves nothing. Someone who has both a password and single sign-on can join the two: " +
			"they sign in with the password, and choose Link single sign-on under Account. Merging them here would keep only one of the logins.",
	}
}

// duplicateNote tells a duplicate from their namesake.
func duplicateNote(d tenant.Duplicate) string {
	note := cmp.Or(d.Email, "no email")
	if d.SingleSignOn {
		note += ", single sign-on"
	}
	return note
}

// duplicatesWarning names those who stay in service when u is deactivated. It is
// empty if there are none.
func duplicatesWarning(u *tenant.User) string {
	if len(u.ActiveDuplicates()) == 0 {
		return ""
	}
	return "This person may also be " + duplicateNames(u) + ", whose access goes on until you deactivate them too."
}

// duplicateNames lists up to three of a member's active duplicates.
func duplicateNames(u *tenant.User) string {
	const most = 3 // a flash message must fit in a cookie
	active := u.ActiveDuplicates()
	var names []string
	for _, d := range active[:min(len(active), most)] {
		names = append(names, fmt.Sprintf("%.40s (%.40s, %.80s)", d.Name, d.Role, duplicateNote(d)))
	}
	if len(active) > most {
		names = append(names, fmt.Sprintf("%d more", len(active)-most))
	}
	return strings.Join(names, " and ")
}
