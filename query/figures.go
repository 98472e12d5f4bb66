package query

import (
	"fmt"
	"strings"

	"sluice/internal/rollup"
	"sluice/internal/summary"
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

// fields says where f keeps each of summary's figures.
func (f *Figures) fields() [summary.DailyCount]*uint64 {
	return [summary.DailyCount]*uint64{
		summary.Sessions:       &f.TotalSessions,
		summary.SessionTime:    (*uint64)(&f.TotalDuration),
		summary.ActiveTime:     (*uint64)(&f.Active),
		summary.IdleTime:       (*uint64)(&f.Idle),
		summary.AITime:         (*uint64)(&f.TotalAIUsage),
		summary.Requests:       &f.AIRequests,
		summary.InputTokens:    &f.InputTokens,
		summary.CachedTokens:   &f.CachedInputTokens,
		summary.OutputTokens:   &f.OutputTokens,
		summary.Cost:           (*uint64)(&f.Cost),
		summary.UnpricedTokens: &f.UnpricedTokens,
		summary.Events:         &f.Events,
		summary.IsActive:       &f.ActiveUsers,
		summary.IsAI:           &f.AIUsers,
	}
}

func figuresOf(e *rollup.Entry) (Figures, error) {
	var all Figures
	for figure, field := range all.fields() {
		value, err := e.Value(summary.Figure(figure))
		if err != nil {
			return Figures{}, err
		}
		*field = value
	}
	return all, nil
}
