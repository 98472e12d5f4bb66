package query

import (
	"fmt"
	"reflect"
	"slices"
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

// figure ties one of summary's figures to its field of Figures.
type figure struct {
	summary.Figure
	// index is that of the field of Figures which has the figure's name in JSON.
	index int
}

// figures is indexed by summary.Figure.
var figures = listFigures()

func listFigures() []figure {
	fields := reflect.VisibleFields(reflect.TypeFor[Figures]())
	var list []figure
	for f := range summary.DailyCount {
		index := slices.IndexFunc(fields, func(field reflect.StructField) bool { return field.Tag.Get("json") == f.Name() })
		list = append(list, figure{Figure: f, index: index})
	}
	return list
}

// field returns where all keeps the figure. Each of its fields is a kind of uint64.
func (f figure) field(all *Figures) *uint64 {
	return (*uint64)(reflect.ValueOf(all).Elem().Field(f.index).Addr().UnsafePointer())
}

func figuresOf(e *rollup.Entry) (Figures, error) {
	var all Figures
	for _, f := range figures {
		value, err := e.Value(f.Figure)
		if err != nil {
			return Figures{}, err
		}
		*f.field(&all) = value
	}
	return all, nil
}
