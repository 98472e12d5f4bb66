package admin

import (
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

// check refuses a limit that is out of range. The least limits leave room for the admin
// and the project with which an organization begins.
func (c PlanChange) check() error {
	if err := ifGiven(valid.RequiredText, "name", c.Name); err != nil {
		return err
	}
	for _, limit := range []struct {
		field       string
		value       *int64
		least, most int64
	}{
		{"maxUsers", c.MaxUsers.Value, 1, math.MaxInt32},
		{"maxDevices", c.MaxDevices.Value, 0, math.MaxInt32},
		{"maxProjects", c.MaxProjects.Value, 1, math.MaxInt32},
		{"maxMonthlyEvents", c.MaxMonthlyEvents.Value, 0, 1e15},
		{"maxRequestRate", c.MaxRequestRate.Value, 1, 1e6},
		{"maxRetentionDays", c.MaxRetentionDays.Value, 1, maxRetentionDays},
	} {
		if v := limit.value; v != nil && (*v < limit.least || *v > limit.most) {
			return refusal.BadValue(limit.field, "is %d; it must be from %d to %d, or null for no limit", *v, limit.least, limit.most)
		}
	}
	return nil
}

func (c PlanChange) apply(p *tenant.Plan) {
	setGiven(&p.Name, c.Name)
	setGiven(&p.IsDefault, c.IsDefault)
	c.MaxUsers.applyTo(&p.MaxUsers)
	c.MaxDevices.applyTo(&p.MaxDevices)
	c.MaxProjects.applyTo(&p.MaxProjects)
	c.MaxMonthlyEvents.applyTo(&p.MaxMonthlyEvents)
	c.MaxRequestRate.applyTo(&p.MaxRequestRate)
	c.MaxRetentionDays.applyTo(&p.MaxRetentionDays)
}

// Plans lists the installation's plans.
func (s *Service) Plans(ctx context.Context, scope *tenant.Scope, page paging.Page) (*paging.List[tenant.Plan], error) {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return nil, err
	}
	return s.store.Plans(ctx, scope, page)
}

// Plan returns one of the installation's plans.
func (s *Service) Plan(ctx context.Context, scope *tenant.Scope, id string) (tenant.Plan, error) {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return tenant.Plan{}, err
	}
	return s.store.Plan(ctx, scope, id)
}

// CreatePlan adds a plan. It needs a name, and a limit that is left out is none.
func (s *Service) CreatePlan(ctx context.Context, scope *tenant.Scope, in PlanChange) (p tenant.Plan, err error) {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return p, err
	}
	if err := in.check(); err != nil {
		return p, err
	}
	if in.Name == nil {
		return p, refusal.MissingField("name")
	}
	return changeRetention(ctx, s, in.Confirm, func(ctx context.Context) (tenant.Plan, error) {
		return s.store.CreatePlan(ctx, scope, in.apply)
	})
}

// UpdatePlan changes a plan for all who are on it. Of the lower limits, only
// that on retention removes anything.
func (s *Service) UpdatePlan(ctx context.Context, scope *tenant.Scope, id string, in PlanChange) (p tenant.Plan, err error) {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return p, err
	}
	if err := in.check(); err != nil {
		return p, err
	}
	return changeRetention(ctx, s, in.Confirm, func(ctx context.Context) (tenant.Plan, error) {
		return s.store.UpdatePlan(ctx, scope, id, in.apply)
	})
}

// DeletePlan removes a plan that is not the default, and to which nobody subscribes.
func (s *Service) DeletePlan(ctx context.Context, scope *tenant.Scope, id string) error {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return err
	}
	return s.applied(ctx, s.store.DeletePlan(ctx, scope, id))
}
