package aggregator

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"sluice/internal/catalog"
	"sluice/internal/event"
	"sluice/internal/tenant"
)

func TestSummingAsEventsArriveEqualsSummingThemAtOnce(t *testing.T) {
	k := key{org: 1, when: 1_772_495_700} // 23:55 UTC, so that events run past midnight
	byLabel := func(s sliceSums) map[label]figures {
		all := map[label]figures{}
		for _, e := range s.entries {
			all[e.label] = e.figures
		}
		return all
	}
	for seed := range uint64(10) {
		random, org := rand.New(rand.NewPCG(seed, 0)), &tenant.Org{Location: time.UTC, Catalog: catalog.Builtin()}
		r := rebuild{codec: codec{names: newNames()}, orgs: map[uint32]*tenant.Org{1: org}}
		var growing eventSet
		var sent []eventRow
		var before map[label]figures
		contentOf := func(row eventRow) content {
			n := row.id + row.version>>32
			return content{
				kind: event.Type(1 + n%6), device: r.of(fmt.Append(nil, "pc", n%5)), session: r.of(fmt.Append(nil, "s", n%3)),
				domain: r.of([]byte([]string{"", "claude.ai", "example.com"}[n%7%3])),
			}
		}
		for step := range 60 {
			for range random.IntN(40) {
				row := eventRow{offset: random.Uint32N(300) * 1000, id: random.Uint64N(1000), version: random.Uint64N(60_000) << 32}
				if len(sent) > 0 && random.IntN(10) == 0 { // a copy: the same, shorter, or seldom longer
					row = sent[random.IntN(len(sent))]
					row.version = (row.version>>32/(1+random.Uint64N(2)) + random.Uint64N(10)/9) << 32
				}
				sent = append(sent, row)
				growing.add(row, contentOf(row))
			}
			switch r.tools = map[toolQuestion]name{}; step {
			case 40:
				org.Location = time.FixedZone("east", 3600)
			case 50:
				org.Catalog = catalog.Of(nil)
			}
			var whole eventSet
			for _, row := range sent {
				whole.add(row, contentOf(row))
			}
			s := r.sumSet(k, &growing)
			got, want := byLabel(s), byLabel(r.sumSet(k, &whole))
			if !maps.Equal(got, want) {
				t.Fatalf("seed %d, step %d:\ngot  %v\nwant %v", seed, step, got, want)
			}
			for l, f := range got {
				if s.continued && l.session != 0 && f != before[l] && !slices.Contains(s.gained, l.session) {
					t.Fatalf("seed %d, step %d: session %s changed, and would not be rebuilt", seed, step, r.texts[l.session])
				}
			}
			before = got
		}
		if growing.kept.sums == nil {
			t.Fatal("the set never grew large enough to keep its sums")
		}
	}
}
