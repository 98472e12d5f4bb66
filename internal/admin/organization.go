package admin

import (
	"context"

	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// maxRetentionDays is a hundred years.
const maxRetentionDays = 36_500

// Organization returns the caller's organization. Everyone in it may know what it keeps of them.
func (s *Service) Organization(ctx context.Context, scope *tenant.Scope) (tenant.Organization, error) {
	if err := requireToken(scope); err != nil {
		return tenant.Organization{}, err
	}
	return s.store.Organization(ctx, scope)
}

// UpdateOrganization changes the settings. A new time zone relabels history.
func (s *Service) UpdateOrganization(ctx context.Context, scope *tenant.Scope, in tenant.OrganizationSettings) (o tenant.Organization, err error) {
	if err := scope.Require(tenant.ManageOrganization); err != nil {
		return o, err
	}
	if err := ifGiven(valid.RequiredText, "name", in.Name); err != nil {
		return o, err
	}
	if in.Timezone != nil {
		if err := valid.RequiredText("timezone", in.Timezone); err != nil {
			return o, err
		}
		if err := tenant.CheckTimezone(in.Timezone); err != nil {
			return o, err
		}
	}
	if days := in.RetentionDays; days != nil && (*days < 1 || *days > maxRetentionDays) {
		return o, refusal.BadValue("retentionDays", "is %d; it must be from 1 to %d", *days, maxRetentionDays)
	}
	return changeRetention(ctx, s, in.Confirm, func(ctx context.Context) (tenant.Organization, error) {
		return s.store.UpdateOrganization(ctx, scope, in)
	})
}

// Usage returns each limit of the plan in force, and how much of it is used.
func (s *Service) Usage(ctx context.Context, scope *tenant.Scope) (tenant.Usage, error) {
	if err := scope.Require(tenant.ManageOrganization); err != nil {
		return tenant.Usage{}, err
	}
	return s.store.Usage(ctx, scope)
}
