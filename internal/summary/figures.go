// Package summary defines Sluice's figures, and holds their arithmetic and their
// encoding. It turns events into sums, adds sums together, and works out sessions.
//
// It does no I/O and reads no clock. The same events give the same sums in any order,
// with any number of copies, and however they are grouped before they are added.
package summary

import "sluice/internal/lib/capped"

// Figure is one of the numbers that Sluice keeps. It indexes Figures.
// CONTRIBUTING.md says how to add one.
type Figure int

// The sums add up. Times are in milliseconds, and Cost is in billionths of a dollar.
// A stored rollup knows a sum by its place in this list, so their order never changes.
const (
	Sessions Figure = iota
	SessionTime
	ActiveTime
	IdleTime
	AITime
	Requests
	InputTokens
	CachedTokens
	OutputTokens
	Cost
	UnpricedTokens
	Events

	// SumCount is the number of sums. Of every later figure, the greatest value is kept.
	SumCount
)

// The flags are 1 if the user counts as an active user, and as a user of AI.
const (
	IsActive = SumCount + iota
	IsAI

	// DailyCount is the number of sums and flags, which are the figures of the table daily.
	DailyCount
)

// The remaining figures describe a session, and only the aggregator stores them.
// An instant is in Unix milliseconds plus 1, so that 0 means none.
const (
	lastActive = DailyCount + iota // the instant at which its latest activity ended
	lastEnd                        // the instant of its latest session_end
	firstStart                     // endOfTime less its earliest session_start, so that the earliest is the greatest
	longest                        // the longest duration that a session_end stated
	reportedAI                     // the most AI time that a session_end stated
	// HasMarker says that a session_start or a session_end is, or once was, among the events.
	HasMarker
	// Began says that the session begins, or once began, on the entry's day.
	Began

	figureCount
)

// endOfTime is later than any instant: 2^48 milliseconds are almost 9,000 years.
const endOfTime = 1 << 48

// definitions is the one list of the figures.
var definitions = [figureCount]struct {
	// bit stands for the figure in a sums column (codec.go). It never changes, and a
	// new figure takes the next free one.
	bit uint8
	// column is the figure's column in daily, and name is what the API calls it.
	column, name string
}{
	Sessions:       {bit: 10, column: "sessions", name: "totalSessions"},
	SessionTime:    {bit: 11, column: "session_ms", name: "totalDuration"},
	ActiveTime:     {bit: 0, column: "active_ms", name: "activeSeconds"},
	IdleTime:       {bit: 3, column: "idle_ms", name: "idleSeconds"},
	AITime:         {bit: 2, column: "ai_ms", name: "totalAIUsage"},
	Requests:       {bit: 4, column: "requests", name: "aiRequests"},
	InputTokens:    {bit: 5, column: "input_tokens", name: "inputTokens"},
	CachedTokens:   {bit: 6, column: "cached_tokens", name: "cachedInputTokens"},
	OutputTokens:   {bit: 7, column: "output_tokens", name: "outputTokens"},
	Cost:           {bit: 8, column: "cost_nanos", name: "costUsd"},
	UnpricedTokens: {bit: 9, column: "unpriced_tokens", name: "unpricedTokens"},
	Events:         {bit: 1, column: "events", name: "events"},

	IsActive: {bit: 12, column: "is_active", name: "activeUsers"},
	IsAI:     {bit: 13, column: "is_ai", name: "aiUsers"},

	lastActive: {bit: 14},
	lastEnd:    {bit: 15},
	firstStart: {bit: 16},
	longest:    {bit: 17},
	reportedAI: {bit: 18},
	HasMarker:  {bit: 19},
	Began:      {bit: 20},
}

// Column is the figure's column in daily. With "parts." before it, it is the array
// that breaks the figure down.
func (f Figure) Column() string { return definitions[f].column }

// Name is what the API calls the figure. For a flag, it names the count of users who have it.
func (f Figure) Name() string { return definitions[f].name }

// IsSum reports whether the figure adds up.
func (f Figure) IsSum() bool { return f < SumCount }

// SQL aggregates the figure over a group of daily's rows. For a flag it counts the
// users who have it. prefix is "" for whole rows, or "parts." for their parts.
func (f Figure) SQL(prefix string) string {
	if f.IsSum() {
		return capped.SumSQL(prefix + f.Column())
	}
	return "uniqExactIf(user, " + prefix + f.Column() + ")"
}

// Figures has a value for each Figure.
type Figures [figureCount]uint64

// Add adds other's sums to f's, and keeps the greater value of every other figure.
// A sum stops at capped.Max.
func (f *Figures) Add(other *Figures) {
	for i := range SumCount {
		f[i] = capped.Add(f[i], other[i])
	}
	for i := SumCount; i < figureCount; i++ {
		f[i] = max(f[i], other[i])
	}
}
