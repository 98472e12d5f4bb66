package query

import (
	"cmp"
	"context"
	"slices"

	"sluice/internal/lib/paging"
	"sluice/internal/rollup"
	"sluice/internal/tenant"
)

const maxTools = 1000

// TopTools ranks the AI tools in use, by default by AI time.
func (s *Service) TopTools(ctx context.Context, scope *tenant.Scope, f Filter, r Ranking) (*paging.List[NamedFigures], error) {
	return s.rankBy(ctx, scope, f, r, rollup.Tool, anonymous, "totalAIUsage")
}

// Applications ranks them, by default by active time. Activity that names none is "unknown".
func (s *Service) Applications(ctx context.Context, scope *tenant.Scope, f Filter, r Ranking) (*paging.List[NamedFigures], error) {
	return s.rankBy(ctx, scope, f, r, rollup.Application, personal, "activeSeconds")
}

// Domains ranks them, by default by active time.
func (s *Service) Domains(ctx context.Context, scope *tenant.Scope, f Filter, r Ranking) (*paging.List[NamedFigures], error) {
	return s.rankBy(ctx, scope, f, r, rollup.Domain, personal, "activeSeconds")
}

// Models ranks them, by default by cost. A call that names none is "unknown".
func (s *Service) Models(ctx context.Context, scope *tenant.Scope, f Filter, r Ranking) (*paging.List[NamedFigures], error) {
	return s.rankBy(ctx, scope, f, r, rollup.Model, anonymous, "costUsd")
}

func (s *Service) rankBy(ctx context.Context, scope *tenant.Scope, f Filter, r Ranking, by rollup.Dimension, d detail, fallback string) (*paging.List[NamedFigures], error) {
	v, err := s.view(ctx, scope, f, d)
	if err != nil {
		return nil, err
	}
	return s.rank(ctx, sum{view: v, by: by}, r, fallback)
}

// tools lists the AI tools in use, by AI time and then by requests. It stops
// at the first 1,000.
func (s *Service) tools(ctx context.Context, v view) ([]NamedFigures, error) {
	list, err := s.rank(ctx, sum{view: v, by: rollup.Tool}, Ranking{Page: paging.Page{Limit: maxTools}}, "totalAIUsage")
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(list.Items, func(a, b NamedFigures) int {
		return cmp.Or(cmp.Compare(b.TotalAIUsage, a.TotalAIUsage), cmp.Compare(b.AIRequests, a.AIRequests))
	})
	return list.Items, nil
}
