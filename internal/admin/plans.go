package admin

import (
	"cmp"
	"context"
	"math"

	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// PlanChange is what may be set of a plan. A limit of null is none.
type PlanChange struct {
	Name *string `json:"name"`
	// IsDefault takes that place from the plan that has it.
	IsDefault        *bool           `json:"isDefault"`
	MaxUsers         Nullable[int64] `json:"maxUsers"`
	MaxDevices       Nullable[int64] `json:"maxDevices"`
	MaxProjects      Nullable[int64] `json:"maxProjects"`
	MaxMonthlyEvents Nullable[int64] `json:"maxMonthlyEvents"`
	MaxRequestRate   Nullable[int64] `json:"maxRequestRate"`
	MaxRetentionDays Nullable[int64] `json:"maxRetentionDays"`
	// Confirm agrees to the loss of events that a shorter retention brings.
	Confirm bool `json:"confirm"`
}

// check leaves room for the admin and the project with which an organization begins.
func (c PlanChange) check() error {
	within := func(field string, limit Nullable[int64], least, most int64) error {
		if v := limit.Value; v != nil && (*v < least || *v > most) {
			return refusal.InvalidField("%s is %d; it must be from %d to %d, or null for no limit", field, *v, least, most)
		}
		return nil
	}
	return cmp.Or(
		ifGiven(valid.RequiredText, "name", c.Name),
		within("maxUsers", c.MaxUsers, 1, math.MaxInt32),
		within("maxDevices", c.MaxDevices, 0, math.MaxInt32),
		within("maxProjects", c.MaxProjects, 1, math.MaxInt32),
		within("maxMonthlyEvents", c.MaxMonthlyEvents, 0, 1e15),
		within("maxRequestRate", c.MaxRequestRate, 1, 1e6),
		within("maxRetentionDays", c.MaxRetentionDays, 1, maxRetentionDays),
	)
}

func (c PlanChange) apply(p *tenant.Plan) {
	p.Name, p.IsDefault = *cmp.Or(c.Name, &p.Name), *cmp.Or(c.IsDefault, &p.IsDefault)
	for limit, change := range map[**int64]Nullable[int64]{
		&p.MaxUsers: c.MaxUsers, &p.MaxDevices: c.MaxDevices, &p.MaxProjects: c.MaxProjects,
		&p.MaxMonthlyEvents: c.MaxMonthlyEvents, &p.MaxRequestRate: c.MaxRequestRate, &p.MaxRetentionDays: c.MaxRetentionDays,
	} {
		if change.Given {
			*limit = change.Value
		}
	}
}

// Plans lists the installation's.
func (s *Service) Plans(ctx context.Context, scope *tenant.Scope, page paging.Page) (*paging.List[tenant.Plan], error) {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return nil, err
	}
	return s.store.Plans(ctx, scope, page)
}

// Plan returns one of the installation's.
func (s *Service) Plan(ctx context.Context, scope *tenant.Scope, id string) (tenant.Plan, error) {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return tenant.Plan{}, err
	}
	return s.store.Plan(ctx, scope, id)
}

// CreatePlan adds a plan. It needs a name, and a limit that is left out is none.
func (s *Service) CreatePlan(ctx context.Context, scope *tenant.Scope, in PlanChange) (p tenant.Plan, err error) {
	if err := cmp.Or(scope.Require(tenant.ManageInstallation), in.check()); err != nil {
		return p, err
	}
	if in.Name == nil {
		return p, refusal.MissingField("name")
	}
	return askingFirst(ctx, s, in.Confirm, func(ctx context.Context) (tenant.Plan, error) { return s.store.CreatePlan(ctx, scope, in.apply) })
}

// UpdatePlan changes a plan for all who are on it. Of the lower limits, only
// that on retention removes anything.
func (s *Service) UpdatePlan(ctx context.Context, scope *tenant.Scope, id string, in PlanChange) (p tenant.Plan, err error) {
	if err := cmp.Or(scope.Require(tenant.ManageInstallation), in.check()); err != nil {
		return p, err
	}
	return askingFirst(ctx, s, in.Confirm, func(ctx context.Context) (tenant.Plan, error) { return s.store.UpdatePlan(ctx, scope, id, in.apply) })
}

// DeletePlan removes a plan that is not the default, and to which nobody subscribes.
func (s *Service) DeletePlan(ctx context.Context, scope *tenant.Scope, id string) error {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return err
	}
	return s.applied(ctx, s.store.DeletePlan(ctx, scope, id))
}
