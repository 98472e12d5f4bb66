package web

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"sluice/internal/event"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// memberField takes a member's name as text, since there may be thousands. It
// suggests the first few hundred, to a role that may list them.
func (r *settingsRequest) memberField(label string, skip func(id string) bool) (field, error) {
	e := field{Name: "member", Label: label, Hint: "Their email, an alias, or their full name.", Required: true}
	users, err := r.admin.Users(r.ctx, r.scope, tenant.UserFilter{}, paging.Page{Limit: 300})
	if callersFault(err) != nil {
		return e, nil
	} else if err != nil {
		return e, err
	}
	for _, u := range users.Items {
		if !skip(u.ID) {
			e.Choices = append(e.Choices, choice{Value: uniqueName(u), Label: u.Name})
		}
	}
	return e, nil
}

// uniqueName is a name that only this member has.
func uniqueName(u *tenant.User) string {
	if u.Email == "" && len(u.Aliases) > 0 {
		return u.Aliases[0]
	}
	return cmp.Or(u.Email, u.ID)
}

// findMember returns the one whom an id, an alias or a whole name means. A part of
// a name will not do, as it could pick the wrong person.
func (r *settingsRequest) findMember(text string) (*tenant.User, error) {
	if err := valid.RequiredText("member", &text); err != nil {
		return nil, err
	}
	users, err := allItems(r, func(ctx context.Context, scope *tenant.Scope, p paging.Page) (*paging.List[*tenant.User], error) {
		return r.admin.Users(ctx, scope, tenant.UserFilter{Query: text}, p)
	})
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(users, func(u *tenant.User) bool { return slices.Contains(u.Aliases, event.FoldName(text)) }); i >= 0 {
		return users[i], nil
	}
	users = slices.DeleteFunc(users, func(u *tenant.User) bool { return !strings.EqualFold(u.Name, text) })
	if len(users) > 1 {
		return nil, refusal.InvalidField("%d members are named “%s”; give an email, an alias, or the id from the address of their page", len(users), text)
	} else if len(users) == 1 {
		return users[0], nil
	}
	u, err := r.admin.User(r.ctx, r.scope, text)
	if callersFault(err) != nil {
		return nil, refusal.InvalidField("no member has the email, alias or name “%s”", text)
	}
	return u, err
}
