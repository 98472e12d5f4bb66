package admin

import (
	"context"

	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// Projects lists the organization's projects to anyone in it, since all may filter by them.
func (s *Service) Projects(ctx context.Context, scope *tenant.Scope, page paging.Page) (*paging.List[tenant.Project], error) {
	if err := requireToken(scope); err != nil {
		return nil, err
	}
	return s.store.Projects(ctx, scope, page)
}

// Project returns one of the organization's projects.
func (s *Service) Project(ctx context.Context, scope *tenant.Scope, id string) (tenant.Project, error) {
	if err := requireToken(scope); err != nil {
		return tenant.Project{}, err
	}
	return s.store.Project(ctx, scope, id)
}

// CreateProject adds a project. It needs a name, and has no key yet.
func (s *Service) CreateProject(ctx context.Context, scope *tenant.Scope, in tenant.ProjectSettings) (p tenant.Project, err error) {
	if err := scope.Require(tenant.ManageProjects); err != nil {
		return p, err
	}
	if in.Name == nil {
		return p, refusal.MissingField("name")
	}
	if err := valid.RequiredText("name", in.Name); err != nil {
		return p, err
	}
	storeTitles := in.StoreWindowTitles == nil || *in.StoreWindowTitles
	p, err = s.store.CreateProject(ctx, scope, *in.Name, storeTitles)
	return p, s.applied(ctx, err)
}

// UpdateProject changes a project's settings.
func (s *Service) UpdateProject(ctx context.Context, scope *tenant.Scope, id string, in tenant.ProjectSettings) (p tenant.Project, err error) {
	if err := scope.Require(tenant.ManageProjects); err != nil {
		return p, err
	}
	if err := ifGiven(valid.RequiredText, "name", in.Name); err != nil {
		return p, err
	}
	p, err = s.store.UpdateProject(ctx, scope, id, in)
	return p, s.applied(ctx, err)
}

// projectOr returns the number of the project with that id, or fallback if id is empty.
func (s *Service) projectOr(ctx context.Context, scope *tenant.Scope, id string, fallback uint32) (uint32, error) {
	if id == "" {
		return fallback, nil
	}
	return s.store.ProjectNum(ctx, scope, id)
}
