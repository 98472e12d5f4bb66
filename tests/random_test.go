package tests

import (
	"fmt"
	"math/rand/v2"
	"time"

	"sluice/internal/testbed/ledger"
)

// windows are what random activity shows. The first three are AI tools.
var windows = []struct{ application, domain string }{
	{"chrome.exe", "claude.ai"}, {"firefox", "www.perplexity.ai"}, {"ChatGPT.exe", ""},
	{"chrome.exe", "notclaude.ai"}, {"chrome.exe", "github.com"}, {"Code.exe", ""}, {"", ""},
}

func knownAI(e ledger.Event) bool {
	return e.Domain == "claude.ai" || e.Domain == "www.perplexity.ai" || e.Application == "ChatGPT.exe"
}

// generator makes events of every stored type, crowded around the places where
// counting goes wrong: midnights, slice boundaries, shared ids and sessions.
type generator struct {
	*rand.Rand
	start time.Time
	days  int
	users int
	zone  *time.Location
	// recent adds events from the last minutes.
	recent bool
	// prefix keeps the ids of two generators apart.
	prefix string
	made   int
}

func pick[T any](g *generator, values ...T) T { return values[g.IntN(len(values))] }

func user(n int) string { return fmt.Sprintf("user%d@example.com", n) }

func (g *generator) timestamp() time.Time {
	t := g.start.Add(time.Duration(g.Int64N(int64(g.days)*86400_000)) * time.Millisecond)
	jitter := pick(g, 0, 0, -1, 1, -30_000) * int(time.Millisecond)
	switch g.IntN(5) {
	case 2:
		if g.recent { // where the aggregator keeps slices in memory between passes
			return justNow.Add(time.Duration(g.IntN(600_000)) * time.Millisecond)
		}
	case 0:
		y, m, d := t.In(g.zone).Date()
		return time.Date(y, m, d, 0, 0, 0, 0, g.zone).Add(time.Duration(jitter))
	case 1:
		return t.Truncate(5 * time.Minute).Add(time.Duration(jitter))
	}
	return t
}

func (g *generator) duration() ledger.Millis {
	return pick(g, 0, 1, 30*second, 300*second, ledger.Millis(g.IntN(90_000)), ledger.Millis(g.IntN(3600_000)), ledger.Millis(g.IntN(50*3600_000)))
}

func (g *generator) event() ledger.Event {
	g.made++
	e := ledger.Event{
		ID: fmt.Sprintf("%s%d", g.prefix, g.made), UserID: user(g.IntN(g.users)), Timestamp: g.timestamp(),
	}
	if g.IntN(2) == 0 {
		e.ID = fmt.Sprintf("%08x-0000-4000-8000-%012x", g.Uint32(), g.Uint64()>>16)
	}
	g.fill(&e)
	e.Duration = g.duration()
	if e.Type == ledger.SessionStart {
		e.Duration = 0
	}
	return e
}

// fill gives e a new type and content.
func (g *generator) fill(e *ledger.Event) {
	*e = ledger.Event{ID: e.ID, UserID: e.UserID, Timestamp: e.Timestamp, Duration: e.Duration, DeviceID: pick(g, "", "pc", "laptop")}
	e.Type = pick(g, ledger.Activity, ledger.Activity, ledger.Activity, ledger.AIUsage, ledger.Idle,
		ledger.SessionStart, ledger.SessionEnd, ledger.AIRequest)
	if marker := e.Type == ledger.SessionStart || e.Type == ledger.SessionEnd; marker || g.IntN(3) > 0 {
		e.SessionID = fmt.Sprintf("s%d", g.IntN(25))
	}
	switch e.Type {
	case ledger.Activity, ledger.AIUsage:
		w := pick(g, windows...)
		e.Application, e.Domain, e.WindowTitle = w.application, w.domain, pick(g, "", "Inbox", "Résumé\t\"v2\"")
		if e.Type == ledger.AIUsage {
			e.AIApplication = pick(g, "", "Claude", "in-house bot")
		}
	case ledger.SessionEnd:
		e.AIUsageTime = g.duration()
	case ledger.AIRequest:
		e.AIApplication, e.Provider, e.Model = "claude-code", "anthropic", pick(g, "small", "large")
		e.InputTokens, e.OutputTokens, e.Cost = g.Int64N(100_000), g.Int64N(4000), ledger.NanoUSD(pick(g, 0, g.Int64N(2e9)))
		e.CachedInputTokens = g.Int64N(e.InputTokens + 1)
	}
}

// events returns n events, and among them repeats and longer copies. A longer
// copy may be of another type or session, so that the shorter one must vanish
// from wherever it was counted. No two copies have one duration and two contents.
func (g *generator) events(n int) []ledger.Event {
	var all []ledger.Event
	for len(all) < n {
		e := g.event()
		all = append(all, e)
		for g.IntN(3) == 0 {
			if g.IntN(2) != 0 {
				g.lengthen(&e)
			}
			all = append(all, e)
		}
	}
	g.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return all
}

// lengthen makes e a longer copy of itself, perhaps with a new type and content. The
// copy is never a session's start, which has no duration.
func (g *generator) lengthen(e *ledger.Event) {
	e.Duration += 1 + g.duration()
	if g.IntN(2) == 0 {
		g.fill(e)
	}
	for e.Type == ledger.SessionStart {
		g.fill(e)
	}
}

// span covers every day that the events can touch.
func (g *generator) span() (from, to time.Time) {
	if g.recent {
		return g.start.AddDate(0, 0, -15), justNow.AddDate(0, 0, 15)
	}
	return g.start.AddDate(0, 0, -15), g.start.AddDate(0, 0, g.days+15)
}

// newGenerator makes events of three users, on some days from nine.
func newGenerator(stream uint64, zone *time.Location, days int) *generator {
	return &generator{Rand: rand.New(rand.NewPCG(*seed, stream)), zone: zone, users: 3, start: nine, days: days}
}
