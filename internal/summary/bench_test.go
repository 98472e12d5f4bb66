package summary

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"sluice/internal/catalog"
	"sluice/internal/event"
)

// BenchmarkSlice rebuilds one user's five minutes: 200 events in 20 applications.
func BenchmarkSlice(b *testing.B) {
	names := NewNames()
	summer := NewSummer(names)
	codec := Codec{Names: names}
	rules := &Rules{Zone: time.UTC, Catalog: catalog.Builtin()}
	random := rand.New(rand.NewPCG(1, 1))
	var set EventSet
	for range 200 {
		set.Add(random.Uint32N(300_000), random.Uint64(), 3000<<32, Content{
			Type: event.Activity, Device: names.Of([]byte("laptop")), Session: names.Of([]byte("s1")),
			Application: names.Of(fmt.Append(nil, "app-", random.IntN(20))),
		})
	}
	var hour Sums
	b.ReportAllocs()
	for b.Loop() {
		value := codec.Encode(summer.Slice(rules, 1_772_442_000, &set).Entries)
		hour.Reset()
		if err := codec.AddTo(&hour, value); err != nil {
			b.Fatal(err)
		}
	}
}
