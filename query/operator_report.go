package query

import (
	"context"
	"maps"
	"slices"
	"time"

	"sluice/internal/lib/capped"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/rollup"
	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
	"sluice/internal/tenant"
)

// Report has the figures of every organization, each on its own calendar.
type Report struct {
	Period
	paging.List[OrganizationFigures]
	// Totals and Organizations are those of ReportTotals.
	Totals        Figures `json:"totals"`
	Organizations int     `json:"organizations"`
	// Previous is the period before, if the filter compares.
	Previous *ReportTotals `json:"previous,omitempty"`
}

// ReportTotals are the whole installation's figures for a period.
type ReportTotals struct {
	Period
	Totals Figures `json:"totals"`
	// Organizations is how many have any figure.
	Organizations int `json:"organizations"`

	// byID has each organization's sums, in an entry that is named by its id.
	byID map[string]*rollup.Entry
}

// OrganizationFigures are one organization's figures for a period.
type OrganizationFigures struct {
	OrganizationID string `json:"organizationId"`
	Name           string `json:"name"`
	Figures
	// Previous is for the period before, if the filter compares.
	Previous *Figures `json:"previous,omitempty"`
}

// Report ranks all organizations for the operator, by default by their events.
func (s *Service) Report(ctx context.Context, scope *tenant.Scope, f Filter, r Ranking) (*Report, error) {
	orgs, err := s.store.OrgNames(ctx, scope) // this refuses anyone else
	if err != nil {
		return nil, err
	}
	if f.ProjectID != "" || f.TeamID != "" || f.UserID != "" {
		return nil, refusal.InvalidParameter("the report covers whole organizations; leave out projectId, teamId and userId")
	}
	v := view{rows: warehouse.Scope{Everyone: true}}
	if err := v.setPeriod(f, time.Now().In(scope.Org.Location)); err != nil {
		return nil, err
	}
	o, err := r.order(summary.Events)
	if err != nil {
		return nil, err
	}
	current, previous, err := compared(ctx, v, func(ctx context.Context, v view) (*ReportTotals, error) {
		return s.reportTotals(ctx, v, orgs)
	})
	if err != nil {
		return nil, err
	}
	var findPrevious func(string) *rollup.Entry
	if previous != nil {
		findPrevious = func(id string) *rollup.Entry { return previous.byID[id] }
	}
	ranked, err := o.page(slices.Collect(maps.Values(current.byID)), findPrevious)
	if err != nil {
		return nil, err
	}
	names := make(map[string]string, len(orgs))
	for _, org := range orgs {
		names[org.ID] = org.Name
	}
	report := &Report{Period: v.Period, Totals: current.Totals, Organizations: current.Organizations, Previous: previous}
	report.Items = make([]OrganizationFigures, len(ranked.Items))
	report.NextCursor = ranked.NextCursor
	for i, item := range ranked.Items {
		report.Items[i] = OrganizationFigures{
			OrganizationID: item.Name, Name: names[item.Name], Figures: item.Figures, Previous: item.Previous,
		}
	}
	return report, nil
}

func (s *Service) reportTotals(ctx context.Context, v view, orgs []tenant.OrgName) (*ReportTotals, error) {
	sums, err := s.sum(ctx, sumQuery{view: v, by: rollup.Total, acrossOrgs: true})
	if err != nil {
		return nil, err
	}
	r := &ReportTotals{Period: v.Period, byID: make(map[string]*rollup.Entry, len(orgs))}
	for _, org := range orgs {
		e := sums.total(org.Num, wholePeriod)
		e.Name = org.ID
		r.byID[org.ID] = e
		own, err := figuresOf(e)
		if err != nil {
			return nil, err
		}
		if own != (Figures{}) {
			r.Organizations++
		}
		// A member belongs to one organization, so even the users add up.
		totals := r.Totals.fields()
		for i, value := range own.fields() {
			*totals[i] = capped.Add(*totals[i], *value)
		}
	}
	return r, nil
}
