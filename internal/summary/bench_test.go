package aggregator

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"sluice/internal/catalog"
	"sluice/internal/event"
	"sluice/internal/tenant"
)

// BenchmarkSlice rebuilds one user's five minutes: 200 events in 20 applications.
func BenchmarkSlice(b *testing.B) {
	r := rebuild{
		codec: codec{names: newNames()}, orgs: map[uint32]*tenant.Org{1: {Location: time.UTC, Catalog: catalog.Builtin()}},
		tools: map[toolQuestion]name{},
	}
	random := rand.New(rand.NewPCG(1, 1))
	var set eventSet
	for range 200 {
		set.add(eventRow{offset: random.Uint32N(300_000), id: random.Uint64(), version: 3000 << 32}, content{
			kind: event.Activity, device: r.of([]byte("laptop")), session: r.of([]byte("s1")),
			application: r.of(fmt.Append(nil, "app-", random.IntN(20))),
		})
	}
	b.ReportAllocs()
	for b.Loop() {
		value := r.encode(r.sumSet(key{org: 1, when: 1_772_442_000}, &set).entries)
		r.scratch.reset()
		if err := r.fold(&r.scratch, &fold{closed: value}, nil); err != nil {
			b.Fatal(err)
		}
	}
}
