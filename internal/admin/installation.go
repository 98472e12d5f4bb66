package admin

import (
	"context"
	"strings"
	"time"

	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// AllOrganizations lists the installation's organizations.
func (s *Service) AllOrganizations(
	ctx context.Context, scope *tenant.Scope, f tenant.OrganizationFilter, page paging.Page,
) (*paging.List[tenant.Organization], error) {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return nil, err
	}
	if err := textParameter("q", &f.Search); err != nil {
		return nil, err
	}
	if err := textParameter("planId", &f.PlanID); err != nil {
		return nil, err
	}
	if f.Status != "" {
		if err := checkOrganizationStatus(&f.Status); err != nil {
			return nil, refusal.InvalidParameter("%v", err)
		}
	}
	return s.store.AllOrganizations(ctx, f, page)
}

// checkOrganizationStatus also spells the status as it is stored.
func checkOrganizationStatus(status *string) error {
	*status = strings.ToLower(strings.TrimSpace(*status))
	if *status != "active" && *status != "suspended" {
		return refusal.BadValue("status", "%.64q is not active or suspended", *status)
	}
	return nil
}

// AnyOrganization returns one of the installation's organizations.
func (s *Service) AnyOrganization(ctx context.Context, scope *tenant.Scope, id string) (tenant.Organization, error) {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return tenant.Organization{}, err
	}
	return s.store.AnyOrganization(ctx, id)
}

// StandingChange changes an organization's standing, which is what the operator decides:
// whether it is suspended, and which plan it has for which dates. Another plan runs from
// now on and without an end, unless the dates say otherwise.
type StandingChange struct {
	Status *string `json:"status"`
	PlanID *string `json:"planId"`
	// The dates are RFC 3339 times, or days, which begin at midnight UTC.
	PlanStartsAt *string          `json:"planStartsAt"`
	PlanEndsAt   Nullable[string] `json:"planEndsAt"`
	// Confirm agrees to the loss of events that a shorter retention brings.
	Confirm bool `json:"confirm"`
}

// UpdateStanding suspends or restores an organization, or changes its subscription.
func (s *Service) UpdateStanding(ctx context.Context, scope *tenant.Scope, id string, in StandingChange) (o tenant.Organization, err error) {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return o, err
	}
	if err := ifGiven(valid.RequiredText, "planId", in.PlanID); err != nil {
		return o, err
	}
	if in.Status != nil {
		if err := checkOrganizationStatus(in.Status); err != nil {
			return o, err
		}
	}
	standing := tenant.Standing{Status: in.Status, PlanID: in.PlanID, Endless: in.PlanEndsAt.Given && in.PlanEndsAt.Value == nil}
	standing.StartsAt, err = subscriptionDate("planStartsAt", in.PlanStartsAt)
	if err != nil {
		return o, err
	}
	standing.EndsAt, err = subscriptionDate("planEndsAt", in.PlanEndsAt.Value)
	if err != nil {
		return o, err
	}
	return changeRetention(ctx, s, in.Confirm, func(ctx context.Context) (tenant.Organization, error) {
		return s.store.UpdateStanding(ctx, scope, id, standing)
	})
}

func subscriptionDate(field string, text *string) (*time.Time, error) {
	if text == nil {
		return nil, nil
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if t, err := time.Parse(layout, strings.TrimSpace(*text)); err == nil && t.Year() >= 1970 && t.Year() <= 9000 {
			return new(t.Truncate(time.Microsecond)), nil
		}
	}
	return nil, refusal.BadValue(field,
		"%.64q is not a day like 2026-03-02 or a time like 2026-03-02T09:00:00Z, in the years 1970 to 9000", *text)
}

// Storage is how the installation's raw events are kept.
type Storage struct {
	Tiers []warehouse.Tier `json:"tiers"`
}

// Storage measures the tiers.
func (s *Service) Storage(ctx context.Context, scope *tenant.Scope) (st Storage, err error) {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return st, err
	}
	st.Tiers, err = s.warehouse.TierSizes(ctx)
	return st, err
}
