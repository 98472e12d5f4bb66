package tenant

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"sluice/internal/catalog"
	"sluice/internal/store/pg"
)

// Org is what the pipeline and each request need to know of an organization. Organization
// is the same tenant as the API shows it.
type Org struct {
	// ID is for the API. Num is what ClickHouse stores, and is never reused.
	ID  string
	Num uint32

	Name, Timezone    string
	Location          *time.Location
	StoreWindowTitles bool
	// RetentionDays is the shorter of the organization's setting and its plan's.
	RetentionDays int
	// Raw events before ExpiredBefore, a Unix second, are gone. So the days before
	// FirstOpenDay, counted from 1970, must never be summarized again.
	ExpiredBefore, FirstOpenDay uint32
	Suspended                   bool
	// Sample marks made-up data.
	Sample         bool
	DefaultProject uint32
	// Quota is that of the plan in force.
	Quota Quota
	// Catalog is set only by OrgsByNum, as no credential's look-up needs it.
	Catalog *catalog.Catalog

	// titleless are the projects that do not store window titles.
	titleless []uint32
}

// Quota is what a plan allows an organization to send. A negative limit is none.
type Quota struct {
	Plan                       string
	MonthlyEvents, RequestRate int64
}

// StoresTitles reports whether both the organization and the project keep window titles.
func (o *Org) StoresTitles(project uint32) bool {
	return o.StoreWindowTitles && !slices.Contains(o.titleless, project)
}

// planInForceSQL is the id of the plan that binds organization o at present.
const planInForceSQL = `plan_in_force(o.plan_id, o.plan_starts_at, o.plan_ends_at)`

const orgColumns = `o.id, o.num, o.name, o.timezone, o.store_window_titles, o.status = 'suspended', o.sample, o.expired_before, o.first_open_day,
	(SELECT ROW(p.name, coalesce(p.max_monthly_events, -1), coalesce(p.max_request_rate, -1), least(o.retention_days, p.max_retention_days))
	 FROM plans p WHERE p.id = (SELECT ` + planInForceSQL + `)),
	(SELECT ROW(coalesce(min(p.num) FILTER (WHERE p.is_default), 0), array_agg(p.num ORDER BY p.num) FILTER (WHERE NOT p.store_window_titles))
	 FROM projects p WHERE p.org = o.num)`

func (o *Org) fields() []any {
	return []any{&o.ID, &o.Num, &o.Name, &o.Timezone, &o.StoreWindowTitles, &o.Suspended, &o.Sample, &o.ExpiredBefore, &o.FirstOpenDay,
		pgtype.CompositeFields{&o.Quota.Plan, &o.Quota.MonthlyEvents, &o.Quota.RequestRate, &o.RetentionDays},
		pgtype.CompositeFields{&o.DefaultProject, &o.titleless}}
}

func (o *Org) loadLocation() (err error) {
	o.Location, err = Location(o.Timezone)
	return err
}

// OrgsByNum finds organizations across tenants. Unknown numbers are left out.
func (s *Store) OrgsByNum(ctx context.Context, nums []uint32) (map[uint32]*Org, error) {
	var orgs []*Org
	versions := map[uint32]string{}
	err := s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`
			SELECT `+orgColumns+`, coalesce((SELECT c.version::text FROM catalogs c WHERE c.org = o.num), '')
			FROM organizations o WHERE o.num = ANY($1::bigint[])`, nums).
			Query(pg.Collect(&orgs, func(row pgx.CollectableRow) (*Org, error) {
				o := new(Org)
				var version string
				if err := row.Scan(append(o.fields(), &version)...); err != nil {
					return nil, err
				}
				versions[o.Num] = version
				return o, o.loadLocation()
			}))
	})
	if err != nil {
		return nil, fmt.Errorf("look up organizations: %w", err)
	}
	found := make(map[uint32]*Org, len(orgs))
	for _, o := range orgs {
		found[o.Num] = o
	}
	return found, s.attachCatalogs(ctx, found, versions)
}
