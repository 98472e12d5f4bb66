package tenant

import (
	"context"

	"sluice/internal/audit"
	"sluice/internal/catalog"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// maxPrices bounds an organization's prices, which are loaded whole with its catalog.
const maxPrices = 1000

const (
	priceColumns = `id::text, model, input, cached_input, output`
	priceSQL     = `SELECT ` + priceColumns + ` FROM prices WHERE org = $1 AND id = $2`
)

func (s *Store) storedPrices(ctx context.Context, r pg.Reach, orgs []uint32) (map[uint32][]catalog.ModelPrice, error) {
	type row struct {
		Org uint32
		catalog.ModelPrice
	}
	rows, err := pg.FetchRows[row](ctx, s.DB, r, `SELECT org, `+priceColumns+` FROM prices WHERE org = ANY($1::bigint[]) ORDER BY org, folded`, orgs)
	stored := map[uint32][]catalog.ModelPrice{}
	for _, p := range rows {
		stored[p.Org] = append(stored[p.Org], p.ModelPrice)
	}
	return stored, err
}

// Prices lists the organization's prices, in the order of their models' folded names.
func (s *Store) Prices(ctx context.Context, scope *Scope) ([]catalog.ModelPrice, error) {
	if err := scope.Require(ManageCatalog); err != nil {
		return nil, err
	}
	stored, err := s.storedPrices(ctx, scope.reach(), []uint32{scope.Org.Num})
	return stored[scope.Org.Num], err
}

// Price finds one of Prices. Any other id is not found.
func (s *Store) Price(ctx context.Context, scope *Scope, id string) (catalog.ModelPrice, error) {
	if err := scope.Require(ManageCatalog); err != nil {
		return catalog.ModelPrice{}, err
	}
	return pg.FetchRow[catalog.ModelPrice](ctx, s.DB, scope.reach(), notFound("price"), priceSQL, scope.Org.Num, pg.UUIDOrNull(id))
}

// changePrices has history repriced, unless run returns no action.
func (s *Store) changePrices(ctx context.Context, scope *Scope, run func(context.Context, catalogChange) (audit.Action, error)) error {
	if err := scope.Require(ManageCatalog); err != nil {
		return err
	}
	return s.changeCatalog(ctx, scope, func(ctx context.Context, c catalogChange) (audit.Action, error) {
		a, err := run(ctx, c)
		if err != nil || a.Name == "" {
			return a, err
		}
		return a, c.relabel(ctx)
	})
}

// CreatePrice stores the price of a model that has none, and gives it an ID.
func (s *Store) CreatePrice(ctx context.Context, scope *Scope, p catalog.ModelPrice) (catalog.ModelPrice, error) {
	err := s.changePrices(ctx, scope, func(ctx context.Context, c catalogChange) (audit.Action, error) {
		var others int
		err := c.QueryRow(ctx, `
			INSERT INTO prices (org, model, folded, input, cached_input, output) VALUES ($1, $2, $3, $4, $5, $6)
			RETURNING id::text, (SELECT count(*) FROM prices WHERE org = $1)`,
			c.org, p.Model, catalog.FoldModel(p.Model), int64(p.Input), int64(p.Cached), int64(p.Output)).Scan(&p.ID, &others)
		if others >= maxPrices {
			return audit.Action{}, refusal.New(refusal.Conflict, "too_many_prices",
				"this organization has %d prices, which is the limit; delete one first", others)
		}
		return priceAction("price.create", p), modelTaken(err, p.Model)
	})
	return p, err
}

// UpdatePrice stores a price as alter changes it.
func (s *Store) UpdatePrice(ctx context.Context, scope *Scope, id string, alter func(*catalog.ModelPrice) error) (p catalog.ModelPrice, err error) {
	err = s.changePrices(ctx, scope, func(ctx context.Context, c catalogChange) (audit.Action, error) {
		before, err := pg.OneRow[catalog.ModelPrice](ctx, c, notFound("price"), priceSQL, c.org, pg.UUIDOrNull(id))
		if err != nil {
			return audit.Action{}, err
		}
		p = before
		if err := alter(&p); err != nil || p == before {
			return audit.Action{}, err
		}
		_, err = c.Exec(ctx, `UPDATE prices SET (model, folded, input, cached_input, output) = ($3, $4, $5, $6, $7) WHERE org = $1 AND id = $2`,
			c.org, before.ID, p.Model, catalog.FoldModel(p.Model), int64(p.Input), int64(p.Cached), int64(p.Output))
		return priceAction("price.update", p), modelTaken(err, p.Model)
	})
	return p, err
}

// DeletePrice removes a model's price.
func (s *Store) DeletePrice(ctx context.Context, scope *Scope, id string) error {
	return s.changePrices(ctx, scope, func(ctx context.Context, c catalogChange) (audit.Action, error) {
		p, err := pg.OneRow[catalog.ModelPrice](ctx, c, notFound("price"),
			`DELETE FROM prices WHERE org = $1 AND id = $2 RETURNING `+priceColumns, c.org, pg.UUIDOrNull(id))
		return priceAction("price.delete", p), err
	})
}

func modelTaken(err error, model string) error {
	if pg.Breaks(err, "prices_model") {
		return refusal.OfField(refusal.Conflict, "model_taken", "model", "%q already has a price; change that one", model)
	}
	return err
}

// priceAction records the whole price, as nothing else keeps those that it had before.
func priceAction(name string, p catalog.ModelPrice) audit.Action {
	return audit.Action{Name: name, EntityType: "price", EntityID: p.ID, Details: map[string]string{
		"model": p.Model, "inputUsdPerMillion": p.Input.String(),
		"cachedInputUsdPerMillion": p.Cached.String(), "outputUsdPerMillion": p.Output.String(),
	}}
}
