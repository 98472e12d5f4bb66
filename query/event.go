package query

import (
	"time"

	"sluice/internal/store/warehouse"
)

// Event is an event as it was sent, under the names that senders use. Sent
// again to the same project, it is the same event.
type Event struct {
	ID   string `json:"id"`
	Type string `json:"type"`
	// UserID is the member's id, by whichever name the sender called them.
	UserID    string    `json:"userId"`
	DeviceID  string    `json:"deviceId,omitempty"`
	SessionID string    `json:"sessionId,omitempty"`
	Timestamp time.Time `json:"timestamp"`
	Duration  Millis    `json:"duration"`

	Application   string `json:"application,omitempty"`
	Domain        string `json:"domain,omitempty"`
	WindowTitle   string `json:"windowTitle,omitempty"`
	AIApplication string `json:"aiApplication,omitempty"`
	AIUsageTime   Millis `json:"aiUsageTime,omitempty"`

	Provider          string `json:"provider,omitempty"`
	Model             string `json:"model,omitempty"`
	InputTokens       uint64 `json:"inputTokens,omitempty"`
	CachedInputTokens uint64 `json:"cachedInputTokens,omitempty"`
	OutputTokens      uint64 `json:"outputTokens,omitempty"`
	// Cost is nil if the sender gave none.
	Cost *Nanos `json:"costUsd,omitempty"`

	// The numbers that the warehouse knows its project and user by.
	project, user uint32
}

func (e Event) key() recordKey {
	return recordKey{millis: e.Timestamp.UnixMilli(), project: e.project, user: e.user, id: e.ID}
}

// sentEventSQL lists the columns of events that scanSentEvent reads.
const sentEventSQL = `project, user, id, toString(type), device, session, timestamp, duration_ms,
	application, domain, window_title, ai_application, ai_usage_ms,
	provider, model, input_tokens, cached_tokens, output_tokens, cost_nanos, priced`

// scanSentEvent fills all of an Event but its UserID.
func scanSentEvent(row warehouse.Row) (Event, error) {
	var e Event
	var duration, aiUsage uint32
	var cost uint64
	var priced bool
	err := row.Scan(&e.project, &e.user, &e.ID, &e.Type, &e.DeviceID, &e.SessionID, &e.Timestamp, &duration,
		&e.Application, &e.Domain, &e.WindowTitle, &e.AIApplication, &aiUsage,
		&e.Provider, &e.Model, &e.InputTokens, &e.CachedInputTokens, &e.OutputTokens, &cost, &priced)
	e.Duration = Millis(duration)
	e.AIUsageTime = Millis(aiUsage)
	if priced {
		e.Cost = new(Nanos(cost))
	}
	return e, err
}
