package admin

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"math/big"
	"regexp"
	"slices"
	"strings"

	"sluice/internal/catalog"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// maxRate is for a million tokens.
const maxRate = 10_000 * catalog.Dollar

// PriceList is an organization's prices, by model.
type PriceList struct {
	paging.List[catalog.ModelPrice]
	Relabelling tenant.Relabelling `json:"relabelling"`
}

// PriceSettings are what may be set of a price. Nil leaves one as it is.
type PriceSettings struct {
	Model  *string `json:"model"`
	Input  *Amount `json:"inputUsdPerMillion"`
	Cached *Amount `json:"cachedInputUsdPerMillion"`
	Output *Amount `json:"outputUsdPerMillion"`
}

// Amount is US dollars as they were written, so that they never pass through a float.
type Amount string

// UnmarshalJSON takes a number, in quotes or not. It leaves the check of any
// other value to its caller, who can name the field.
func (a *Amount) UnmarshalJSON(text []byte) error {
	if json.Unmarshal(text, (*string)(a)) != nil {
		*a = Amount(text)
	}
	return nil
}

// Prices lists them, or with a model just that one's. Without a limit it lists them all.
func (s *Service) Prices(ctx context.Context, scope *tenant.Scope, model string, page paging.Page) (*PriceList, error) {
	prices, err := s.store.Prices(ctx, scope)
	if err != nil {
		return nil, err
	}
	// The cursor is the last model's name, after a prefix that tells it from other lists' cursors.
	const prefix = "model "
	text, err := base64.RawURLEncoding.DecodeString(page.Cursor)
	after, hasPrefix := strings.CutPrefix(string(text), prefix)
	if err != nil || page.Cursor != "" && !hasPrefix {
		return nil, refusal.InvalidParameter("cursor %.64q is not a nextCursor of this list", page.Cursor)
	}
	if page.Limit == 0 {
		page.Limit = len(prices)
	}
	model = catalog.FoldModel(model)
	prices = slices.DeleteFunc(prices, func(p catalog.ModelPrice) bool {
		name := catalog.FoldModel(p.Model)
		return name <= after || model != "" && name != model
	})
	l := &PriceList{List: *paging.NewList(page, prices, func(p catalog.ModelPrice) string {
		return base64.RawURLEncoding.EncodeToString([]byte(prefix + catalog.FoldModel(p.Model)))
	})}
	l.Relabelling, err = s.store.Relabelling(ctx, scope)
	return l, err
}

// Price returns one of Prices.
func (s *Service) Price(ctx context.Context, scope *tenant.Scope, id string) (catalog.ModelPrice, error) {
	return s.store.Price(ctx, scope, id)
}

// CreatePrice gives a model a price. It needs all three rates, as none may be guessed.
func (s *Service) CreatePrice(ctx context.Context, scope *tenant.Scope, in PriceSettings) (p catalog.ModelPrice, err error) {
	if err := scope.Require(tenant.ManageCatalog); err != nil {
		return p, err
	}
	// A rate that is left out becomes an empty one, which apply refuses as missing.
	in.Input = cmp.Or(in.Input, new(Amount))
	in.Cached = cmp.Or(in.Cached, new(Amount))
	in.Output = cmp.Or(in.Output, new(Amount))
	if in.Model == nil {
		return p, refusal.MissingField("model")
	}
	if err := in.apply(&p); err != nil {
		return p, err
	}
	return s.store.CreatePrice(ctx, scope, p)
}

// UpdatePrice changes a price, for all of history.
func (s *Service) UpdatePrice(ctx context.Context, scope *tenant.Scope, id string, in PriceSettings) (catalog.ModelPrice, error) {
	return s.store.UpdatePrice(ctx, scope, id, in.apply)
}

// DeletePrice leaves unpriced the model's requests that reported no cost.
func (s *Service) DeletePrice(ctx context.Context, scope *tenant.Scope, id string) error {
	return s.store.DeletePrice(ctx, scope, id)
}

// apply checks the settings that are given, and writes them to p.
func (in *PriceSettings) apply(p *catalog.ModelPrice) error {
	if err := ifGiven(valid.RequiredText, "model", in.Model); err != nil {
		return err
	}
	setGiven(&p.Model, in.Model)
	if catalog.FoldModel(p.Model) == catalog.Unknown {
		return refusal.BadValue("model", "%q is kept for calls that name no model, which can have no price", p.Model)
	}
	if err := in.Input.readInto(&p.Input, "inputUsdPerMillion"); err != nil {
		return err
	}
	if err := in.Cached.readInto(&p.Cached, "cachedInputUsdPerMillion"); err != nil {
		return err
	}
	return in.Output.readInto(&p.Output, "outputUsdPerMillion")
}

// isDecimal admits no comma: 1,250 may mean either of two prices.
var isDecimal = regexp.MustCompile(`^[+-]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})([eE][+-]?\d{1,3})?$`).MatchString

// readInto sets *rate to the nearest billionth of a dollar, unless a is nil.
func (a *Amount) readInto(rate *catalog.Rate, field string) error {
	if a == nil {
		return nil
	}
	text := strings.TrimSpace(string(*a))
	if text == "" {
		return refusal.MissingField(field)
	}
	number := strings.TrimSpace(strings.TrimPrefix(text, "$"))
	if !isDecimal(number) {
		return refusal.BadValue(field, "%.64q is not an amount like 2.5; use a decimal point and no commas", text)
	}
	// n is exact, and counts billionths of a dollar.
	n, _ := new(big.Rat).SetString(number) // it takes every decimal
	n.Mul(n, big.NewRat(int64(catalog.Dollar), 1))
	switch {
	case n.Sign() < 0 || n.Cmp(big.NewRat(int64(maxRate), 1)) > 0:
		return refusal.BadValue(field, "is %s; it must be from 0 to %s", text, maxRate)
	case n.Sign() > 0 && n.Cmp(big.NewRat(1, 1)) < 0:
		return refusal.BadValue(field, "is %s; the least above 0 is %s", text, catalog.Rate(1))
	}
	n.Add(n, big.NewRat(1, 2)) // so that the division rounds
	*rate = catalog.Rate(new(big.Int).Quo(n.Num(), n.Denom()).Uint64())
	return nil
}
