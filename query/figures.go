package query

import (
	"fmt"
	"strings"

	"sluice/internal/lib/capped"
	"sluice/internal/rollup"
)

// Millis is a duration in milliseconds. In JSON it is seconds.
type Millis uint64

// MarshalJSON writes seconds, exact to the millisecond.
func (m Millis) MarshalJSON() ([]byte, error) { return decimal(uint64(m), 1e3, 3), nil }

// Nanos is a cost in billionths of a US dollar. In JSON it is dollars.
type Nanos uint64

// MarshalJSON writes dollars, without passing through a float.
func (n Nanos) MarshalJSON() ([]byte, error) { return decimal(uint64(n), 1e9, 9), nil }

func decimal(n, unit uint64, places int) []byte {
	text := fmt.Sprintf("%d.%0*d", n/unit, places, n%unit)
	return []byte(strings.TrimSuffix(strings.TrimRight(text, "0"), "."))
}

// Figures are what every summary reports of a day, a range, a person or a tool.
type Figures struct {
	TotalSessions     uint64 `json:"totalSessions"`
	TotalDuration     Millis `json:"totalDuration"`
	Active            Millis `json:"activeSeconds"`
	Idle              Millis `json:"idleSeconds"`
	TotalAIUsage      Millis `json:"totalAIUsage"`
	AIRequests        uint64 `json:"aiRequests"`
	InputTokens       uint64 `json:"inputTokens"`
	CachedInputTokens uint64 `json:"cachedInputTokens"`
	OutputTokens      uint64 `json:"outputTokens"`
	Cost              Nanos  `json:"costUsd"`
	// UnpricedTokens belong to requests that came without a cost, for a model without a price.
	UnpricedTokens uint64 `json:"unpricedTokens"`
	Events         uint64 `json:"events"`
	ActiveUsers    uint64 `json:"activeUsers"`
	AIUsers        uint64 `json:"aiUsers"`
}

// figure ties a name in the API to its column of daily and its field of Figures.
type figure struct {
	name, column string
	field        func(*Figures) *uint64
}

// figures is in the order of rollup.Columns, and then has the two counts of users.
var figures = []figure{
	{"totalSessions", "sessions", func(f *Figures) *uint64 { return &f.TotalSessions }},
	{"totalDuration", "session_ms", func(f *Figures) *uint64 { return (*uint64)(&f.TotalDuration) }},
	{"activeSeconds", "active_ms", func(f *Figures) *uint64 { return (*uint64)(&f.Active) }},
	{"idleSeconds", "idle_ms", func(f *Figures) *uint64 { return (*uint64)(&f.Idle) }},
	{"totalAIUsage", "ai_ms", func(f *Figures) *uint64 { return (*uint64)(&f.TotalAIUsage) }},
	{"aiRequests", "requests", func(f *Figures) *uint64 { return &f.AIRequests }},
	{"inputTokens", "input_tokens", func(f *Figures) *uint64 { return &f.InputTokens }},
	{"cachedInputTokens", "cached_tokens", func(f *Figures) *uint64 { return &f.CachedInputTokens }},
	{"outputTokens", "output_tokens", func(f *Figures) *uint64 { return &f.OutputTokens }},
	{"costUsd", "cost_nanos", func(f *Figures) *uint64 { return (*uint64)(&f.Cost) }},
	{"unpricedTokens", "unpriced_tokens", func(f *Figures) *uint64 { return &f.UnpricedTokens }},
	{"events", "events", func(f *Figures) *uint64 { return &f.Events }},
	{"activeUsers", "is_active", func(f *Figures) *uint64 { return &f.ActiveUsers }},
	{"aiUsers", "is_ai", func(f *Figures) *uint64 { return &f.AIUsers }},
}

// valueOf returns the figure with that index.
func valueOf(e *rollup.Entry, figure int) (uint64, error) {
	switch figure {
	case len(e.Sums):
		return e.Active.Count()
	case len(e.Sums) + 1:
		return e.AI.Count()
	}
	return e.Sums[figure], nil
}

func figuresOf(e *rollup.Entry) (all Figures, err error) {
	for i, f := range figures {
		if *f.field(&all), err = valueOf(e, i); err != nil {
			break
		}
	}
	return all, err
}

// The prefixes of daily's columns: a whole row's, and those of its breakdown.
const (
	ofRows  = ""
	ofParts = "parts."
)

// sql aggregates the figure over a group. A flag counts distinct users.
func (f figure) sql(of string) string {
	if strings.HasPrefix(f.column, "is_") {
		return "uniqExactIf(user, " + of + f.column + ")"
	}
	return capped.SumSQL(of + f.column)
}
