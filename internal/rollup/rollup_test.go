package rollup

import (
	"encoding/binary"
	"encoding/hex"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

func TestCoverHoldsEachSettledDayOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		first := rapid.Uint16Range(20_000, 20_200).Draw(t, "first")
		last := first + rapid.Uint16Range(0, 400).Draw(t, "more")
		unsettled := rapid.SliceOfN(rapid.Uint16Range(19_990, 20_610), 0, 6).Draw(t, "unsettled")
		slices.Sort(unsettled)
		longest := rapid.SampledFrom(Lengths[:]).Draw(t, "longest")
		var got, want []uint16
		for _, s := range Cover(first, last, unsettled, longest) {
			if s != SpanOf(s.First, s.Days) || s.Days > longest {
				t.Fatalf("got the span %v", s)
			}
			for i := range uint16(s.Days) {
				got = append(got, s.First+i)
			}
		}
		for day := first; day <= last; day++ {
			if !slices.Contains(unsettled, day) {
				want = append(want, day)
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got days %v, want %v", got, want)
		}
	})
}

func TestCoverPrefersLongSpans(t *testing.T) {
	got, want := Cover(55, 137, []uint16{136}, 64), []Span{{55, 1}, {56, 8}, {64, 64}, {128, 8}, {137, 1}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func packed(users ...uint32) (b []byte) {
	for _, u := range users {
		b = binary.LittleEndian.AppendUint32(b, u)
	}
	return b
}

func TestStoredTablesFoldAsTheirRowsDo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var folded Table
		sums, users := map[string]Sums{}, map[string]map[uint32]bool{}
		for range rapid.IntRange(1, 4).Draw(t, "tables") {
			var table Table
			for range rapid.IntRange(0, 8).Draw(t, "rows") {
				name := rapid.SampledFrom([]string{"", "a", "\x00é", "unwanted"}).Draw(t, "name")
				active := rapid.SliceOfN(rapid.Uint32(), 0, 40).Draw(t, "users")
				column := rapid.IntRange(0, len(Sums{})-1).Draw(t, "column")
				row := Row{Name: []byte(name), Active: packed(active...)}
				row.Sums[column] = rapid.Uint64Range(1, 1<<58).Draw(t, "sum")
				table.AddRow(&row)
				if users[name] == nil {
					users[name] = map[uint32]bool{}
				}
				for _, u := range active {
					users[name][u] = true
				}
				sum := sums[name]
				sum[column] += row.Sums[column]
				sums[name] = sum
			}
			stored, err := table.Encode(nil)
			if err == nil {
				err = folded.AddStored(stored, func(name []byte) bool { return string(name) != "unwanted" })
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		delete(sums, "unwanted")
		if len(folded.Entries) != len(sums) {
			t.Fatalf("got %d entries, want %d", len(folded.Entries), len(sums))
		}
		for name, want := range sums {
			e := folded.Find(name)
			if active, err := e.Active.Count(); err != nil || e.Sums != want || int(active) != len(users[name]) {
				t.Fatalf("%q: got %v and %d users, %v; want %v and %d", name, e.Sums, active, err, want, len(users[name]))
			}
		}
	})
}

// The value is as the release wrote it. Users have such values on disk, so never change it to make the test pass.
func TestStoredRollupsKeepTheirBytes(t *testing.T) {
	const frozen = "01" +
		"06436c61756465ff1f0102030405060708090a0bac023c3a300000020000000000010001000000180000001c00000001000200701105" +
		"0008090000"
	claude := Sums{
		summary.Sessions: 1, summary.SessionTime: 2, summary.ActiveTime: 3, summary.IdleTime: 4,
		summary.AITime: 5, summary.Requests: 6, summary.InputTokens: 7, summary.CachedTokens: 8,
		summary.OutputTokens: 9, summary.Cost: 10, summary.UnpricedTokens: 11, summary.Events: 300,
	}
	var table Table
	table.AddRow(&Row{Name: []byte("Claude"), Sums: claude, Active: packed(1, 2, 70000), AI: packed(2)})
	table.AddRow(&Row{Sums: Sums{summary.IdleTime: 9}})
	stored, err := table.Encode(nil)
	if err != nil || hex.EncodeToString(stored) != frozen {
		t.Fatalf("encoded %x, %v\nwant    %s", stored, err, frozen)
	}

	var read Table
	if err := read.AddStored(stored, nil); err != nil {
		t.Fatal(err)
	}
	for f, want := range map[summary.Figure]uint64{summary.Sessions: 1, summary.Events: 300, summary.IsActive: 3, summary.IsAI: 1} {
		if got, err := read.Find("Claude").Value(f); err != nil || got != want {
			t.Errorf("%s: got %d, %v; want %d", f.Name(), got, err, want)
		}
	}
}

func TestStoredDimensionsKeepTheirNumbers(t *testing.T) {
	for number, d := range []Dimension{warehouse.TotalsDimension: Total, Tool, Application, Domain, Model, Device, User, UserTool} {
		if int(d) != number {
			t.Errorf("dimension %d has become %d", number, d)
		}
	}
}

func TestCutOrNewerRollupIsRefused(t *testing.T) {
	var table Table
	table.AddRow(&Row{Name: []byte("name"), Sums: Sums{300}, Active: packed(1, 2, 3), AI: packed(1)})
	stored, err := table.Encode(nil)
	if err != nil {
		t.Fatal(err)
	}
	bad := [][]byte{nil, append([]byte{format + 1}, stored[1:]...)}
	for n := 2; n < len(stored); n++ {
		bad = append(bad, stored[:n])
	}
	for _, value := range bad {
		if new(Table).AddStored(value, nil) == nil {
			t.Errorf("%x was taken", value)
		}
	}
}
