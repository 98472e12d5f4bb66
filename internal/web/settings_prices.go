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

func pricesPanel() *panel {
	return &panel{
		Path: pricesPath, Title: "Model prices", Group: "Data", needs: []string{tenant.ManageCatalog},
		list: (*panelVisit).listPrices, item: (*panelVisit).showPrice,
		actions: map[string]panelAction{
			"create": {run: (*panelVisit).createPrice},
			"save":   {run: (*panelVisit).savePrice},
			"delete": {ask: (*panelVisit).askDeletePrice, run: (*panelVisit).deletePrice},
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

func (v *panelVisit) listPrices() error {
	prices, err := v.admin.Prices(v.ctx, v.scope, "", paging.Page{})
	if err != nil {
		return err
	}
	g := &grid{Columns: []string{"Model", "Input", "Cached input", "Output"}, Empty: "No model has a price yet. Sluice has none built in.", Figures: true}
	for _, p := range prices.Items {
		g.add(gridCell{Text: p.Model, URL: v.itemURL(p.ID)}, rateCell(p.Input), rateCell(p.Cached), rateCell(p.Output))
	}
	tiles := []tile{
		v.historyTile(prices.Relabelling, "All history follows these prices.", "Repricing"),
		{Title: "Prices", Text: "In US dollars for a million tokens.", Grid: g},
	}
	if t, shown := v.unpricedTile(prices.Items); shown {
		tiles = append(tiles, t)
	}
	return v.show(sheet{
		Intro: "What a call costs when it reports no cost of its own. Without a price, its tokens are shown as unpriced.",
		Add:   &anchor{"Add a price", v.itemURL(newID)}, Tiles: tiles,
	})
}

// rateCell shows the cents, and every further decimal that the rate has.
func rateCell(r catalog.Rate) gridCell {
	_, decimals, _ := strings.Cut(r.String(), ".")
	return textCell("$" + count(uint64(r/catalog.Dollar)) + "." + decimals + "00"[min(len(decimals), 2):])
}

// unpricedTile offers the models that want a price. Prices can be set without
// it, so ClickHouse being down does not fail the page.
func (v *panelVisit) unpricedTile(prices []catalog.ModelPrice) (t tile, shown bool) {
	t = tile{Title: "Seen without a price", Text: "The models with the most unpriced tokens in the last 30 days. Choose one to give it a price."}
	models, err := v.query.Models(v.ctx, v.scope, query.Filter{}, query.Ranking{OrderBy: "unpricedTokens", Page: paging.Page{Limit: 1000}})
	if err != nil {
		slog.Warn("cannot list the unpriced models", "error", err)
		t.Text = "The models in use cannot be read just now."
		return t, true
	}
	// A model may have a price that its summaries have yet to catch up with.
	priced := map[string]bool{}
	for _, p := range prices {
		priced[catalog.FoldModel(p.Model)] = true
	}
	t.Grid = &grid{Columns: []string{"Model", "Unpriced tokens"}, Figures: true}
	for _, m := range models.Items {
		if link := priceURL(m.Name); link != "" && m.UnpricedTokens > 0 && !priced[catalog.FoldModel(m.Name)] && len(t.Grid.Rows) < maxOffered {
			t.Grid.add(gridCell{Text: m.Name, URL: link}, textCell(compact(m.UnpricedTokens)))
		}
	}
	return t, len(t.Grid.Rows) > 0
}

func priceEntries(model, input, cached, output string) []entry {
	rate := func(name, label, value, hint string) entry {
		return entry{Name: name, Label: label, Value: value, Hint: "US dollars for a million " + hint, Keyboard: "decimal", Required: true}
	}
	return []entry{
		{Name: "model", Label: "Model", Value: model, Hint: "Its whole name as calls report it, in any letter case.", Required: true},
		rate("inputUsdPerMillion", "Input", input, "input tokens that were not cached."),
		rate("cachedInputUsdPerMillion", "Cached input", cached, "cached ones. If they cost no less, repeat the input price."),
		rate("outputUsdPerMillion", "Output", output, "output tokens, reasoning included."),
	}
}

func (v *panelVisit) showPrice() error {
	if v.id == newID {
		return v.showNewPrice()
	}
	p, err := v.admin.Price(v.ctx, v.scope, v.id)
	if err != nil {
		return err
	}
	form := saveTile(priceEntries(p.Model, p.Input.String(), p.Cached.String(), p.Output.String())...)
	form.Text = "A change reprices all history in the background."
	return v.show(sheet{Title: p.Model, Tiles: []tile{form, deleteTile(deletingPrice)}})
}

// showNewPrice leads on to the price of the URL's model, if that has one already.
func (v *panelVisit) showNewPrice() error {
	model := v.parameter("model")
	if model != "" && v.problem == "" {
		found, err := v.admin.Prices(v.ctx, v.scope, model, paging.Page{})
		if err != nil {
			return err
		}
		if len(found.Items) > 0 {
			redirect(v.req, v.itemURL(found.Items[0].ID))
			return nil
		}
	}
	return v.showNew("Add a price", "Add price", priceEntries(model, "", "", "")...)
}

const deletingPrice = "The model's calls that reported no cost become unpriced, in history too."

func (v *panelVisit) readPrice() admin.PriceSettings {
	amount := func(name string) *admin.Amount { return new(admin.Amount(v.text(name))) }
	return admin.PriceSettings{
		Model: new(v.text("model")),
		Input: amount("inputUsdPerMillion"), Cached: amount("cachedInputUsdPerMillion"), Output: amount("outputUsdPerMillion"),
	}
}

func (v *panelVisit) createPrice() (receipt, error) {
	p, err := v.admin.CreatePrice(v.ctx, v.scope, v.readPrice())
	return receipt{Text: "The price of " + p.Model + " is added.", Next: v.panel.Path}, err
}

func (v *panelVisit) savePrice() (receipt, error) {
	p, err := v.admin.UpdatePrice(v.ctx, v.scope, v.id, v.readPrice())
	return receipt{Text: "The price of " + p.Model + " is saved.", Next: v.panel.Path}, err
}

func (v *panelVisit) askDeletePrice() (question, error) {
	p, err := v.admin.Price(v.ctx, v.scope, v.id)
	return question{"Delete the price of " + p.Model + "?", deletingPrice, "Delete"}, err
}

func (v *panelVisit) deletePrice() (receipt, error) {
	return receipt{Text: "The price is deleted.", Next: v.panel.Path}, v.admin.DeletePrice(v.ctx, v.scope, v.id)
}
