package query

import (
	"context"
	"fmt"
	"slices"
	"time"

	"sluice/internal/lib/guard"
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
	v, err := s.view(ctx, scope, f, anonymous)
	if err != nil {
		return nil, err
	}
	if f.Fresh {
		return s.dashboard(ctx, v)
	}
	return s.dashboards.get(ctx, v, s.dashboard)
}

func (s *Service) dashboard(ctx context.Context, v view) (*Dashboard, error) {
	d, previous, err := compared(ctx, v, s.days)
	if err != nil {
		return nil, err
	}
	d.Previous = previous
	return d, nil
}

func (s *Service) days(ctx context.Context, v view) (*Dashboard, error) {
	days, err := s.series(ctx, v)
	if err != nil {
		return nil, err
	}
	d := &Dashboard{Period: v.Period, Days: make([]Day, len(days))}
	for i, day := range days {
		d.Days[i].Date = v.From.plus(i)
		if d.Days[i].Figures, err = figuresOf(day); err != nil {
			return nil, err
		}
	}
	d.Totals, err = figuresOf(together(days))
	return d, err
}

// series has an entry for each of the view's days.
func (s *Service) series(ctx context.Context, v view) ([]*rollup.Entry, error) {
	t, err := s.sum(ctx, sum{view: v, by: rollup.Total, perDay: true})
	if err != nil {
		return nil, err
	}
	days := make([]*rollup.Entry, v.days())
	for i := range days {
		days[i] = t.at(v.rows.Org, v.From.number()+uint16(i)).Find("")
	}
	return days, nil
}

func together(entries []*rollup.Entry) *rollup.Entry {
	all := &rollup.Entry{}
	for _, e := range entries {
		all.Add(e)
	}
	return all
}

// view is a Filter that has been checked against its caller's rights.
type view struct {
	Period
	rows warehouse.Scope
	// user is whom the filter names, if anyone.
	user    tenant.Member
	compare bool
}

// detail is how much an answer tells of single people.
type detail int

const (
	// personal answers cover only the people whom the caller may see.
	personal detail = iota
	// anonymous answers cover everyone for a role that may read totals.
	anonymous
)

// view is the one place that decides what a caller may read.
func (s *Service) view(ctx context.Context, scope *tenant.Scope, f Filter, d detail) (v view, err error) {
	v.rows.Org = scope.Org.Num
	// This refuses a key that only sends.
	if v.rows.Everyone, v.rows.Users, err = s.store.Visible(ctx, scope); err != nil {
		return v, err
	}
	if err = v.setPeriod(f, time.Now().In(scope.Org.Location)); err != nil {
		return v, err
	}
	if v.rows.Project, err = s.project(ctx, scope, f.ProjectID); err != nil {
		return v, err
	}
	switch {
	case f.UserID != "":
		if v.user, err = s.store.MemberByID(ctx, scope, f.UserID); err != nil {
			return v, err
		}
		if !v.rows.Everyone && !slices.Contains(v.rows.Users, v.user.Num) {
			return v, forbidden("your role may not read the data of user %s", v.user.ID)
		}
		v.rows.Everyone, v.rows.Users = false, []uint32{v.user.Num}
	case d == anonymous && scope.Kind == tenant.Token && scope.Member.Can(tenant.ReadTotals):
		v.rows.Everyone = true
	}
	if f.TeamID != "" {
		if v.rows.Users, err = s.store.VisibleTeam(ctx, scope, f.TeamID); err != nil {
			return v, err
		}
		// Both filters apply, so a user outside the team has no figures.
		v.rows.Everyone = false
		v.rows.Users = slices.DeleteFunc(v.rows.Users, func(num uint32) bool { return f.UserID != "" && num != v.user.Num })
	}
	return v, nil
}

// project is the one project to read, or 0 for all. A key reads only its own.
func (s *Service) project(ctx context.Context, scope *tenant.Scope, id string) (uint32, error) {
	var only uint32
	if scope.Kind != tenant.Token {
		only = scope.Project
	}
	if id == "" {
		return only, nil
	}
	named, err := s.store.ProjectNum(ctx, scope, id)
	if err == nil && only != 0 && named != only {
		err = forbidden("this key reads only its own project, not projectId %s", id)
	}
	return named, err
}

// sum is a question for the summaries. Settled days are answered from rollups,
// or for some users from user_days, and the rest from daily.
type sum struct {
	view
	by rollup.Dimension
	// perDay keeps the days apart.
	perDay bool
	// tool narrows a sum by UserTool.
	tool string
	// acrossOrgs sums every organization, each apart. It is for Total alone.
	acrossOrgs bool
}

func (s *Service) sum(ctx context.Context, q sum) (tables, error) {
	w := &summing{sum: q, service: s, unsettled: map[uint32][]uint16{}, tables: tables{}}
	// This comes first: a day that was settled then has a rollup at least that new.
	if err := w.findUnsettled(ctx); err != nil {
		return nil, fmt.Errorf("list unsettled days: %w", err)
	}
	reads, ctx := guard.WithContext(ctx)
	if len(w.unsettled) > 0 {
		reads.Go(func() error { return w.addRows(ctx, "daily", isUnsettled) })
	}
	reads.Go(func() error {
		if q.rows.Everyone {
			return w.addRollups(ctx)
		}
		return w.addRows(ctx, "user_days", "NOT "+isUnsettled)
	})
	if err := reads.Wait(); err != nil {
		return nil, fmt.Errorf("sum figures: %w", err)
	}
	return w.tables, nil
}
