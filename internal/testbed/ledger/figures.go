package ledger

import "fmt"

// Figures are the numbers of one day or of a range, as the API spells them.
type Figures struct {
	TotalSessions     int64   `json:"totalSessions"`
	TotalDuration     Millis  `json:"totalDuration"`
	Active            Millis  `json:"activeSeconds"`
	Idle              Millis  `json:"idleSeconds"`
	TotalAIUsage      Millis  `json:"totalAIUsage"`
	AIRequests        int64   `json:"aiRequests"`
	InputTokens       int64   `json:"inputTokens"`
	CachedInputTokens int64   `json:"cachedInputTokens"`
	OutputTokens      int64   `json:"outputTokens"`
	Cost              NanoUSD `json:"costUsd"`
	Events            int64   `json:"events"`
	ActiveUsers       int64   `json:"activeUsers"`
	AIUsers           int64   `json:"aiUsers"`
}

// Day is the figures of one date.
type Day struct {
	Date string `json:"date"`
	Figures
}

// Report has a row for every day of a range, oldest first. A reply of the
// dashboard or of a user's analytics decodes into it.
type Report struct {
	Days   []Day   `json:"days"`
	Totals Figures `json:"totals"`
}

// Diff names the first figure that is not as wanted, or returns "" if all are.
func (f Figures) Diff(want Figures) string {
	for _, c := range []struct {
		name, unit string
		got, want  int64
	}{
		{"events", "", f.Events, want.Events},
		{"totalSessions", "", f.TotalSessions, want.TotalSessions},
		{"totalDuration", " ms", int64(f.TotalDuration), int64(want.TotalDuration)},
		{"activeSeconds", " ms", int64(f.Active), int64(want.Active)},
		{"idleSeconds", " ms", int64(f.Idle), int64(want.Idle)},
		{"totalAIUsage", " ms", int64(f.TotalAIUsage), int64(want.TotalAIUsage)},
		{"aiRequests", "", f.AIRequests, want.AIRequests},
		{"inputTokens", "", f.InputTokens, want.InputTokens},
		{"cachedInputTokens", "", f.CachedInputTokens, want.CachedInputTokens},
		{"outputTokens", "", f.OutputTokens, want.OutputTokens},
		{"costUsd", " nano-dollars", int64(f.Cost), int64(want.Cost)},
		{"activeUsers", "", f.ActiveUsers, want.ActiveUsers},
		{"aiUsers", "", f.AIUsers, want.AIUsers},
	} {
		if c.got != c.want {
			return fmt.Sprintf("%s: got %d%s, want %d%s", c.name, c.got, c.unit, c.want, c.unit)
		}
	}
	return ""
}

// Diff names the first day and figure that is not as wanted, or returns "" if
// the reports agree.
func (r Report) Diff(want Report) string {
	if len(r.Days) != len(want.Days) {
		return fmt.Sprintf("days: got %d, want %d", len(r.Days), len(want.Days))
	}
	for i, day := range r.Days {
		if day.Date != want.Days[i].Date {
			return fmt.Sprintf("date of row %d: got %s, want %s", i, day.Date, want.Days[i].Date)
		}
		if diff := day.Diff(want.Days[i].Figures); diff != "" {
			return day.Date + " " + diff
		}
	}
	if diff := r.Totals.Diff(want.Totals); diff != "" {
		return "totals " + diff
	}
	return ""
}
