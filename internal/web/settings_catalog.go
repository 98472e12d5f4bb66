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

func catalogPage() *settingsPage {
	return &settingsPage{
		Path: "/settings/catalog", Title: "AI catalog", Group: "Data", needs: []string{tenant.ManageCatalog},
		list: (*settingsRequest).listCatalog, item: (*settingsRequest).showTool,
		actions: map[string]action{
			"create":  {run: (*settingsRequest).createTool},
			"terms":   {run: (*settingsRequest).saveToolTerms},
			"save":    {run: (*settingsRequest).defineTool},
			"restore": {ask: (*settingsRequest).askRestoreTool, run: (*settingsRequest).restoreTool},
			"delete":  {ask: (*settingsRequest).askDeleteTool, run: (*settingsRequest).deleteTool},
		},
	}
}

var approvalChoices = []choice{
	{Value: string(catalog.Undecided), Label: "Undecided"},
	{Value: string(catalog.Approved), Label: "Approved"},
	{Value: string(catalog.Unapproved), Label: "Not approved"},
}

var approvalCells = map[catalog.Approval]cell{
	catalog.Undecided:  {Note: "Undecided"},
	catalog.Approved:   {Badge: badge{"Approved", "good"}},
	catalog.Unapproved: {Badge: badge{"Not approved", "bad"}},
}

func (r *settingsRequest) listCatalog() error {
	c, err := r.admin.Catalog(r.ctx, r.scope, paging.Page{})
	if err != nil {
		return err
	}
	g := &table{Columns: []string{"Tool", "Approval", "Seats"}, Empty: "No tool matches."}
	// Those that the organization has touched come before the long built-in list.
	untouched := func(e catalog.Entry) int {
		if e.Builtin && !e.Overridden && !e.Disabled && e.Approved == catalog.Undecided && e.Seats == nil {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(c.Items, func(a, b catalog.Entry) int { return untouched(a) - untouched(b) })
	search, approval := strings.ToLower(r.parameter("q")), catalog.Approval(r.parameter("approved"))
	for _, e := range c.Items {
		names := strings.Join(slices.Concat([]string{e.Name, e.Vendor, e.Category}, e.Domains, e.Applications), "\n")
		if strings.Contains(strings.ToLower(names), search) && (approval == "" || approval == e.Approved) {
			g.add(r.toolCell(e), approvalCells[e.Approved], seatsCell(e))
		}
	}
	return r.show(view{
		Intro: "Which sites and applications count as AI tools, which are approved, and what their seats cost.",
		Add:   &anchor{"Add a tool", r.itemURL(newID)},
		Sections: []section{r.historySection(c.Relabelling, "All history is labelled by this catalog.", "Relabelling"), {Table: g, Filter: r.filter(
			field{Name: "q", Label: "Name, domain or application", Type: "search"},
			selectField("approved", "Approval", "", append(anyOf(), approvalChoices...)...),
		)}},
	})
}

func (r *settingsRequest) toolCell(e catalog.Entry) cell {
	const shown = 3
	names := slices.Concat(e.Domains, e.Applications)
	if len(names) > shown {
		names = append(names[:shown], "and "+strconv.Itoa(len(names)-shown)+" more")
	}
	c := cell{Text: e.Name, URL: r.itemURL(e.ID), Note: strings.Join(names, ", ")}
	switch {
	case e.Disabled:
		c.Badge = badge{"Not counted", "warn"}
	case !e.Builtin:
		c.Badge.Text = "Yours"
	case e.Overridden:
		c.Badge.Text = "Changed"
	}
	return c
}

func seatsCell(e catalog.Entry) (c cell) {
	if e.Seats != nil {
		c.Text = count(uint64(*e.Seats))
	}
	if e.SeatPrice != nil {
		c.Note = "at " + dollars(query.Nanos(math.Round(*e.SeatPrice*1e9))) + " a month each"
	}
	return c
}

func toolDefinition(e catalog.Entry) []field {
	return []field{
		nameField(e.Name),
		{Name: "vendor", Label: "Vendor", Value: e.Vendor},
		{Name: "category", Label: "Category", Value: e.Category},
		{Name: "domains", Label: "Domains", Type: "textarea", Value: strings.Join(e.Domains, "\n"), Hint: "One a line. Each covers its subdomains."},
		{Name: "applications", Label: "Applications", Type: "textarea", Value: strings.Join(e.Applications, "\n"), Hint: "One a line, with or without .exe or .app."},
	}
}

func toolTerms(e catalog.Entry) []field {
	price := field{Name: "seatPriceUsd", Label: "Price of a seat", Hint: "In US dollars a month.", InputMode: "decimal"}
	if e.SeatPrice != nil {
		price.Value = strconv.FormatFloat(*e.SeatPrice, 'f', 2, 64)
	}
	return []field{
		selectField("approved", "Approval", string(e.Approved), approvalChoices...),
		numberField("seats", "Seats", "How many you pay for, so that Sluice can show the unused ones.", e.Seats),
		price,
	}
}

func (r *settingsRequest) showTool() error {
	if r.id == newID {
		return r.showNew("Add a tool", "Add tool", append(toolDefinition(catalog.Entry{}), toolTerms(catalog.Entry{})...)...)
	}
	e, err := r.admin.Tool(r.ctx, r.scope, r.id)
	if err != nil {
		return err
	}
	definition := saveSection(append(toolDefinition(e), checkboxField("counts", "Count its use as AI", "", !e.Disabled))...)
	definition.Title, definition.Text = "Definition", "A change relabels history in the background."
	s := view{Title: e.Name, Intro: "Built in", Sections: []section{
		{Title: "Approval and seats", Form: &form{Do: "terms", Submit: "Save", Fields: toolTerms(e)}}, definition,
	}}
	if !e.Builtin {
		s.Intro, s.Sections = "Your organization's own", append(s.Sections, deleteSection(deletingTool))
	} else if e.Overridden {
		s.Intro = "Built in, and changed by your organization"
		s.Sections = append(s.Sections, section{Title: "Reset", Text: resettingTool, Form: &form{Do: "restore", Submit: "Reset…", Danger: true}})
	}
	return r.show(s)
}

const (
	deletingTool  = "Its domains and applications stop counting as AI, in history too."
	resettingTool = "Sluice's own definition replaces yours. The approval and seats stay."
)

func (r *settingsRequest) readToolDefinition() admin.ToolSettings {
	return admin.ToolSettings{
		Name: new(r.text("name")), Vendor: new(r.text("vendor")), Category: new(r.text("category")),
		Domains: new(strings.Fields(strings.ReplaceAll(r.text("domains"), ",", " "))),
		// An application's name may hold spaces.
		Applications: new(strings.FieldsFunc(r.text("applications"), func(c rune) bool { return c == '\r' || c == '\n' || c == ',' })),
	}
}

func (r *settingsRequest) readToolTerms(into *admin.ToolSettings) (err error) {
	if approved := r.text("approved"); approved != "" {
		into.Approved = new(catalog.Approval(approved))
	}
	into.Seats.Given, into.SeatPrice.Given = true, true
	if into.Seats.Value, err = r.number("seats"); err != nil {
		return err
	}
	if text := r.text("seatPriceUsd"); text != "" {
		price, err := strconv.ParseFloat(ungrouped(strings.TrimPrefix(text, "$")), 64)
		if err != nil {
			return refusal.InvalidField("seatPriceUsd %.64q is not an amount like 19.99", text)
		}
		into.SeatPrice.Value = &price
	}
	return nil
}

func (r *settingsRequest) createTool() (flash, error) {
	in := r.readToolDefinition()
	if err := r.readToolTerms(&in); err != nil {
		return flash{}, err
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
	e, err := r.admin.CreateTool(r.ctx, r.scope, in)
	message := flash{Text: e.Name + " is added.", Next: r.page.Path}
	if e.Builtin {
		message.Text = e.Name + " is built in, so what you gave is added to it."
	}
	return message, err
}

func (r *settingsRequest) saveToolTerms() (flash, error) {
	var in admin.ToolSettings
	if err := r.readToolTerms(&in); err != nil {
		return flash{}, err
	}
	e, err := r.admin.UpdateTool(r.ctx, r.scope, r.id, in)
	return flash{Text: e.Name + " is saved.", Next: r.page.Path}, err
}

func (r *settingsRequest) defineTool() (flash, error) {
	in := r.readToolDefinition()
	in.Disabled = new(!r.checked("counts"))
	e, err := r.admin.UpdateTool(r.ctx, r.scope, r.id, in)
	return flash{Text: e.Name + " is saved.", Next: r.page.Path}, err
}

func (r *settingsRequest) askRestoreTool() (question, error) {
	e, err := r.admin.Tool(r.ctx, r.scope, r.id)
	return question{"Reset " + e.Name + "?", resettingTool + " This cannot be undone.", "Reset"}, err
}

func (r *settingsRequest) restoreTool() (flash, error) {
	e, err := r.admin.RestoreTool(r.ctx, r.scope, r.id)
	return flash{Text: e.Name + " is reset.", Next: r.page.Path}, err
}

func (r *settingsRequest) askDeleteTool() (question, error) {
	e, err := r.admin.Tool(r.ctx, r.scope, r.id)
	return question{"Delete " + e.Name + "?", deletingTool + " This cannot be undone.", "Delete"}, err
}

func (r *settingsRequest) deleteTool() (flash, error) {
	return flash{Text: "The tool is deleted.", Next: r.page.Path}, r.admin.DeleteTool(r.ctx, r.scope, r.id)
}
