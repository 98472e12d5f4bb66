package tenant

import (
	"context"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// Limits are what a plan allows. Nil is no limit.
type Limits struct {
	MaxUsers         *int64 `json:"maxUsers"`
	MaxDevices       *int64 `json:"maxDevices"`
	MaxProjects      *int64 `json:"maxProjects"`
	MaxMonthlyEvents *int64 `json:"maxMonthlyEvents"`
	// MaxRequestRate is in requests a second, to the routes that take events.
	MaxRequestRate   *int64 `json:"maxRequestRate"`
	MaxRetentionDays *int64 `json:"maxRetentionDays"`
}

// Plan is a set of limits to which organizations subscribe.
type Plan struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// IsDefault marks the plan of new organizations, and of those outside their
	// subscription's dates.
	IsDefault bool `json:"isDefault"`
	Limits
	CreatedAt time.Time `json:"createdAt"`
}

const planSQL = `
	SELECT id, name, is_default, max_users, max_devices, max_projects,
	       max_monthly_events, max_request_rate, max_retention_days, created_at
	FROM plans`

var (
	errNoPlan      = refusal.New(refusal.NotFound, "not_found", "there is no plan with that id")
	errDefaultPlan = refusal.New(refusal.Conflict, "default_plan", "this is the default plan; make another the default first")
	errPlanInUse   = refusal.New(refusal.Conflict, "plan_in_use", "organizations subscribe to this plan; move them to another first")
)

// Plans lists the installation's plans, oldest first.
func (s *Store) Plans(ctx context.Context, scope *Scope, page paging.Page) (*paging.List[Plan], error) {
	return pg.ListByAge(ctx, s.DB, scope.reach(), page, func(p Plan) (time.Time, string) { return p.CreatedAt, p.ID },
		planSQL+` WHERE (created_at, id) > ($1, $2) ORDER BY created_at, id LIMIT $3`)
}

// Plan finds a plan by its id.
func (s *Store) Plan(ctx context.Context, scope *Scope, id string) (Plan, error) {
	return pg.FetchRow[Plan](ctx, s.DB, scope.reach(), errNoPlan, planSQL+` WHERE id = $1`, pg.UUIDOrNull(id))
}

// CreatePlan stores a new plan. fill sets its name and its limits, of which it starts
// with none.
func (s *Store) CreatePlan(ctx context.Context, by *Scope, fill func(*Plan)) (p Plan, err error) {
	err = s.changeInstallation(ctx, by, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		if err := tx.QueryRow(ctx, `SELECT gen_random_uuid(), now()`).Scan(&p.ID, &p.CreatedAt); err != nil {
			return audit.Action{}, err
		}
		fill(&p)
		return audit.Action{Name: "plan.create", EntityType: "plan", EntityID: p.ID, Details: p.details()}, p.save(ctx, tx)
	})
	return p, err
}

// UpdatePlan stores a plan as alter changes it.
func (s *Store) UpdatePlan(ctx context.Context, by *Scope, id string, alter func(*Plan)) (p Plan, err error) {
	err = s.changeInstallation(ctx, by, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		p, err = pg.OneRow[Plan](ctx, tx, errNoPlan, planSQL+` WHERE id = $1`, pg.UUIDOrNull(id))
		if err != nil {
			return audit.Action{}, err
		}
		before := p.details()
		wasDefault := p.IsDefault
		alter(&p)
		if wasDefault && !p.IsDefault {
			return audit.Action{}, errDefaultPlan
		}
		e := edits{}
		for name, value := range p.details() {
			edit(e, name, new(before[name]), &value)
		}
		return e.action("plan", p.ID), p.save(ctx, tx)
	})
	return p, err
}

func (p *Plan) save(ctx context.Context, tx pgx.Tx) error {
	if _, err := tx.Exec(ctx, `UPDATE plans SET is_default = false WHERE is_default AND id <> $1 AND $2`, p.ID, p.IsDefault); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `
		INSERT INTO plans (id, name, is_default, max_users, max_devices, max_projects, max_monthly_events, max_request_rate, max_retention_days)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
		ON CONFLICT (id) DO UPDATE SET
			name = $2, is_default = $3, max_users = $4, max_devices = $5, max_projects = $6,
			max_monthly_events = $7, max_request_rate = $8, max_retention_days = $9`,
		p.ID, p.Name, p.IsDefault, p.MaxUsers, p.MaxDevices, p.MaxProjects, p.MaxMonthlyEvents, p.MaxRequestRate, p.MaxRetentionDays)
	if pg.Breaks(err, "plans_name_key") {
		return refusal.New(refusal.Conflict, "name_taken", "there is already a plan named %q", p.Name)
	}
	return err
}

func (p *Plan) details() map[string]string {
	return map[string]string{
		"name":             p.Name,
		"isDefault":        strconv.FormatBool(p.IsDefault),
		"maxUsers":         numberOrNone(p.MaxUsers),
		"maxDevices":       numberOrNone(p.MaxDevices),
		"maxProjects":      numberOrNone(p.MaxProjects),
		"maxMonthlyEvents": numberOrNone(p.MaxMonthlyEvents),
		"maxRequestRate":   numberOrNone(p.MaxRequestRate),
		"maxRetentionDays": numberOrNone(p.MaxRetentionDays),
	}
}

// DeletePlan removes a plan that is not the default, and to which nobody subscribes.
func (s *Store) DeletePlan(ctx context.Context, by *Scope, id string) error {
	return s.changeInstallation(ctx, by, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		p, err := pg.OneRow[Plan](ctx, tx, errNoPlan, planSQL+` WHERE id = $1`, pg.UUIDOrNull(id))
		if err != nil {
			return audit.Action{}, err
		}
		if p.IsDefault {
			return audit.Action{}, errDefaultPlan
		}
		_, err = tx.Exec(ctx, `DELETE FROM plans WHERE id = $1`, p.ID)
		if pg.Breaks(err, "organizations_plan_id_fkey") {
			err = errPlanInUse
		}
		return audit.Action{Name: "plan.delete", EntityType: "plan", EntityID: p.ID, Details: map[string]string{"name": p.Name}}, err
	})
}
