package tenant

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/paging"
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

// Organization returns the caller's.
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
	err = s.change(ctx, scope, mindingRetention(scope.Org.Num, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		if o, err = pg.OneRow[Organization](ctx, tx, errNoOrganization, lockOrganizationSQL, scope.Org.ID); err != nil {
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

// OrganizationFilter narrows a list of organizations. An empty field matches all.
type OrganizationFilter struct {
	// Search is a part of the name, in any letter case.
	Search, Status, PlanID string
}

// AllOrganizations lists the installation's organizations, oldest first.
func (s *Store) AllOrganizations(ctx context.Context, f OrganizationFilter, page paging.Page) (*paging.List[Organization], error) {
	return pg.ListByAge(ctx, s.DB, pg.AllOrgs, page, func(o Organization) (time.Time, string) { return o.CreatedAt, o.ID }, organizationSQL+`
		WHERE (o.created_at, o.id) > ($1, $2)
		  AND strpos(lower(o.name), lower($4)) > 0 AND $5 IN ('', o.status) AND lower($6) IN ('', o.plan_id::text)
		ORDER BY o.created_at, o.id LIMIT $3`, f.Search, f.Status, f.PlanID)
}

// AnyOrganization finds an organization across tenants, or gives a 404.
func (s *Store) AnyOrganization(ctx context.Context, id string) (Organization, error) {
	return pg.FetchRow[Organization](ctx, s.DB, pg.AllOrgs, errNoOrganization, organizationByIDSQL, pg.UUIDOrNull(id))
}

// Standing is what the operator may change of an organization. Nil leaves a part
// as it is, except that another plan runs from now on and without an end.
type Standing struct {
	Status, PlanID   *string
	StartsAt, EndsAt *time.Time
	// Endless removes the end.
	Endless bool
}

// UpdateStanding changes any organization's status and subscription. It is audited
// in that organization's log too, there without who did it.
func (s *Store) UpdateStanding(ctx context.Context, by *Scope, id string, in Standing) (o Organization, err error) {
	err = s.changeInstallation(ctx, by, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		// A statement that waited for the lock would not see a deletion queued meanwhile.
		if _, err := tx.Exec(ctx, lockOrganizationSQL, pg.UUIDOrNull(id)); err != nil {
			return audit.Action{}, err
		}
		if o, err = pg.OneRow[Organization](ctx, tx, errNoOrganization, organizationByIDSQL, pg.UUIDOrNull(id)); err != nil {
			return audit.Action{}, err
		}
		if o.Deleting {
			return audit.Action{}, errOrganizationDeleting
		}
		e := edits{}
		if edit(e, "status", &o.Status, in.Status); e["status"] == "suspended" {
			if err := refuseOperators(ctx, tx, o.Num); err != nil {
				return audit.Action{}, err
			}
		}
		if err := o.subscribe(ctx, tx, in, e); err != nil || len(e) == 0 {
			return audit.Action{}, err
		}
		_, err = tx.Exec(ctx, `UPDATE organizations SET status = $2, plan_id = $3, plan_starts_at = $4, plan_ends_at = $5 WHERE num = $1`,
			o.Num, o.Status, o.PlanID, o.PlanStartsAt, o.PlanEndsAt)
		if err != nil {
			return audit.Action{}, err
		}
		a := e.action("organization", o.ID)
		if o.Num != by.Org.Num {
			if err := audit.Record(audit.WithAddress(ctx, netip.Addr{}), tx, audit.Actor{Org: o.Num}, a); err != nil {
				return audit.Action{}, err
			}
			a.EntityType = audit.OtherOrganization
		}
		o, err = pg.OneRow[Organization](ctx, tx, errNoOrganization, organizationByIDSQL, o.ID)
		return a, err
	})
	return o, err
}

// refuseOperators gives a 409 if the organization has a SuperAdmin.
func refuseOperators(ctx context.Context, tx pgx.Tx, org uint32) error {
	var found bool
	err := tx.QueryRow(ctx, `
		SELECT EXISTS (
			SELECT FROM members m JOIN roles r ON r.id = m.role_id
			WHERE m.org = $1 AND m.status = 'active' AND $2 = ANY(r.permissions))`, org, ManageInstallation).Scan(&found)
	if err == nil && found {
		return errHasOperator
	}
	return err
}

func (s *Subscription) subscribe(ctx context.Context, tx pgx.Tx, in Standing, e edits) error {
	starts, ends := s.dates()
	if in.PlanID != nil && !strings.EqualFold(*in.PlanID, s.PlanID) {
		err := tx.QueryRow(ctx, `SELECT id, now() FROM plans WHERE id = $1`, pg.UUIDOrNull(*in.PlanID)).Scan(&s.PlanID, &s.PlanStartsAt)
		if errors.Is(err, pgx.ErrNoRows) {
			return errNoPlan
		} else if err != nil {
			return err
		}
		s.PlanEndsAt, e["planId"] = nil, s.PlanID
	}
	if in.StartsAt != nil {
		s.PlanStartsAt = *in.StartsAt
	}
	if in.EndsAt != nil || in.Endless {
		s.PlanEndsAt = in.EndsAt
	}
	newStart, newEnd := s.dates()
	if s.PlanEndsAt != nil && !s.PlanEndsAt.After(s.PlanStartsAt) {
		return refusal.InvalidField("planEndsAt %s is not after planStartsAt %s", newEnd, newStart)
	}
	edit(e, "planStartsAt", &starts, &newStart)
	edit(e, "planEndsAt", &ends, &newEnd)
	return nil
}

func (s *Subscription) dates() (starts, ends string) {
	if ends = "none"; s.PlanEndsAt != nil {
		ends = s.PlanEndsAt.UTC().Format(time.RFC3339Nano)
	}
	return s.PlanStartsAt.UTC().Format(time.RFC3339Nano), ends
}
