package query

import (
	"context"
	"slices"
	"strings"
	"time"

	"sluice/internal/lib/calendar"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// Filter narrows a read. Its fields are as a caller wrote them, and optional.
type Filter struct {
	// From and To are dates in the organization's time zone, both included.
	// To defaults to today, and From to 29 days before To.
	From, To                  string
	ProjectID, TeamID, UserID string
	// Compare is "previous" to add the figures of the equally long period before.
	Compare string
	// Tool narrows TopUsers to the use of one AI tool. Other reads ignore it.
	Tool string
	// Fresh bypasses the cache.
	Fresh bool
}

// view is a Filter that has been checked against its caller's rights.
type view struct {
	Period
	rows warehouse.Scope
	// user is whom the filter names, if anyone.
	user    tenant.Member
	compare bool
}

func (v *view) setPeriod(f Filter, now time.Time) (err error) {
	if v.Period, err = parsePeriod(f.From, f.To, now); err != nil || f.Compare == "" {
		return err
	}
	if v.compare = strings.EqualFold(f.Compare, "previous"); !v.compare {
		return refusal.InvalidParameter("compare %.64q is not previous", f.Compare)
	}
	if from := v.previous().From; from.midnight.Year() < calendar.FirstYear {
		return refusal.InvalidParameter("compare needs a period from %s, before the year %d", from, calendar.FirstYear)
	}
	return nil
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
