package admin

import (
	"cmp"
	"context"

	"sluice/internal/lib/paging"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// Teams lists teams by name: all of them for a role that reads everyone or manages
// people or teams, and for one that reads teams, those that the caller manages.
func (s *Service) Teams(ctx context.Context, scope *tenant.Scope, page paging.Page) (*paging.List[*tenant.Team], error) {
	return s.store.Teams(ctx, scope, page)
}

// Team returns a team that Teams would list, with its members.
func (s *Service) Team(ctx context.Context, scope *tenant.Scope, id string) (*tenant.TeamDetail, error) {
	return s.store.Team(ctx, scope, id)
}

// TeamEdit sets the fields that are not nil.
type TeamEdit struct {
	Name *string `json:"name"`
}

// CreateTeam makes an empty team. It needs a name.
func (s *Service) CreateTeam(ctx context.Context, scope *tenant.Scope, e TeamEdit) (*tenant.Team, error) {
	name := cmp.Or(e.Name, new(""))
	if err := scope.Require(tenant.ManageTeams); err != nil {
		return nil, err
	}
	if err := valid.RequiredText("name", name); err != nil {
		return nil, err
	}
	return s.store.CreateTeam(ctx, scope, *name)
}

// EditTeam renames a team.
func (s *Service) EditTeam(ctx context.Context, scope *tenant.Scope, id string, e TeamEdit) (*tenant.Team, error) {
	if err := scope.Require(tenant.ManageTeams); err != nil {
		return nil, err
	}
	if err := ifGiven(valid.RequiredText, "name", e.Name); err != nil {
		return nil, err
	}
	return s.store.RenameTeam(ctx, scope, id, e.Name)
}

// DeleteTeam deletes a team, but not its members.
func (s *Service) DeleteTeam(ctx context.Context, scope *tenant.Scope, id string) error {
	return s.store.DeleteTeam(ctx, scope, id)
}

// TeamPlace is how a member belongs to a team.
type TeamPlace struct {
	// Manager, if nil, follows the member's role. A manager reads the team only
	// while their role has read.teams.
	Manager *bool `json:"manager"`
}

// PutTeamMember adds a member to a team, or replaces their place there. It may not
// let the caller read anyone new.
func (s *Service) PutTeamMember(ctx context.Context, scope *tenant.Scope, id, userID string, p TeamPlace) error {
	return s.store.PutTeamMember(ctx, scope, id, userID, p.Manager)
}

// RemoveTeamMember takes a member out of a team, if they are in it.
func (s *Service) RemoveTeamMember(ctx context.Context, scope *tenant.Scope, id, userID string) error {
	return s.store.RemoveTeamMember(ctx, scope, id, userID)
}
