package rollup

import (
	"testing"

	"sluice/internal/lib/capped"
)

func TestEveryWayOfFoldingStopsAtTheGreatestSum(t *testing.T) {
	var large Row
	var want Sums
	for i := range want {
		large.Sums[i], want[i] = 1<<63+1, capped.Max
	}
	var one Table
	one.AddRow(&large)
	stored, err := one.Encode(nil)
	if err != nil {
		t.Fatal(err)
	}
	var ofRows, ofStored Table
	var ofEntries Entry
	for range 2 {
		ofRows.AddRow(&large)
		ofEntries.Add(one.Find(""))
		if err := ofStored.AddStored(stored, nil); err != nil {
			t.Fatal(err)
		}
	}
	for name, got := range map[string]*Entry{"rows": ofRows.Find(""), "stored tables": ofStored.Find(""), "entries": &ofEntries} {
		if got.Sums != want {
			t.Errorf("two %s: got %d, want %d", name, got.Sums, want)
		}
	}
}
