package tenant

import (
	"testing"

	"sluice/internal/catalog"
	"sluice/internal/store/pg"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

func TestEachChangeOfAPriceReachesTheCatalogAndRebuildsHistory(t *testing.T) {
	o, other := newOrg(t, shared()), newOrg(t, shared()).admin
	scope := o.admin
	want := func(step string, cost uint64, rebuilds bool) {
		t.Helper()
		orgs, err := shared().OrgsByNum(t.Context(), []uint32{scope.Org.Num, other.Org.Num})
		testbed.Must(t, err)
		got, ok := orgs[scope.Org.Num].Catalog.Price("big", 3, 2, 4)
		asked := pgtest.Column[int](t, pgtest.Shared, pg.AllOrgs, `DELETE FROM rebuilds WHERE org = $1 RETURNING member`, scope.Org.Num)
		if got != cost || ok != (cost > 0) || (len(asked) > 0) != rebuilds {
			t.Errorf("%s: got the cost %d, %t and the rebuilds %v; want %d and %t", step, got, ok, asked, cost, rebuilds)
		}
		if _, ok := orgs[other.Org.Num].Catalog.Price("big", 3, 2, 4); ok {
			t.Errorf("%s: another organization has the price", step)
		}
	}
	_, err := shared().CreatePrice(t.Context(), other, catalog.ModelPrice{Model: "small"})
	testbed.Must(t, err)
	p := catalog.ModelPrice{Model: "Big", Input: 1e6, Cached: 10e6, Output: 100e6}
	if _, err := shared().CreatePrice(t.Context(), o.ingest, p); pgtest.Code(err) != "forbidden" {
		t.Errorf("a key set a price: got %v", err)
	}
	want("at first", 0, false)
	p, err = shared().CreatePrice(t.Context(), scope, p)
	testbed.Must(t, err)
	want("created", 421, true)
	for _, rebuilds := range []bool{true, false} {
		_, err = shared().UpdatePrice(t.Context(), scope, p.ID, func(p *catalog.ModelPrice) error {
			p.Output = 200e6
			return nil
		})
		testbed.Must(t, err)
		want("updated", 821, rebuilds)
	}
	testbed.Must(t, shared().DeletePrice(t.Context(), scope, p.ID))
	want("deleted", 0, true)
}

func TestPricesAreLimitedInNumber(t *testing.T) {
	scope := newOrg(t, shared()).admin
	pgtest.Exec(t, pgtest.Shared, `
		INSERT INTO prices (org, model, folded, input, cached_input, output)
		SELECT $1, n::text, n::text, 0, 0, 0 FROM generate_series(2, $2::integer) n`, scope.Org.Num, maxPrices)
	for _, c := range []struct{ model, want string }{{"last", ""}, {"LAST", "model_taken"}, {"more", "too_many_prices"}} {
		if _, err := shared().CreatePrice(t.Context(), scope, catalog.ModelPrice{Model: c.model}); pgtest.Code(err) != c.want {
			t.Errorf("%s: got %v, want %q", c.model, err, c.want)
		}
	}
	if got, err := shared().Prices(t.Context(), scope); len(got) != maxPrices {
		t.Errorf("got %d prices, %v; want %d", len(got), err, maxPrices)
	}
}
