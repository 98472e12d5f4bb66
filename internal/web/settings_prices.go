package web

import (
	"log/slog"
	"net/url"
	"strings"

	"sluice/internal/admin"
	"sluice/internal/catalog"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
	"sluice/query"
)

const (
	pricesPath = "/settings/prices"
	// maxOffered is how many unpriced models are listed at a time.
	maxOffered = 20
)

func pricesPage() *settingsPage {
	return &settingsPage{
		Path:       pricesPath,
		Title:      "Model prices",
		Group:      "Data",
		permission: tenant.ManageCatalog,
		list:       (*settingsRequest).listPrices,
		item:       (*settingsRequest).showPrice,
		actions: map[string]action{
			"create": {run: (*settingsRequest).createPrice},
			"save":   {run: (*settingsRequest).savePrice},
			"delete": {ask: (*settingsRequest).askDeletePrice, run: (*settingsRequest).deletePrice},
		},
	}
}

// priceURL is the form for a model's price, or "" if it can have none.
func priceURL(model string) string {
	if catalog.FoldModel(model) == catalog.Unknown {
		return ""
	}
	return withQuery(pricesPath, url.Values{"id": {newID}, "model": {model}})
}

func (r *settingsRequest) listPrices() (*view, error) {
	prices, err := r.admin.Prices(r.ctx, r.scope, "", paging.Page{})
	if err != nil {
		return nil, err
	}
	t := &table{
		Columns: []string{"Model", "Input", "Cached input", "Output"},
		Empty:   "No model has a price yet. Sluice has none built in.",
		Figures: true,
	}
	for _, p := range prices.Items {
		t.add(cell{Text: p.Model, URL: r.itemURL(p.ID)}, rateCell(p.Input), rateCell(p.Cached), rateCell(p.Output))
	}
	sections := []section{
		r.historySection(prices.Relabelling, "All history follows these prices.", "Repricing"),
		{Title: "Prices", Text: "In US dollars for a million tokens.", Table: t},
	}
	if unpriced, ok := r.unpricedSection(prices.Items); ok {
		sections = append(sections, unpriced)
	}
	return &view{
		Intro:    "What a call costs when it reports no cost of its own. Without a price, its tokens are shown as unpriced.",
		Add:      &navLink{Label: "Add a price", URL: r.itemURL(newID)},
		Sections: sections,
	}, nil
}

// rateCell shows the cents, and every further decimal that the rate has.
func rateCell(r catalog.Rate) cell {
	_, decimals, _ := strings.Cut(r.String(), ".")
	for len(decimals) < 2 {
		decimals += "0"
	}
	return textCell("$" + count(uint64(r/catalog.Dollar)) + "." + decimals)
}

// unpricedSection offers the models that need a price. Prices can be set without
// it, so ClickHouse being down does not fail the page.
func (r *settingsRequest) unpricedSection(prices []catalog.ModelPrice) (s section, shown bool) {
	s = section{
		Title: "Seen without a price",
		Text:  "The models with the most unpriced tokens in the last 30 days. Choose one to give it a price.",
	}
	ranking := query.Ranking{OrderBy: "unpricedTokens", Page: paging.Page{Limit: paging.MaxLimit}}
	models, err := r.query.Models(r.ctx, r.scope, query.Filter{}, ranking)
	if err != nil {
		slog.Warn("cannot list the unpriced models", "error", err)
		s.Text = "The models in use cannot be read just now."
		return s, true
	}
	// A model may have a price that its summaries have yet to catch up with.
	priced := map[string]bool{}
	for _, p := range prices {
		priced[catalog.FoldModel(p.Model)] = true
	}
	s.Table = &table{Columns: []string{"Model", "Unpriced tokens"}, Figures: true}
	for _, m := range models.Items {
		link := priceURL(m.Name)
		needsPrice := m.UnpricedTokens > 0 && !priced[catalog.FoldModel(m.Name)]
		if needsPrice && link != "" && len(s.Table.Rows) < maxOffered {
			s.Table.add(cell{Text: m.Name, URL: link}, textCell(compact(m.UnpricedTokens)))
		}
	}
	return s, len(s.Table.Rows) > 0
}

func priceFields(model, input, cached, output string) []field {
	rate := func(name, label, value, hint string) field {
		return field{Name: name, Label: label, Value: value, Hint: "US dollars for a million " + hint, InputMode: "decimal", Required: true}
	}
	return []field{
		{Name: "model", Label: "Model", Value: model, Hint: "Its whole name as calls report it, in any letter case.", Required: true},
		rate("inputUsdPerMillion", "Input", input, "input tokens that were not cached."),
		rate("cachedInputUsdPerMillion", "Cached input", cached, "cached ones. If they cost no less, repeat the input price."),
		rate("outputUsdPerMillion", "Output", output, "output tokens, reasoning included."),
	}
}

func (r *settingsRequest) showPrice() (*view, error) {
	if r.id == newID {
		return r.showNewPrice()
	}
	p, err := r.admin.Price(r.ctx, r.scope, r.id)
	if err != nil {
		return nil, err
	}
	edit := saveSection(priceFields(p.Model, p.Input.String(), p.Cached.String(), p.Output.String())...)
	edit.Text = "A change reprices all history in the background."
	return &view{Title: p.Model, Sections: []section{edit, deleteSection(deletingPrice)}}, nil
}

// showNewPrice leads on to the price of the URL's model, if that has one already.
func (r *settingsRequest) showNewPrice() (*view, error) {
	model := r.parameter("model")
	if model != "" && r.problem == "" {
		found, err := r.admin.Prices(r.ctx, r.scope, model, paging.Page{})
		if err != nil {
			return nil, err
		}
		if len(found.Items) > 0 {
			redirect(r.req, r.itemURL(found.Items[0].ID))
			return nil, nil
		}
	}
	return r.creationView("Add a price", "Add price", priceFields(model, "", "", "")...), nil
}

const deletingPrice = "The model's calls that reported no cost become unpriced, in history too."

func (r *settingsRequest) readPrice() admin.PriceSettings {
	amount := func(name string) *admin.Amount { return new(admin.Amount(r.text(name))) }
	return admin.PriceSettings{
		Model:  new(r.text("model")),
		Input:  amount("inputUsdPerMillion"),
		Cached: amount("cachedInputUsdPerMillion"),
		Output: amount("outputUsdPerMillion"),
	}
}

func (r *settingsRequest) createPrice() (flash, error) {
	p, err := r.admin.CreatePrice(r.ctx, r.scope, r.readPrice())
	return flash{Text: "The price of " + p.Model + " is added.", Next: r.page.Path}, err
}

func (r *settingsRequest) savePrice() (flash, error) {
	p, err := r.admin.UpdatePrice(r.ctx, r.scope, r.id, r.readPrice())
	return flash{Text: "The price of " + p.Model + " is saved.", Next: r.page.Path}, err
}

func (r *settingsRequest) askDeletePrice() (question, error) {
	p, err := r.admin.Price(r.ctx, r.scope, r.id)
	return question{Title: "Delete the price of " + p.Model + "?", Consequence: deletingPrice, Button: "Delete"}, err
}

func (r *settingsRequest) deletePrice() (flash, error) {
	err := r.admin.DeletePrice(r.ctx, r.scope, r.id)
	return flash{Text: "The price is deleted.", Next: r.page.Path}, err
}
