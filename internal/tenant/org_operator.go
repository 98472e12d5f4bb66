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

// AnyOrganization finds an organization across tenants.
func (s *Store) AnyOrganization(ctx context.Context, id string) (Organization, error) {
	return pg.FetchRow[Organization](ctx, s.DB, pg.AllOrgs, errNoOrganization, organizationByIDSQL, pg.UUIDOrNull(id))
}

// OrgName says which organization has a number.
type OrgName struct {
	Num      uint32
	ID, Name string
}

// OrgNames lists all of the installation's organizations, for its operator.
func (s *Store) OrgNames(ctx context.Context, scope *Scope) ([]OrgName, error) {
	if err := scope.Require(ManageInstallation); err != nil {
		return nil, err
	}
	return pg.FetchRows[OrgName](ctx, s.DB, pg.AllOrgs, `SELECT num, id, name FROM organizations`)
}

// Standing is what the operator may change of an organization: its status and its
// subscription. Nil leaves a part as it is, except that a new plan runs from now on and
// without an end.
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
		// Lock first and read afterwards: a statement that waited for the lock would not
		// see a deletion that was queued meanwhile.
		if _, err := tx.Exec(ctx, lockOrganizationSQL, pg.UUIDOrNull(id)); err != nil {
			return audit.Action{}, err
		}
		o, err = pg.OneRow[Organization](ctx, tx, errNoOrganization, organizationByIDSQL, pg.UUIDOrNull(id))
		if err != nil {
			return audit.Action{}, err
		}
		if o.Deleting {
			return audit.Action{}, errOrganizationDeleting
		}
		e := edits{}
		edit(e, "status", &o.Status, in.Status)
		if e["status"] == "suspended" {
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

// refuseOperators refuses to shut down an organization that has a SuperAdmin.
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

// subscribe applies in to the subscription, and notes in e what that changes.
func (s *Subscription) subscribe(ctx context.Context, tx pgx.Tx, in Standing, e edits) error {
	starts, ends := s.dates()
	if in.PlanID != nil && !strings.EqualFold(*in.PlanID, s.PlanID) {
		err := tx.QueryRow(ctx, `SELECT id, now() FROM plans WHERE id = $1`, pg.UUIDOrNull(*in.PlanID)).Scan(&s.PlanID, &s.PlanStartsAt)
		if errors.Is(err, pgx.ErrNoRows) {
			return errNoPlan
		}
		if err != nil {
			return err
		}
		s.PlanEndsAt = nil
		e["planId"] = s.PlanID
	}
	if in.StartsAt != nil {
		s.PlanStartsAt = *in.StartsAt
	}
	if in.EndsAt != nil || in.Endless {
		s.PlanEndsAt = in.EndsAt
	}
	newStart, newEnd := s.dates()
	if s.PlanEndsAt != nil && !s.PlanEndsAt.After(s.PlanStartsAt) {
		return refusal.BadValue("planEndsAt", "%s is not after planStartsAt %s", newEnd, newStart)
	}
	edit(e, "planStartsAt", &starts, &newStart)
	edit(e, "planEndsAt", &ends, &newEnd)
	return nil
}

func (s *Subscription) dates() (starts, ends string) {
	ends = "none"
	if s.PlanEndsAt != nil {
		ends = s.PlanEndsAt.UTC().Format(time.RFC3339Nano)
	}
	return s.PlanStartsAt.UTC().Format(time.RFC3339Nano), ends
}
