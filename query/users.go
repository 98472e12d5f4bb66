package query

import (
	"context"
	"strings"

	"sluice/internal/lib/guard"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/rollup"
	"sluice/internal/summary"
	"sluice/internal/tenant"
)

// Person names a member.
type Person struct {
	UserID string `json:"userId"`
	Email  string `json:"email"`
	Name   string `json:"name"`
}

func personOf(m tenant.Member) Person { return Person{UserID: m.ID, Email: m.Email, Name: m.Name} }

// UserFigures are one person's figures for a period.
type UserFigures struct {
	Person
	Figures
	// Previous is for the period before, if the filter compares.
	Previous *Figures `json:"previous,omitempty"`
}

// UserDetail is one person's dashboard.
type UserDetail struct {
	Person
	Dashboard
	Tools []NamedFigures `json:"tools"`
	// RecentSessions are the last 20 that began in the period, newest first.
	RecentSessions []Session `json:"recentSessions"`
}

// User reports on the member with that id.
func (s *Service) User(ctx context.Context, scope *tenant.Scope, id string, f Filter) (*UserDetail, error) {
	if id == "" {
		return nil, refusal.InvalidParameter("the user's id is missing")
	}
	if f.UserID != "" && !strings.EqualFold(f.UserID, id) {
		return nil, refusal.InvalidParameter("userId %.64q is not the user in the path; leave it out", f.UserID)
	}
	f.UserID = id
	v, err := s.view(ctx, scope, f, personal)
	if err != nil {
		return nil, err
	}
	u := &UserDetail{Person: personOf(v.user)}
	reads, ctx := guard.WithContext(ctx)
	reads.Go(func() error {
		d, err := s.dashboard(ctx, v)
		if err != nil {
			return err
		}
		u.Dashboard = *d
		return nil
	})
	reads.Go(func() (err error) {
		u.Tools, err = s.tools(ctx, v)
		return err
	})
	reads.Go(func() (err error) {
		u.RecentSessions, err = s.recentSessions(ctx, v)
		return err
	})
	if err := reads.Wait(); err != nil {
		return nil, err
	}
	return u, nil
}

// TopUsers ranks the people who have any figure in the period, by default by the
// duration of their sessions. With f.Tool it ranks their use of that tool, by
// default by AI time. Ties go to the older member.
func (s *Service) TopUsers(ctx context.Context, scope *tenant.Scope, f Filter, r Ranking) (*paging.List[UserFigures], error) {
	v, err := s.view(ctx, scope, f, personal)
	if err != nil {
		return nil, err
	}
	if err := checkLength("tool", f.Tool, maxNameBytes); err != nil {
		return nil, err
	}
	q := sumQuery{view: v, by: rollup.User}
	defaultOrder := summary.SessionTime
	if f.Tool != "" {
		q = sumQuery{view: v, by: rollup.UserTool, tool: f.Tool}
		defaultOrder = summary.AITime
	}
	ranked, err := s.rank(ctx, q, r, defaultOrder)
	if err != nil {
		return nil, err
	}
	users := make([]uint32, len(ranked.Items))
	for i, item := range ranked.Items {
		users[i] = rollup.UserOf(item.Name)
	}
	members, err := s.store.MembersByNum(ctx, scope, users)
	if err != nil {
		return nil, err
	}
	list := &paging.List[UserFigures]{Items: []UserFigures{}, NextCursor: ranked.NextCursor}
	for i, item := range ranked.Items {
		if member, ok := members[users[i]]; ok {
			list.Items = append(list.Items, UserFigures{Person: personOf(member), Figures: item.Figures, Previous: item.Previous})
		}
	}
	return list, nil
}
