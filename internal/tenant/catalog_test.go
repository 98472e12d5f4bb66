package tenant

import (
	"testing"

	"sluice/internal/catalog"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

func TestCatalogIsIndexedAgainOnlyWhenWhatMatchesChanges(t *testing.T) {
	scope := newOrg(t, shared()).admin
	after := func(alter func(*catalog.Entry)) *catalog.Catalog {
		t.Helper()
		_, err := shared().UpdateTool(t.Context(), scope, "claude", alter)
		testbed.Must(t, err)
		orgs, err := shared().OrgsByNum(t.Context(), []uint32{scope.Org.Num})
		testbed.Must(t, err)
		return orgs[scope.Org.Num].Catalog
	}
	if after(func(e *catalog.Entry) { e.Approved = catalog.Approved }) != catalog.Builtin() {
		t.Error("an approval made a catalog of its own")
	}
	moved := after(func(e *catalog.Entry) { e.Domains = []string{"claude.example"} })
	if moved.Match("", "claude.example") != "Claude" || moved.Match("", "claude.ai") != "" {
		t.Error("the catalog does not follow the new domains")
	}
	if after(func(e *catalog.Entry) { e.Seats = new(int64(3)) }) != moved {
		t.Error("seats had the catalog indexed again")
	}
}

func TestRelabellingReportsItsProgress(t *testing.T) {
	scope := newOrg(t, shared()).admin
	_, err := shared().UpdateTool(t.Context(), scope, "claude", func(e *catalog.Entry) { e.Disabled = true })
	testbed.Must(t, err)
	pgtest.Exec(t, pgtest.Shared, `UPDATE rebuilds SET before = 1772442000 WHERE org = $1`, scope.Org.Num)
	got, err := shared().Relabelling(t.Context(), scope)
	if err != nil || !got.UnderWay || got.ReachedBack == nil || got.ReachedBack.Unix() != 1772442000 {
		t.Errorf("got %+v, %v; want it under way at 1772442000", got, err)
	}
}
