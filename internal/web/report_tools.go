package web

import (
	"context"
	"slices"

	"sluice/internal/catalog"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
	"sluice/query"
)

func inUse(t query.ToolUse) bool { return t.Figures != query.Figures{} }

func usedUnapproved(t query.ToolUse) bool { return inUse(t) && t.Approved == catalog.Unapproved }

func seatsOf(t query.ToolUse) query.SeatUse { return orZero(t.SeatUse) }

var (
	mostUnusedCost = greatestFirst("unusedSeatCostUsd", func(t query.ToolUse) uint64 { return uint64(seatsOf(t).UnusedCost) })

	toolOrderings = []ordering[query.ToolUse]{
		greatestFirst("totalAIUsage", func(t query.ToolUse) uint64 { return uint64(t.TotalAIUsage) }),
		alphabetical("name", func(t query.ToolUse) string { return t.Name }),
		greatestFirst("aiUsers", func(t query.ToolUse) uint64 { return t.AIUsers }),
		greatestFirst("costUsd", func(t query.ToolUse) uint64 { return uint64(t.Cost) }),
		greatestFirst("seatCostUsd", func(t query.ToolUse) uint64 { return uint64(seatsOf(t).SeatCost) }),
		greatestFirst("unusedSeats", func(t query.ToolUse) uint64 { return seatsOf(t).UnusedSeats }),
		mostUnusedCost,
	}

	toolSubsets = []subset[query.ToolUse]{
		{name: "all", label: "All", keeps: func(query.ToolUse) bool { return true }},
		{name: "unused", label: "With unused seats", keeps: func(t query.ToolUse) bool { return seatsOf(t).UnusedSeats > 0 }},
		{name: "unapproved", label: "Unapproved", keeps: usedUnapproved},
		{name: "undecided", label: "Not reviewed", keeps: func(t query.ToolUse) bool { return t.Approved == catalog.Undecided }},
	}
)

type toolsReport struct {
	*report
	Headlines []headline
	Tabs      []navLink
	List      listing
	Tools     []query.ToolUse
	// Any is whether any tab has a tool, and Seats whether any tool has seats.
	Any, Seats bool
}

func (s *Site) toolsReport(ctx context.Context, r *report) (t toolsReport, err error) {
	all, err := s.query.ToolReport(ctx, r.Scope, r.filter)
	if err != nil {
		return t, err
	}
	t = toolsReport{report: r, Any: len(all.Items) > 0, Seats: all.Totals != nil}
	t.Tools, t.Tabs, err = chooseSubset(r, all.Items, toolSubsets)
	if err != nil {
		return t, err
	}
	if !t.Seats {
		// Drop "With unused seats", as none recorded is not the same as none unused.
		t.Tabs = slices.Delete(t.Tabs, 1, 2)
	}
	var used, unapproved uint64
	for _, tool := range all.Items {
		if inUse(tool) {
			used++
		}
		if usedUnapproved(tool) {
			unapproved++
		}
	}
	t.Headlines = append([]headline{
		{Label: "Tools in use", ID: "used", Value: count(used), Note: "by " + counted(r.Totals.AIUsers, "person", "people")},
		{Label: "Unapproved", ID: "unapproved", Value: count(unapproved), Note: "in use"},
		callSpend.alone(r.Totals),
	}, seatHeadlines(all.Totals)...)
	t.Tools, t.List, err = sortAndPage(r, t.Tools, toolOrderings)
	return t, err
}

// MayEditCatalog reports whether the visitor may record approval and seats.
func (r *report) MayEditCatalog() bool { return r.Scope.Can(tenant.ManageCatalog) }

// ToolLink leads to those who use a tool. It is empty for a visitor who may not know.
func (r *report) ToolLink(name string) string {
	if !r.Scope.ReadsOthers() {
		return ""
	}
	return r.Link("/tools/people", "name", name)
}

type toolReport struct {
	peopleTable
	Use       query.ToolUse
	Headlines []headline
}

func (s *Site) toolReport(ctx context.Context, r *report) (t toolReport, err error) {
	name := r.Param("name")
	if name == "" {
		return t, refusal.InvalidParameter("name is required: choose a tool on the Tools page")
	}
	if err := valid.OptionalText("name", &name); err != nil {
		return t, err
	}
	all, err := s.query.ToolReport(ctx, r.Scope, r.filter)
	if err != nil {
		return t, err
	}
	if i := slices.IndexFunc(all.Items, func(t query.ToolUse) bool { return t.Name == name }); i >= 0 {
		t.Use = all.Items[i]
	}
	r.Title, r.Subtitle = name, t.Use.Vendor
	t.Headlines = append([]headline{
		{Label: "People", ID: "people", Value: count(t.Use.AIUsers), Note: "of " + count(r.Totals.ActiveUsers) + " active"},
		{
			Label: "AI time",
			ID:    "time",
			Value: duration(t.Use.TotalAIUsage),
			Note:  share(t.Use.TotalAIUsage, r.Totals.TotalAIUsage) + " of all AI time",
		},
		callSpend.alone(t.Use.Figures),
	}, seatHeadlines(t.Use.SeatUse)...)
	t.peopleTable, err = s.rankPeople(ctx, r, name)
	return t, err
}

func (r *report) topTools(tools *query.ToolReport) *topList {
	l := &topList{
		ID:       "tools",
		Title:    "AI tools",
		Headings: [3]string{"Tool", "AI time", "People"},
		More:     r.Link("/tools", "userId", r.filter.UserID),
		None:     "No AI tool was used in these days.",
	}
	if r.ofOnePerson() {
		l.Headings[2] = "Calls"
	}
	for _, t := range tools.Items {
		row := topRow{
			Name:  t.Name,
			URL:   r.ToolLink(t.Name),
			Size:  uint64(t.TotalAIUsage),
			Value: duration(t.TotalAIUsage),
			Other: count(t.AIUsers),
		}
		if r.ofOnePerson() {
			row.Other = count(t.AIRequests)
		}
		if usedUnapproved(t) {
			row.Warning = "Unapproved"
		}
		if inUse(t) {
			l.add(row)
		}
	}
	return l
}

func (r *report) unusedSeats(tools *query.ToolReport) *topList {
	l := &topList{
		ID:       "unused-seats",
		Title:    "Unused seats",
		Headings: [3]string{"Tool", "A month", "Unused"},
		More:     r.Link("/tools", "show", "unused", "orderBy", mostUnusedCost.name),
		None:     "Every seat was used in these days.",
	}
	for _, t := range slices.SortedStableFunc(slices.Values(tools.Items), mostUnusedCost.compare) {
		if seats := seatsOf(t); seats.UnusedSeats > 0 {
			row := topRow{
				Name:  t.Name,
				URL:   r.ToolLink(t.Name),
				Size:  uint64(seats.UnusedCost),
				Value: roundDollars(seats.UnusedCost),
				Other: count(seats.UnusedSeats) + " of " + count(seats.Seats),
			}
			if t.SeatPrice == nil {
				row.Value = "No price"
			}
			l.add(row)
		}
	}
	return l
}
