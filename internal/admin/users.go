package admin

import (
	"context"

	"sluice/internal/auth"
	"sluice/internal/event"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// Users lists members by name: all of them for a role that reads everyone or
// manages people or teams, and for one that reads teams, those in the teams that the caller manages.
func (s *Service) Users(ctx context.Context, scope *tenant.Scope, f tenant.UserFilter, page paging.Page) (*paging.List[*tenant.User], error) {
	if err := checkUserFilter(&f); err != nil {
		return nil, refusal.InvalidParameter("%v", err)
	}
	return s.store.Users(ctx, scope, f, page)
}

func checkUserFilter(f *tenant.UserFilter) error {
	if err := valid.OptionalText("q", &f.Query); err != nil {
		return err
	}
	if err := valid.OptionalText("role", &f.Role); err != nil {
		return err
	}
	if f.Status != "" {
		if err := checkChoice("status", &f.Status, "active", "invited", "deactivated"); err != nil {
			return err
		}
	}
	if f.Only != "" {
		return checkChoice("only", &f.Only, tenant.OnlySingleSignOn, tenant.OnlyDuplicates)
	}
	return nil
}

// User returns the caller, or someone whom Users would list for them.
func (s *Service) User(ctx context.Context, scope *tenant.Scope, id string) (*tenant.User, error) {
	return s.store.User(ctx, scope, id)
}

// Invited is a member and the token that gives them a login. It cannot be read again.
type Invited struct {
	*tenant.User
	InviteToken string `json:"inviteToken"`
}

// Invite invites a new member, or one who has no login. It replaces their last invitation.
func (s *Service) Invite(ctx context.Context, scope *tenant.Scope, i tenant.Invitee) (*Invited, error) {
	if err := scope.Require(tenant.ManagePeople); err != nil {
		return nil, err
	}
	if err := valid.Email(&i.Email); err != nil {
		return nil, err
	}
	if err := valid.OptionalText("name", &i.Name); err != nil {
		return nil, err
	}
	if err := valid.OptionalText("role", &i.Role); err != nil {
		return nil, err
	}
	token, hash := auth.NewInviteToken()
	user, err := s.store.Invite(ctx, scope, i, hash)
	if err := s.applied(ctx, err); err != nil {
		return nil, err
	}
	return &Invited{User: user, InviteToken: token}, nil
}

// EditUser edits a member whose role allows no more than the caller's.
// A former email stays as an alias.
func (s *Service) EditUser(ctx context.Context, scope *tenant.Scope, id string, e tenant.UserEdit) (*tenant.User, error) {
	if err := scope.Require(tenant.ManagePeople); err != nil {
		return nil, err
	}
	if err := checkUserEdit(e); err != nil {
		return nil, err
	}
	user, err := s.store.EditUser(ctx, scope, id, e)
	return user, s.applied(ctx, err)
}

func checkUserEdit(e tenant.UserEdit) error {
	if err := ifGiven(valid.RequiredText, "name", e.Name); err != nil {
		return err
	}
	if err := ifGiven(valid.RequiredText, "role", e.Role); err != nil {
		return err
	}
	if e.Email != nil {
		if err := valid.Email(e.Email); err != nil {
			return err
		}
	}
	if e.Status != nil {
		return checkChoice("status", e.Status, "active", "deactivated")
	}
	return nil
}

// DeactivateUser puts a member's login and device keys out of service, and keeps their history.
func (s *Service) DeactivateUser(ctx context.Context, scope *tenant.Scope, id string) (*tenant.User, error) {
	return s.EditUser(ctx, scope, id, tenant.UserEdit{Status: new("deactivated")})
}

// Alias is an email or a login name, in any letter case.
type Alias struct {
	Name string `json:"name"`
}

// AddAlias lets events name a member in another way.
func (s *Service) AddAlias(ctx context.Context, scope *tenant.Scope, id string, a Alias) (*tenant.User, error) {
	if err := scope.Require(tenant.ManagePeople); err != nil {
		return nil, err
	}
	if err := valid.RequiredText("name", &a.Name); err != nil {
		return nil, err
	}
	user, err := s.store.AddAlias(ctx, scope, id, event.FoldName(a.Name))
	return user, s.applied(ctx, err)
}

// RemoveAlias frees a name other than the member's email.
func (s *Service) RemoveAlias(ctx context.Context, scope *tenant.Scope, id string, a Alias) error {
	if err := scope.Require(tenant.ManagePeople); err != nil {
		return err
	}
	if err := valid.RequiredText("name", &a.Name); err != nil {
		return err
	}
	return s.applied(ctx, s.store.RemoveAlias(ctx, scope, id, event.FoldName(a.Name)))
}

// Merge names the member who disappears.
type Merge struct {
	UserID string `json:"userId"`
}

// MergeUsers moves all that one member has to the member with that id, whom it returns.
// It cannot be undone.
func (s *Service) MergeUsers(ctx context.Context, scope *tenant.Scope, id string, m Merge) (*tenant.User, error) {
	if err := scope.Require(tenant.ManagePeople); err != nil {
		return nil, err
	}
	if err := valid.RequiredText("userId", &m.UserID); err != nil {
		return nil, err
	}
	user, err := s.store.MergeUsers(ctx, scope, id, m.UserID)
	return user, s.applied(ctx, err)
}
