package simulate

import (
	"bytes"
	"encoding/json"
	"math"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/testbed/ledger"
	"sluice/schemas"
)

var start = time.Date(2026, 12, 31, 23, 30, 0, 0, time.UTC)

func config(n int) Config {
	return Config{Seed: 7, User: Person(n), Name: Computer(n), Persona: Persona(n % int(Personas)),
		Start: start, Session: 20 * time.Minute, AIShare: 0.15}
}

func device(t testing.TB, c Config) *Device {
	t.Helper()
	d, err := NewDevice(c)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func decode(t *testing.T, ndjson []byte) (events []ledger.Event) {
	t.Helper()
	for line := range bytes.Lines(ndjson) {
		var e ledger.Event
		if err := json.Unmarshal(line, &e); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		events = append(events, e)
	}
	return events
}

// catalog returns a function that names the tool of an application or domain.
func catalog(t *testing.T) func(application, domain string) string {
	t.Helper()
	var tools []struct {
		Name                  string
		Domains, Applications []string
	}
	if err := json.Unmarshal(schemas.Catalog, &tools); err != nil {
		t.Fatal(err)
	}
	return func(application, domain string) string {
		application = strings.TrimSuffix(strings.ToLower(application), ".exe")
		covers := func(known string) bool { return domain == known || strings.HasSuffix(domain, "."+known) }
		for _, tool := range tools {
			if slices.Contains(tool.Applications, application) || slices.ContainsFunc(tool.Domains, covers) {
				return tool.Name
			}
		}
		return ""
	}
}

func TestPlacesAreAIExactlyWhenTheCatalogSaysSo(t *testing.T) {
	toolOf := catalog(t)
	for _, persona := range personas {
		for _, p := range persona.places {
			if got := toolOf(p.application, p.domain); got != p.tool {
				t.Errorf("%+v is %q in the catalog", p, got)
			}
		}
	}
}

func TestTotalsAgreeWithTheLedger(t *testing.T) {
	toolOf := catalog(t)
	model := ledger.New(func(e ledger.Event) bool { return toolOf(e.Application, e.Domain) != "" })
	var totals Totals
	for n := range 12 {
		var own Totals
		model.Add(decode(t, device(t, config(n)).Append(nil, 1000, &own))...)
		totals.Add(own)
	}
	want, err := model.Report(ledger.Query{From: "2026-12-31", To: "2027-01-01", Zone: time.UTC})
	if err != nil {
		t.Fatal(err)
	}
	got := ledger.Figures{
		Events: totals.Events, TotalSessions: totals.Sessions, TotalDuration: ledger.Millis(totals.SessionMillis),
		Active: ledger.Millis(totals.ActiveMillis), Idle: ledger.Millis(totals.IdleMillis),
		TotalAIUsage: ledger.Millis(totals.AIMillis), AIRequests: totals.Requests, InputTokens: totals.InputTokens,
		CachedInputTokens: totals.CachedInputTokens, OutputTokens: totals.OutputTokens,
		Cost: ledger.NanoUSD(totals.CostNanoUSD), ActiveUsers: 12, AIUsers: 12,
	}
	if diff := got.Diff(want.Totals); diff != "" {
		t.Error(diff)
	}
}

func TestEventsOfEveryTypeFollowOneAnotherWithRandomUUIDs(t *testing.T) {
	uuid := regexp.MustCompile(`^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$`)
	d := device(t, config(0))
	clock, ids, types := start, map[string]bool{}, map[string]bool{}
	for _, e := range decode(t, d.Append(nil, 2000, new(Totals))) {
		if !e.Timestamp.Equal(clock) || !uuid.MatchString(e.ID) || ids[e.ID] {
			t.Fatalf("got %+v, want a new UUID at %s", e, clock)
		}
		ids[e.ID], types[e.Type] = true, true
		if e.Type != ledger.SessionEnd {
			clock = clock.Add(time.Duration(e.Duration) * time.Millisecond)
		}
	}
	if len(types) != 6 || !d.Clock().Equal(clock) {
		t.Errorf("got types %v and clock %s, want six types and %s", types, d.Clock(), clock)
	}
}

func TestEventsDependOnTheConfigAndNotOnBatching(t *testing.T) {
	var totals Totals
	var pieces []byte
	d := device(t, config(0))
	for tick := range 100 {
		now := start.Add(time.Duration(tick) * 30 * time.Second)
		pieces = d.AppendUntil(pieces, now, &totals)
		if d.Clock().After(now) {
			t.Fatalf("an event ends at %s, after %s", d.Clock(), now)
		}
	}
	if !bytes.Equal(pieces, device(t, config(0)).Append(nil, int(totals.Events), new(Totals))) {
		t.Error("one batch differs from many")
	}
	seed, day := config(0), config(0)
	seed.Seed++
	day.Start = start.AddDate(0, 0, 1)
	for _, c := range []Config{seed, day} {
		if id := decode(t, device(t, c).Append(nil, 1, new(Totals)))[0].ID; bytes.Contains(pieces, []byte(id)) {
			t.Errorf("%+v repeats the id %s", c, id)
		}
	}
}

func TestAFleetSendsTenEventsOf280BytesIn30Seconds(t *testing.T) {
	const devices, ticks = 600, 20
	var totals Totals
	var size int
	for n := range devices {
		size += len(device(t, config(n*8+n%5)).AppendUntil(nil, start.Add(ticks*30*time.Second), &totals))
	}
	rate, mean := float64(totals.Events)/devices/ticks, float64(size)/float64(totals.Events)
	t.Logf("%.2f events in 30 seconds, %.1f bytes each", rate, mean)
	if math.Abs(rate-10) > 0.5 || math.Abs(mean-280) > 10 {
		t.Error("want about 10 events of about 280 bytes")
	}
}

func TestAppendDoesNotAllocate(t *testing.T) {
	d, buf := device(t, config(0)), make([]byte, 0, 1<<20)
	var totals Totals
	if got := testing.AllocsPerRun(5, func() { d.Append(buf, 2000, &totals) }); got != 0 {
		t.Errorf("got %g allocations, want none", got)
	}
}

func TestAHundredThousandDistinctDevicesFitIn30MB(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before, fleet := heap(), make([]*Device, 100_000)
	for n := range fleet {
		fleet[n] = device(t, config(n))
	}
	used := heap() - before
	t.Logf("%d bytes", used)
	users, names := map[string]bool{}, map[string]bool{}
	for _, d := range fleet {
		users[d.user], names[d.name] = true, true
	}
	if used > 30e6 || len(users) != len(fleet) || len(names) != len(fleet) {
		t.Errorf("got %d users and %d names in %d bytes", len(users), len(names), used)
	}
}

func TestABadConfigIsRefusedByName(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"user":              func(c *Config) { c.User = `CORP\ada` },
		"device name":       func(c *Config) { c.Name = "" },
		"persona":           func(c *Config) { c.Persona = Personas },
		"start":             func(c *Config) { c.Start = time.Time{} },
		"mean event length": func(c *Config) { c.MeanEvent = -time.Second },
		"session length":    func(c *Config) { c.Session = time.Millisecond },
		"AI share":          func(c *Config) { c.AIShare = math.NaN() },
	} {
		c := config(0)
		spoil(&c)
		if _, err := NewDevice(c); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want an error about the %s", err, want)
		}
	}
}

// BenchmarkAppend takes ten events from each device of a fleet in turn.
func BenchmarkAppend(b *testing.B) {
	fleet := make([]*Device, 100_000)
	for n := range fleet {
		fleet[n] = device(b, config(n))
	}
	var totals Totals
	buf := make([]byte, 0, 8<<10)
	b.ReportAllocs()
	for n := 0; b.Loop(); n++ {
		buf = fleet[n%len(fleet)].Append(buf[:0], 10, &totals)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(totals.Events), "ns/event")
}
