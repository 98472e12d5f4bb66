package web

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"sluice/internal/admin"
	"sluice/internal/catalog"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
	"sluice/query"
)

func catalogPanel() *panel {
	return &panel{
		Path: "/settings/catalog", Title: "AI catalog", Group: "Data", needs: []string{tenant.ManageCatalog},
		list: (*panelVisit).listCatalog, item: (*panelVisit).showTool,
		actions: map[string]panelAction{
			"create":  {run: (*panelVisit).createTool},
			"terms":   {run: (*panelVisit).saveToolTerms},
			"save":    {run: (*panelVisit).defineTool},
			"restore": {ask: (*panelVisit).askRestoreTool, run: (*panelVisit).restoreTool},
			"delete":  {ask: (*panelVisit).askDeleteTool, run: (*panelVisit).deleteTool},
		},
	}
}

var approvalChoices = []entryChoice{
	{Value: string(catalog.Undecided), Label: "Undecided"},
	{Value: string(catalog.Approved), Label: "Approved"},
	{Value: string(catalog.Unapproved), Label: "Not approved"},
}

var approvalCells = map[catalog.Approval]gridCell{
	catalog.Undecided:  {Note: "Undecided"},
	catalog.Approved:   {Badge: mark{"Approved", "good"}},
	catalog.Unapproved: {Badge: mark{"Not approved", "bad"}},
}

func (v *panelVisit) listCatalog() error {
	c, err := v.admin.Catalog(v.ctx, v.scope, paging.Page{})
	if err != nil {
		return err
	}
	g := &grid{Columns: []string{"Tool", "Approval", "Seats"}, Empty: "No tool matches."}
	// Those that the organization has touched come before the long built-in list.
	untouched := func(e catalog.Entry) int {
		if e.Builtin && !e.Overridden && !e.Disabled && e.Approved == catalog.Undecided && e.Seats == nil {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(c.Items, func(a, b catalog.Entry) int { return untouched(a) - untouched(b) })
	search, approval := strings.ToLower(v.parameter("q")), catalog.Approval(v.parameter("approved"))
	for _, e := range c.Items {
		names := strings.Join(slices.Concat([]string{e.Name, e.Vendor, e.Category}, e.Domains, e.Applications), "\n")
		if strings.Contains(strings.ToLower(names), search) && (approval == "" || approval == e.Approved) {
			g.add(v.toolCell(e), approvalCells[e.Approved], seatsCell(e))
		}
	}
	return v.show(sheet{
		Intro: "Which sites and applications count as AI tools, which are approved, and what their seats cost.",
		Add:   &anchor{"Add a tool", v.itemURL(newID)},
		Tiles: []tile{v.historyTile(c.Relabelling, "All history is labelled by this catalog.", "Relabelling"), {Grid: g, Filter: v.filter(
			entry{Name: "q", Label: "Name, domain or application", Type: "search"},
			selectEntry("approved", "Approval", "", append(anyOf(), approvalChoices...)...),
		)}},
	})
}

func (v *panelVisit) toolCell(e catalog.Entry) gridCell {
	const shown = 3
	names := slices.Concat(e.Domains, e.Applications)
	if len(names) > shown {
		names = append(names[:shown], "and "+strconv.Itoa(len(names)-shown)+" more")
	}
	c := gridCell{Text: e.Name, URL: v.itemURL(e.ID), Note: strings.Join(names, ", ")}
	switch {
	case e.Disabled:
		c.Badge = mark{"Not counted", "warn"}
	case !e.Builtin:
		c.Badge.Text = "Yours"
	case e.Overridden:
		c.Badge.Text = "Changed"
	}
	return c
}

func seatsCell(e catalog.Entry) (c gridCell) {
	if e.Seats != nil {
		c.Text = count(uint64(*e.Seats))
	}
	if e.SeatPrice != nil {
		c.Note = "at " + dollars(query.Nanos(math.Round(*e.SeatPrice*1e9))) + " a month each"
	}
	return c
}

func toolDefinition(e catalog.Entry) []entry {
	return []entry{
		nameEntry(e.Name),
		{Name: "vendor", Label: "Vendor", Value: e.Vendor},
		{Name: "category", Label: "Category", Value: e.Category},
		{Name: "domains", Label: "Domains", Type: "textarea", Value: strings.Join(e.Domains, "\n"), Hint: "One a line. Each covers its subdomains."},
		{Name: "applications", Label: "Applications", Type: "textarea", Value: strings.Join(e.Applications, "\n"), Hint: "One a line, with or without .exe or .app."},
	}
}

func toolTerms(e catalog.Entry) []entry {
	price := entry{Name: "seatPriceUsd", Label: "Price of a seat", Hint: "In US dollars a month.", Keyboard: "decimal"}
	if e.SeatPrice != nil {
		price.Value = strconv.FormatFloat(*e.SeatPrice, 'f', 2, 64)
	}
	return []entry{
		selectEntry("approved", "Approval", string(e.Approved), approvalChoices...),
		numberEntry("seats", "Seats", "How many you pay for, so that Sluice can show the unused ones.", e.Seats),
		price,
	}
}

func (v *panelVisit) showTool() error {
	if v.id == newID {
		return v.showNew("Add a tool", "Add tool", append(toolDefinition(catalog.Entry{}), toolTerms(catalog.Entry{})...)...)
	}
	e, err := v.admin.Tool(v.ctx, v.scope, v.id)
	if err != nil {
		return err
	}
	definition := saveTile(append(toolDefinition(e), checkEntry("counts", "Count its use as AI", "", !e.Disabled))...)
	definition.Title, definition.Text = "Definition", "A change relabels history in the background."
	s := sheet{Title: e.Name, Intro: "Built in", Tiles: []tile{
		{Title: "Approval and seats", Form: &entryForm{Do: "terms", Submit: "Save", Fields: toolTerms(e)}}, definition,
	}}
	if !e.Builtin {
		s.Intro, s.Tiles = "Your organization's own", append(s.Tiles, deleteTile(deletingTool))
	} else if e.Overridden {
		s.Intro = "Built in, and changed by your organization"
		s.Tiles = append(s.Tiles, tile{Title: "Reset", Text: resettingTool, Form: &entryForm{Do: "restore", Submit: "Reset…", Danger: true}})
	}
	return v.show(s)
}

const (
	deletingTool  = "Its domains and applications stop counting as AI, in history too."
	resettingTool = "Sluice's own definition replaces yours. The approval and seats stay."
)

func (v *panelVisit) readToolDefinition() admin.ToolSettings {
	return admin.ToolSettings{
		Name: new(v.text("name")), Vendor: new(v.text("vendor")), Category: new(v.text("category")),
		Domains: new(strings.Fields(strings.ReplaceAll(v.text("domains"), ",", " "))),
		// An application's name may hold spaces.
		Applications: new(strings.FieldsFunc(v.text("applications"), func(r rune) bool { return r == '\r' || r == '\n' || r == ',' })),
	}
}

func (v *panelVisit) readToolTerms(into *admin.ToolSettings) (err error) {
	if approved := v.text("approved"); approved != "" {
		into.Approved = new(catalog.Approval(approved))
	}
	into.Seats.Given, into.SeatPrice.Given = true, true
	if into.Seats.Value, err = v.number("seats"); err != nil {
		return err
	}
	if text := v.text("seatPriceUsd"); text != "" {
		price, err := strconv.ParseFloat(ungrouped(strings.TrimPrefix(text, "$")), 64)
		if err != nil {
			return refusal.InvalidField("seatPriceUsd %.64q is not an amount like 19.99", text)
		}
		into.SeatPrice.Value = &price
	}
	return nil
}

func (v *panelVisit) createTool() (receipt, error) {
	in := v.readToolDefinition()
	if err := v.readToolTerms(&in); err != nil {
		return receipt{}, err
	}
	// A built-in tool's name adds to that tool, and a blank must not clear what it has.
	in.Seats.Given, in.SeatPrice.Given = in.Seats.Value != nil, in.SeatPrice.Value != nil
	for _, text := range []**string{&in.Vendor, &in.Category} {
		if **text == "" {
			*text = nil
		}
	}
	if orZero(in.Approved) == catalog.Undecided {
		in.Approved = nil
	}
	e, err := v.admin.CreateTool(v.ctx, v.scope, in)
	r := receipt{Text: e.Name + " is added.", Next: v.panel.Path}
	if e.Builtin {
		r.Text = e.Name + " is built in, so what you gave is added to it."
	}
	return r, err
}

func (v *panelVisit) saveToolTerms() (receipt, error) {
	var in admin.ToolSettings
	if err := v.readToolTerms(&in); err != nil {
		return receipt{}, err
	}
	e, err := v.admin.UpdateTool(v.ctx, v.scope, v.id, in)
	return receipt{Text: e.Name + " is saved.", Next: v.panel.Path}, err
}

func (v *panelVisit) defineTool() (receipt, error) {
	in := v.readToolDefinition()
	in.Disabled = new(!v.checked("counts"))
	e, err := v.admin.UpdateTool(v.ctx, v.scope, v.id, in)
	return receipt{Text: e.Name + " is saved.", Next: v.panel.Path}, err
}

func (v *panelVisit) askRestoreTool() (question, error) {
	e, err := v.admin.Tool(v.ctx, v.scope, v.id)
	return question{"Reset " + e.Name + "?", resettingTool + " This cannot be undone.", "Reset"}, err
}

func (v *panelVisit) restoreTool() (receipt, error) {
	e, err := v.admin.RestoreTool(v.ctx, v.scope, v.id)
	return receipt{Text: e.Name + " is reset.", Next: v.panel.Path}, err
}

func (v *panelVisit) askDeleteTool() (question, error) {
	e, err := v.admin.Tool(v.ctx, v.scope, v.id)
	return question{"Delete " + e.Name + "?", deletingTool + " This cannot be undone.", "Delete"}, err
}

func (v *panelVisit) deleteTool() (receipt, error) {
	return receipt{Text: "The tool is deleted.", Next: v.panel.Path}, v.admin.DeleteTool(v.ctx, v.scope, v.id)
}
