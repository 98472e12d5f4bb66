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

// maxSuggestions keeps the page small in an organization with thousands of members.
const maxSuggestions = 300

// memberPicker is a field that takes a member's name as text, for findMember. To a role
// that may list members, it suggests the first of them, less those to skip.
func (r *settingsRequest) memberPicker(label string, skip func(id string) bool) (field, error) {
	f := field{Name: "member", Label: label, Hint: "Their email, an alias, or their full name.", Required: true}
	users, err := r.admin.Users(r.ctx, r.scope, tenant.UserFilter{}, paging.Page{Limit: maxSuggestions})
	if callersFault(err) != nil {
		return f, nil
	}
	if err != nil {
		return f, err
	}
	for _, u := range users.Items {
		if !skip(u.ID) {
			f.Choices = append(f.Choices, choice{Value: uniqueName(u), Label: u.Name})
		}
	}
	return f, nil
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
	for _, u := range users {
		if slices.Contains(u.Aliases, event.FoldName(text)) {
			return u, nil
		}
	}
	users = slices.DeleteFunc(users, func(u *tenant.User) bool { return !strings.EqualFold(u.Name, text) })
	if len(users) > 1 {
		return nil, refusal.InvalidField(
			"%d members are named “%s”; give an email, an alias, or the id from the address of their page", len(users), text)
	}
	if len(users) == 1 {
		return users[0], nil
	}
	u, err := r.admin.User(r.ctx, r.scope, text)
	if callersFault(err) != nil {
		return nil, refusal.InvalidField("no member has the email, alias or name “%s”", text)
	}
	return u, err
}
