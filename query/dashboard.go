package query

// This file is the last of the four that follow one event. It reads the table daily, which
// aggregator/rebuild.go wrote, in three steps:
//
//  1. view decides whose rows the caller may see.
//  2. sum adds up those rows of daily, or the rollups that were made from them.
//  3. dashboardOf turns the sums into a Dashboard.
//
// GET /api/admindashboard returns the Dashboard as JSON, and package web calls the same
// method and draws each of its Days as a column of the chart (report_chart.go).
// Trends and rankings take the same first two steps, and differ only in what they sum
// by and how they reply.

import (
	"context"
	"fmt"
	"slices"
	"time"

	"sluice/internal/lib/guard"
	"sluice/internal/lib/refusal"
	"sluice/internal/rollup"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// Dashboard has a row for every day of its period, oldest first.
type Dashboard struct {
	Period
	Days []Day `json:"days"`
	// Totals count each user once, however many days they were there.
	Totals Figures `json:"totals"`
	// Previous is the period before, if the filter compares.
	Previous *Dashboard `json:"previous,omitempty"`
}

// Day is one day's figures.
type Day struct {
	Date Date `json:"date"`
	Figures
}

// Dashboard sums the organization's figures by day. Unless f is Fresh, the answer
// may be a second old and shared with other callers, so it must not be changed.
func (s *Service) Dashboard(ctx context.Context, scope *tenant.Scope, f Filter) (*Dashboard, error) {
	// The caller's rights are checked on every call. Only what follows is cached.
	v, err := s.view(ctx, scope, f, anonymous)
	if err != nil {
		return nil, err
	}
	if f.Fresh {
		return s.dashboard(ctx, v)
	}
	return s.dashboards.get(ctx, v, s.dashboard)
}

// dashboard takes steps 2 and 3 for the view's period, and for the one before if it compares.
func (s *Service) dashboard(ctx context.Context, v view) (*Dashboard, error) {
	current, previous, err := compared(ctx, v, func(ctx context.Context, v view) (*Dashboard, error) {
		days, err := s.sumByDay(ctx, v)
		if err != nil {
			return nil, err
		}
		return dashboardOf(v.Period, days)
	})
	if err != nil {
		return nil, err
	}
	current.Previous = previous
	return current, nil
}

// Step 1: who may see what.

// view is the data that one read covers: a Filter that has been checked against its
// caller's rights.
type view struct {
	Period
	// rows is the organization, the project and the people. ClickHouse applies it to
	// every table of a statement, so even faulty SQL sees no other rows.
	rows warehouse.Scope
	// user is whom the filter names, if anyone.
	user tenant.Member
	// compare asks for the period before as well.
	compare bool
}

// detail is how much an answer tells of single people.
type detail int

const (
	// personal answers name people, or their devices, applications or sites. They cover
	// only the people whom the caller may see.
	personal detail = iota
	// anonymous answers hold only totals. They cover everyone for a role that may read totals.
	anonymous
)

// view is the one place that decides what a caller may read, for routes, pages and exports.
func (s *Service) view(ctx context.Context, scope *tenant.Scope, f Filter, d detail) (view, error) {
	// The organization comes from the credential alone. Within it, a role sees everyone,
	// its teams or only itself. A key that only sends is refused here.
	everyone, users, err := s.store.Visible(ctx, scope)
	if err != nil {
		return view{}, err
	}
	v := view{rows: warehouse.Scope{Org: scope.Org.Num, Everyone: everyone, Users: users}}
	if d == anonymous && f.UserID == "" && scope.ReadsAllTotals() {
		v.rows.Everyone = true
	}

	// The filter can only narrow that.
	if err := v.setPeriod(f, time.Now().In(scope.Org.Location)); err != nil {
		return view{}, err
	}
	v.rows.Project, err = s.project(ctx, scope, f.ProjectID)
	if err != nil {
		return view{}, err
	}
	if f.UserID != "" {
		v.user, err = s.store.MemberByID(ctx, scope, f.UserID)
		if err != nil {
			return view{}, err
		}
		if !everyone && !slices.Contains(users, v.user.Num) {
			return view{}, forbidden("your role may not read the data of user %s", v.user.ID)
		}
		v.rows.Everyone = false
		v.rows.Users = []uint32{v.user.Num}
	}
	if f.TeamID != "" {
		team, err := s.store.VisibleTeam(ctx, scope, f.TeamID)
		if err != nil {
			return view{}, err
		}
		if f.UserID != "" {
			// Both filters apply, so a user outside the team has no figures.
			team = slices.DeleteFunc(team, func(num uint32) bool { return num != v.user.Num })
		}
		v.rows.Everyone = false
		v.rows.Users = team
	}
	return v, nil
}

// project is the one project to read, or 0 for all. A key reads only its own.
func (s *Service) project(ctx context.Context, scope *tenant.Scope, id string) (uint32, error) {
	var own uint32
	if scope.Kind != tenant.Token {
		own = scope.Project
	}
	if id == "" {
		return own, nil
	}
	named, err := s.store.ProjectNum(ctx, scope, id)
	if err != nil {
		return 0, err
	}
	if own != 0 && named != own {
		return 0, forbidden("this key reads only its own project, not projectId %s", id)
	}
	return named, nil
}

func forbidden(format string, args ...any) error {
	return refusal.New(refusal.Forbidden, "forbidden", format, args...)
}

// Step 2: which rows are summed.

// sumByDay returns the view's totals for each of its days. A day without rows has zeros.
func (s *Service) sumByDay(ctx context.Context, v view) ([]*rollup.Entry, error) {
	sums, err := s.sum(ctx, sumQuery{view: v, by: rollup.Total, perDay: true})
	if err != nil {
		return nil, err
	}
	days := make([]*rollup.Entry, v.days())
	for i := range days {
		days[i] = sums.total(v.rows.Org, v.From.plus(i).number())
	}
	return days, nil
}

// sum adds up the rows of daily that lie in a view.
//
// The aggregator writes a row of daily for each user, day and source (events, sessions
// or readings of metrics). A year of those is
// too many to scan for a page, so once a day has stopped changing, the aggregator also
// copies it to two tables that are quicker to read. Such a day is settled, until it
// changes again. Each day is taken from exactly one table, so the result equals a sum
// of daily however far behind the copies are. The statements are in sums.go.
func (s *Service) sum(ctx context.Context, q sumQuery) (tables, error) {
	sum := newSummation(s, q)
	// This comes first: a day that is settled now has copies that are at least this new.
	if err := sum.findUnsettled(ctx); err != nil {
		return nil, fmt.Errorf("list unsettled days: %w", err)
	}
	reads, ctx := guard.WithContext(ctx)
	if len(sum.unsettled) > 0 {
		// Days that are still changing, such as today, come from daily itself.
		reads.Go(func() error { return sum.addRows(ctx, "daily", isUnsettled) })
	}
	if q.rows.Everyone {
		// A rollup holds everyone's figures for 1, 8 or 64 days, already added up.
		reads.Go(func() error { return sum.addRollups(ctx) })
	} else {
		// A person or a team cannot be picked out of a rollup. The table user_days has
		// the rows of daily, sorted by user.
		reads.Go(func() error { return sum.addRows(ctx, "user_days", "NOT "+isUnsettled) })
	}
	if err := reads.Wait(); err != nil {
		return nil, fmt.Errorf("sum figures: %w", err)
	}
	return sum.tables, nil
}

// Step 3: the reply.

// dashboardOf makes the reply from the sums of each of a period's days.
func dashboardOf(p Period, days []*rollup.Entry) (*Dashboard, error) {
	d := &Dashboard{Period: p, Days: make([]Day, len(days))}
	for i, day := range days {
		figures, err := figuresOf(day)
		if err != nil {
			return nil, err
		}
		d.Days[i] = Day{Date: p.From.plus(i), Figures: figures}
	}
	totals, err := totalOf(days)
	if err != nil {
		return nil, err
	}
	d.Totals = totals
	return d, nil
}

// totalOf adds up several days. Each holds the set of its users, not their number, so
// someone who was there on many of the days counts once.
func totalOf(days []*rollup.Entry) (Figures, error) {
	var all rollup.Entry
	for _, day := range days {
		all.Add(day)
	}
	return figuresOf(&all)
}
