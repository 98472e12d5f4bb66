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
		Path:       "/settings/catalog",
		Title:      "AI catalog",
		Group:      "Data",
		permission: tenant.ManageCatalog,
		list:       (*settingsRequest).listCatalog,
		item:       (*settingsRequest).showTool,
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
	catalog.Approved:   {Badge: badge{Text: "Approved", Tone: "good"}},
	catalog.Unapproved: {Badge: badge{Text: "Not approved", Tone: "bad"}},
}

func (r *settingsRequest) listCatalog() (*view, error) {
	c, err := r.admin.Catalog(r.ctx, r.scope, paging.Page{})
	if err != nil {
		return nil, err
	}
	t := &table{Columns: []string{"Tool", "Approval", "Seats"}, Empty: "No tool matches."}
	// Those that the organization has touched come before the long built-in list.
	untouched := func(e catalog.Entry) int {
		if e.Builtin && !e.Overridden && !e.Disabled && e.Approved == catalog.Undecided && e.Seats == nil {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(c.Items, func(a, b catalog.Entry) int { return untouched(a) - untouched(b) })
	search := strings.ToLower(r.parameter("q"))
	approval := catalog.Approval(r.parameter("approved"))
	for _, e := range c.Items {
		names := strings.Join(slices.Concat([]string{e.Name, e.Vendor, e.Category}, e.Domains, e.Applications), "\n")
		if strings.Contains(strings.ToLower(names), search) && (approval == "" || approval == e.Approved) {
			t.add(r.toolCell(e), approvalCells[e.Approved], seatsCell(e))
		}
	}
	history := r.historySection(c.Relabelling, "All history is labelled by this catalog.", "Relabelling")
	filter := r.filter(
		field{Name: "q", Label: "Name, domain or application", Type: "search"},
		selectField("approved", "Approval", "", append(anyOf(), approvalChoices...)...),
	)
	return &view{
		Intro:    "Which sites and applications count as AI tools, which are approved, and what their seats cost.",
		Add:      &navLink{Label: "Add a tool", URL: r.itemURL(newID)},
		Sections: []section{history, {Table: t, Filter: filter}},
	}, nil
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
		c.Badge = badge{Text: "Not counted", Tone: "warn"}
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
		c.Note = "at " + dollars(query.Nanos(math.Round(*e.SeatPrice*dollar))) + " a month each"
	}
	return c
}

func toolDefinition(e catalog.Entry) []field {
	return []field{
		nameField(e.Name),
		{Name: "vendor", Label: "Vendor", Value: e.Vendor},
		{Name: "category", Label: "Category", Value: e.Category},
		{
			Name:  "domains",
			Label: "Domains",
			Type:  "textarea",
			Value: strings.Join(e.Domains, "\n"),
			Hint:  "One a line. Each covers its subdomains.",
		},
		{
			Name:  "applications",
			Label: "Applications",
			Type:  "textarea",
			Value: strings.Join(e.Applications, "\n"),
			Hint:  "One a line, with or without .exe or .app.",
		},
	}
}

// toolTerms are the fields for what the organization has decided and bought.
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

func (r *settingsRequest) showTool() (*view, error) {
	if r.id == newID {
		return r.creationView("Add a tool", "Add tool", append(toolDefinition(catalog.Entry{}), toolTerms(catalog.Entry{})...)...), nil
	}
	e, err := r.admin.Tool(r.ctx, r.scope, r.id)
	if err != nil {
		return nil, err
	}
	definition := saveSection(append(toolDefinition(e), checkboxField("counts", "Count its use as AI", "", !e.Disabled))...)
	definition.Title = "Definition"
	definition.Text = "A change relabels history in the background."
	v := view{
		Title: e.Name,
		Intro: "Built in",
		Sections: []section{
			{Title: "Approval and seats", Form: &form{Do: "terms", Submit: "Save", Fields: toolTerms(e)}}, definition,
		},
	}
	if !e.Builtin {
		v.Intro = "Your organization's own"
		v.Sections = append(v.Sections, deleteSection(deletingTool))
	} else if e.Overridden {
		v.Intro = "Built in, and changed by your organization"
		v.Sections = append(v.Sections, section{
			Title: "Reset",
			Text:  resettingTool,
			Form:  &form{Do: "restore", Submit: "Reset…", Danger: true},
		})
	}
	return &v, nil
}

const (
	deletingTool  = "Its domains and applications stop counting as AI, in history too."
	resettingTool = "Sluice's own definition replaces yours. The approval and seats stay."
)

func (r *settingsRequest) readToolDefinition() admin.ToolSettings {
	return admin.ToolSettings{
		Name:     new(r.text("name")),
		Vendor:   new(r.text("vendor")),
		Category: new(r.text("category")),
		Domains:  new(strings.Fields(strings.ReplaceAll(r.text("domains"), ",", " "))),
		// An application's name may hold spaces.
		Applications: new(strings.FieldsFunc(r.text("applications"), func(c rune) bool { return c == '\r' || c == '\n' || c == ',' })),
	}
}

func (r *settingsRequest) readToolTerms(into *admin.ToolSettings) error {
	if approved := r.text("approved"); approved != "" {
		into.Approved = new(catalog.Approval(approved))
	}
	seats, err := r.number("seats")
	if err != nil {
		return err
	}
	into.Seats = admin.Nullable[int64]{Given: true, Value: seats}
	into.SeatPrice.Given = true
	if text := r.text("seatPriceUsd"); text != "" {
		price, err := strconv.ParseFloat(ungrouped(strings.TrimPrefix(text, "$")), 64)
		if err != nil {
			return refusal.BadValue("seatPriceUsd", "%.64q is not an amount like 19.99", text)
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
	in.Seats.Given = in.Seats.Value != nil
	in.SeatPrice.Given = in.SeatPrice.Value != nil
	if *in.Vendor == "" {
		in.Vendor = nil
	}
	if *in.Category == "" {
		in.Category = nil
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
	return question{Title: "Reset " + e.Name + "?", Consequence: resettingTool + " This cannot be undone.", Button: "Reset"}, err
}

func (r *settingsRequest) restoreTool() (flash, error) {
	e, err := r.admin.RestoreTool(r.ctx, r.scope, r.id)
	return flash{Text: e.Name + " is reset.", Next: r.page.Path}, err
}

func (r *settingsRequest) askDeleteTool() (question, error) {
	e, err := r.admin.Tool(r.ctx, r.scope, r.id)
	return question{Title: "Delete " + e.Name + "?", Consequence: deletingTool + " This cannot be undone.", Button: "Delete"}, err
}

func (r *settingsRequest) deleteTool() (flash, error) {
	err := r.admin.DeleteTool(r.ctx, r.scope, r.id)
	return flash{Text: "The tool is deleted.", Next: r.page.Path}, err
}
