package query

import (
	"cmp"
	"context"
	"slices"

	"sluice/internal/lib/paging"
	"sluice/internal/rollup"
	"sluice/internal/summary"
	"sluice/internal/tenant"
)

// TopTools ranks the AI tools in use, by default by AI time.
func (s *Service) TopTools(ctx context.Context, scope *tenant.Scope, f Filter, r Ranking) (*paging.List[NamedFigures], error) {
	return s.rankBy(ctx, scope, f, r, rollup.Tool, anonymous, summary.AITime)
}

// Applications ranks them, by default by active time. Activity that names none is "unknown".
func (s *Service) Applications(ctx context.Context, scope *tenant.Scope, f Filter, r Ranking) (*paging.List[NamedFigures], error) {
	return s.rankBy(ctx, scope, f, r, rollup.Application, personal, summary.ActiveTime)
}

// Domains ranks them, by default by active time.
func (s *Service) Domains(ctx context.Context, scope *tenant.Scope, f Filter, r Ranking) (*paging.List[NamedFigures], error) {
	return s.rankBy(ctx, scope, f, r, rollup.Domain, personal, summary.ActiveTime)
}

// Models ranks them, by default by cost. A call that names none is "unknown".
func (s *Service) Models(ctx context.Context, scope *tenant.Scope, f Filter, r Ranking) (*paging.List[NamedFigures], error) {
	return s.rankBy(ctx, scope, f, r, rollup.Model, anonymous, summary.Cost)
}

func (s *Service) rankBy(
	ctx context.Context, scope *tenant.Scope, f Filter, r Ranking, by rollup.Dimension, d detail, defaultOrder summary.Figure,
) (*paging.List[NamedFigures], error) {
	v, err := s.view(ctx, scope, f, d)
	if err != nil {
		return nil, err
	}
	return s.rank(ctx, sumQuery{view: v, by: by}, r, defaultOrder)
}

// tools lists the AI tools in use, by AI time and then by requests. It stops
// at the first 1,000.
func (s *Service) tools(ctx context.Context, v view) ([]NamedFigures, error) {
	longestPage := Ranking{Page: paging.Page{Limit: paging.MaxLimit}}
	list, err := s.rank(ctx, sumQuery{view: v, by: rollup.Tool}, longestPage, summary.AITime)
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(list.Items, func(a, b NamedFigures) int {
		return cmp.Or(cmp.Compare(b.TotalAIUsage, a.TotalAIUsage), cmp.Compare(b.AIRequests, a.AIRequests))
	})
	return list.Items, nil
}
