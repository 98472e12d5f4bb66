package query

import (
	"context"
	"math"
	"slices"

	"sluice/internal/catalog"
	"sluice/internal/lib/capped"
	"sluice/internal/tenant"
)

// ToolReport sets the use of AI tools beside what the organization decided and pays.
type ToolReport struct {
	Period
	// Items are the tools in use, by AI time, and then those with seats but no use.
	Items []ToolUse `json:"items"`
	// Totals is nil unless some item has SeatUse.
	Totals *SeatUse `json:"totals,omitempty"`
}

// ToolUse is one tool's figures, and what the catalog says of it.
type ToolUse struct {
	Name string `json:"name"`
	Figures
	// ID is the catalog's. It is empty for a tool that only senders name.
	ID       string `json:"id,omitempty"`
	Vendor   string `json:"vendor,omitempty"`
	Category string `json:"category,omitempty"`
	// Approved is yes, no or undecided.
	Approved catalog.Approval `json:"approved"`
	// SeatPrice is for a month. It is nil if unknown, or not for the caller to see.
	SeatPrice *Nanos `json:"seatPriceUsd,omitempty"`
	// SeatUse is nil if no seats are recorded, if the caller may not see them, or
	// if the report covers only part of the organization.
	*SeatUse
}

// SeatUse compares seats with the people who used them in the period.
type SeatUse struct {
	Seats       uint64 `json:"seats"`
	UnusedSeats uint64 `json:"unusedSeats"`
	// The costs are for a month, whatever the period.
	SeatCost   Nanos `json:"seatCostUsd"`
	UnusedCost Nanos `json:"unusedSeatCostUsd"`
}

// ToolReport reports on the tools' use, approval and seats.
func (s *Service) ToolReport(ctx context.Context, scope *tenant.Scope, f Filter) (*ToolReport, error) {
	v, err := s.view(ctx, scope, f, anonymous)
	if err != nil {
		return nil, err
	}
	v.compare = false // the report has no place for the period before
	used, err := s.tools(ctx, v)
	if err != nil {
		return nil, err
	}
	entries, err := s.store.Tools(ctx, scope)
	if err != nil {
		return nil, err
	}
	report := &ToolReport{Period: v.Period, Items: []ToolUse{}}
	// Seats are judged only for the whole organization, since a seat that one team does
	// not use may be in use by another.
	withSeats := v.rows.Everyone && v.rows.Project == 0
	for _, tool := range used {
		e := catalog.Entry{Approved: catalog.Undecided}
		e.Name = tool.Name
		i := slices.IndexFunc(entries, func(e catalog.Entry) bool { return e.Name == tool.Name })
		if i >= 0 {
			e = entries[i]
			entries = slices.Delete(entries, i, i+1)
		}
		report.add(e, tool.Figures, withSeats)
	}
	// The entries that are left are those of tools that nobody used.
	for _, e := range entries {
		if withSeats && e.Seats != nil && *e.Seats > 0 && !e.Disabled {
			report.add(e, Figures{}, withSeats)
		}
	}
	return report, nil
}

func (r *ToolReport) add(e catalog.Entry, f Figures, withSeats bool) {
	const nanosPerCent = 1e7
	use := ToolUse{Name: e.Name, Figures: f, ID: e.ID, Vendor: e.Vendor, Category: e.Category, Approved: e.Approved}
	var price Nanos
	if e.SeatPrice != nil {
		price = Nanos(math.Round(*e.SeatPrice*100)) * nanosPerCent
		use.SeatPrice = &price
	}
	if withSeats && e.Seats != nil && !e.Disabled {
		seats := uint64(*e.Seats)
		unused := seats - min(seats, f.AIUsers)
		use.SeatUse = &SeatUse{
			Seats:       seats,
			UnusedSeats: unused,
			SeatCost:    capped.Mul(Nanos(seats), price),
			UnusedCost:  capped.Mul(Nanos(unused), price),
		}
		if r.Totals == nil {
			r.Totals = &SeatUse{}
		}
		r.Totals.Seats += seats
		r.Totals.UnusedSeats += unused
		r.Totals.SeatCost = capped.Add(r.Totals.SeatCost, use.SeatCost)
		r.Totals.UnusedCost = capped.Add(r.Totals.UnusedCost, use.UnusedCost)
	}
	r.Items = append(r.Items, use)
}
