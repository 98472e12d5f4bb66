package tenant

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/lib/calendar"
	"sluice/internal/store/pg"
)

// RecentRatesSQL selects the request rates that each collector, a process that takes
// events, last reported. They report each second, so one that has missed two reports has
// stopped or has no requests, and is left out.
const RecentRatesSQL = `SELECT rates FROM collectors WHERE at > now() - interval '2.5 seconds'`

// Allowance is how much of one limit is used. A nil Limit is none.
type Allowance struct {
	Used  int64  `json:"used"`
	Limit *int64 `json:"limit"`
}

// Usage compares what an organization uses with the plan in force.
type Usage struct {
	PlanID   string `json:"planId"`
	PlanName string `json:"planName"`
	// Month is the UTC month of MonthlyEvents, like 2026-03.
	Month         string    `json:"month"`
	Users         Allowance `json:"users"`
	Devices       Allowance `json:"devices"`
	Projects      Allowance `json:"projects"`
	MonthlyEvents Allowance `json:"monthlyEvents"`
	// RequestRate counts the latest second's requests, refused or not.
	RequestRate   Allowance `json:"requestRate"`
	RetentionDays Allowance `json:"retentionDays"`
}

const usageSQL = `
	SELECT p.id, p.name,
	       plan_used(o.num, 'users'), p.max_users,
	       plan_used(o.num, 'devices'), p.max_devices,
	       plan_used(o.num, 'projects'), p.max_projects,
	       coalesce((SELECT events FROM monthly_events WHERE org = o.num AND month = $2), 0), p.max_monthly_events,
	       (SELECT coalesce(round(sum((rates -> o.num::text)::numeric)), 0)::bigint FROM (` + RecentRatesSQL + `) c), p.max_request_rate,
	       least(o.retention_days, p.max_retention_days), p.max_retention_days
	FROM organizations o
	JOIN plans p ON p.id = ` + planInForceSQL + `
	WHERE o.num = $1`

// Usage returns how much of its plan the caller's organization has used. The counts of
// events and requests are about a second old.
func (s *Store) Usage(ctx context.Context, scope *Scope) (Usage, error) {
	month := calendar.MonthOf(time.Now())
	u := Usage{Month: month.Format("2006-01")}
	fields := []any{&u.PlanID, &u.PlanName}
	for _, a := range []*Allowance{&u.Users, &u.Devices, &u.Projects, &u.MonthlyEvents, &u.RequestRate, &u.RetentionDays} {
		fields = append(fields, &a.Used, &a.Limit)
	}
	// Across tenants, because a collector's row holds the rates of all.
	err := s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(usageSQL, scope.Org.Num, month).QueryRow(pg.Scan(fields...))
	})
	return u, pg.Failure("read usage", err)
}
