package tenant

import (
	"context"

	"github.com/maypok86/otter/v2"

	"sluice/internal/catalog"
	"sluice/internal/store/pg"
)

// indexedCatalogs holds catalogs that are ready to match against, by version. A version is
// random and changes with the tools and prices, so an entry is never stale, and all Stores
// can share the cache.
var indexedCatalogs = otter.Must(&otter.Options[string, *catalog.Catalog]{MaximumSize: 5_000})

// attachCatalogs gives each organization the catalog that its version names, or
// a newer one. It asks Postgres only about those that it has not indexed before.
func (s *Store) attachCatalogs(ctx context.Context, orgs map[uint32]*Org, versions map[uint32]string) error {
	var missing []uint32
	for num, o := range orgs {
		if versions[num] == "" {
			o.Catalog = catalog.Builtin()
		} else if indexed, ok := indexedCatalogs.GetIfPresent(versions[num]); ok {
			o.Catalog = indexed
		} else {
			missing = append(missing, num)
		}
	}
	if len(missing) == 0 {
		return nil
	}
	stored, err := s.storedTools(ctx, pg.AllOrgs, missing)
	if err != nil {
		return err
	}
	prices, err := s.storedPrices(ctx, pg.AllOrgs, missing)
	if err != nil {
		return err
	}
	for _, num := range missing {
		orgs[num].Catalog = catalog.Of(catalog.Entries(stored[num])).WithPrices(prices[num])
		indexedCatalogs.Set(versions[num], orgs[num].Catalog)
	}
	return nil
}
