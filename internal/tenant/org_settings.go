package tenant

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// Organization is an organization as its people and the operator see it.
type Organization struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Status is active or suspended.
	Status            string `json:"status"`
	Timezone          string `json:"timezone"`
	StoreWindowTitles bool   `json:"storeWindowTitles"`
	RetentionDays     int    `json:"retentionDays"`
	// EffectiveRetentionDays is shorter if the plan in force says so.
	EffectiveRetentionDays int `json:"effectiveRetentionDays"`
	Subscription
	// The plan in force is the default one outside the subscription's dates.
	EffectivePlanID   string    `json:"effectivePlanId"`
	EffectivePlanName string    `json:"effectivePlanName"`
	CreatedAt         time.Time `json:"createdAt"`

	Num              uint32 `json:"-"`
	MaxRetentionDays *int64 `json:"-"`
	// Deleting says that its deletion has been queued. Only the operator's reads can tell.
	Deleting bool `json:"-"`
}

// Subscription is a plan for a time. Its end is not included, and nil is never.
type Subscription struct {
	PlanID       string     `json:"planId"`
	PlanName     string     `json:"planName"`
	PlanStartsAt time.Time  `json:"planStartsAt"`
	PlanEndsAt   *time.Time `json:"planEndsAt"`
}

const organizationSQL = `
	SELECT o.id, o.name, o.status, o.timezone, o.store_window_titles, o.retention_days,
	       least(o.retention_days, p.max_retention_days),
	       o.plan_id, (SELECT name FROM plans WHERE id = o.plan_id), o.plan_starts_at, o.plan_ends_at,
	       p.id, p.name, o.created_at, o.num, p.max_retention_days,
	       o.status = 'suspended' AND EXISTS (` + unfinishedErasureSQL + `
	           AND input ->> 'what' = '` + OfOrganization + `' AND (input -> 'org')::bigint = o.num)
	FROM organizations o
	CROSS JOIN LATERAL (SELECT * FROM plans WHERE id = (SELECT ` + planInForceSQL + `) LIMIT 1) p`

const (
	organizationByIDSQL = organizationSQL + ` WHERE o.id = $1`
	lockOrganizationSQL = organizationByIDSQL + ` FOR NO KEY UPDATE OF o`
)

var (
	errNoOrganization = refusal.New(refusal.NotFound, "not_found", "there is no organization with that id")
	errHasOperator    = refusal.New(refusal.Conflict, "has_superadmin", "this organization has a SuperAdmin, who would be locked out")
)

// Organization returns the caller's organization.
func (s *Store) Organization(ctx context.Context, scope *Scope) (Organization, error) {
	return pg.FetchRow[Organization](ctx, s.DB, scope.reach(), errNoOrganization, organizationByIDSQL, scope.Org.ID)
}

// OrganizationSettings are what an organization may change. Nil leaves one as it is.
type OrganizationSettings struct {
	Name              *string `json:"name"`
	Timezone          *string `json:"timezone"`
	StoreWindowTitles *bool   `json:"storeWindowTitles"`
	RetentionDays     *int    `json:"retentionDays"`
	// Confirm agrees to the loss of events that a shorter retention brings.
	Confirm bool `json:"confirm"`
}

// UpdateOrganization stores settings that have been validated.
func (s *Store) UpdateOrganization(ctx context.Context, scope *Scope, in OrganizationSettings) (o Organization, err error) {
	err = s.change(ctx, scope, guardRetention(scope.Org.Num, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		o, err = pg.OneRow[Organization](ctx, tx, errNoOrganization, lockOrganizationSQL, scope.Org.ID)
		if err != nil {
			return audit.Action{}, err
		}
		e := edits{}
		edit(e, "name", &o.Name, in.Name)
		edit(e, "timezone", &o.Timezone, in.Timezone)
		edit(e, "storeWindowTitles", &o.StoreWindowTitles, in.StoreWindowTitles)
		edit(e, "retentionDays", &o.RetentionDays, in.RetentionDays)
		if len(e) == 0 {
			return audit.Action{}, nil
		}
		if most := o.MaxRetentionDays; e["retentionDays"] != "" && most != nil && int64(o.RetentionDays) > *most {
			return audit.Action{}, pg.PlanLimit{What: "retentionDays", Most: *most, Plan: o.EffectivePlanName}.Refusal()
		}
		if e["timezone"] != "" {
			if err := requestRebuild(ctx, tx, o.Num, 0); err != nil {
				return audit.Action{}, err
			}
		}
		_, err = tx.Exec(ctx, `UPDATE organizations SET name = $2, timezone = $3, store_window_titles = $4, retention_days = $5 WHERE num = $1`,
			o.Num, o.Name, o.Timezone, o.StoreWindowTitles, o.RetentionDays)
		if err != nil {
			return audit.Action{}, err
		}
		o, err = pg.OneRow[Organization](ctx, tx, errNoOrganization, organizationByIDSQL, o.ID)
		return e.action("organization", o.ID), err
	}))
	return o, err
}
