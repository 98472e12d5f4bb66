package web

import (
	"context"

	"sluice/query"
)

type modelsReport struct {
	*report
	Summary summary
	List    listing
	Models  []query.NamedFigures
	Lists   []*topList
}

func (s *Site) modelsReport(ctx context.Context, r *report) (m modelsReport, err error) {
	by, err := r.ranking("costUsd")
	if err != nil {
		return m, err
	}
	models, err := s.query.Models(ctx, r.Scope, r.compared(), by)
	if err != nil {
		return m, err
	}
	m = modelsReport{report: r, List: r.listing(by.OrderBy, models.NextCursor), Models: models.Items}
	m.Summary, err = s.summarize(ctx, r, callSpend, callSpend, modelCalls, modelTokens)
	if err != nil || len(m.Models) == 0 {
		return m, err
	}
	m.Summary.Headlines = append(m.Summary.Headlines, headline{
		ID: "unpriced", Label: "Unpriced tokens", Value: compact(r.Totals.UnpricedTokens), Note: "have no cost or price",
	})

	order := "costUsd"
	if r.Totals.Cost == 0 { // all would tie, with those who made no call
		order = "aiRequests"
	}
	tools, err := s.query.TopTools(ctx, r.Scope, r.filter, top(order))
	if err != nil {
		return m, err
	}
	byTool := costList("tools", "Spend by tool", "Tool")
	for _, t := range tools.Items {
		byTool.addCost(t.Name, r.ToolLink(t.Name), t.Figures)
	}
	m.Lists = []*topList{byTool}
	if !r.Scope.ReadsOthers() {
		return m, nil
	}
	users, err := s.query.TopUsers(ctx, r.Scope, r.filter, top(order))
	if err != nil {
		return m, err
	}
	byPerson := costList("people", "Spend by person", "Person")
	byPerson.More = r.Link("/people", "orderBy", order)
	for _, u := range users.Items {
		byPerson.addCost(personName(u.Person), r.PersonLink(u.UserID), u.Figures)
	}
	m.Lists = append(m.Lists, byPerson)
	return m, nil
}

// PriceLink leads to the price of a model with unpriced tokens, if the visitor may set it.
func (m modelsReport) PriceLink(model query.NamedFigures) string {
	if model.UnpricedTokens == 0 || !m.MayEditCatalog() {
		return ""
	}
	return priceURL(model.Name)
}

func (s *Site) topModels(ctx context.Context, r *report) (*topList, error) {
	models, err := s.query.Models(ctx, r.Scope, r.filter, top("costUsd"))
	if err != nil {
		return nil, err
	}
	l := costList("models", "Models", "Model")
	l.More = r.Link("/models", "userId", r.filter.UserID)
	for _, m := range models.Items {
		l.addCost(m.Name, "", m.Figures)
	}
	return l, nil
}

func costList(id, title, heading string) *topList {
	return &topList{ID: id, Title: title, Headings: [3]string{heading, "Spend", "Calls"}, None: "No call to a model in these days."}
}

// addCost leaves out what made no call.
func (l *topList) addCost(name, url string, f query.Figures) {
	if f.Cost > 0 || f.AIRequests > 0 || tokens(f) > 0 {
		l.add(topRow{Name: name, URL: url, Size: uint64(f.Cost), Value: price(f), Other: count(f.AIRequests)})
	}
}
