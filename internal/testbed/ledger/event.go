package ledger

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"time"
)

// The values of Event.Type. An empty type is an Activity.
const (
	Activity     = "activity"
	AIUsage      = "ai_usage"
	Idle         = "idle"
	SessionStart = "session_start"
	SessionEnd   = "session_end"
	AIRequest    = "ai_request"
	Heartbeat    = "heartbeat"
)

// Event is an event in its clean spelling. Its JSON is what an agent sends.
type Event struct {
	ID                string    `json:"id"`
	Type              string    `json:"type,omitempty"`
	UserID            string    `json:"userId,omitempty"`
	DeviceID          string    `json:"deviceId,omitempty"`
	SessionID         string    `json:"sessionId,omitempty"`
	Timestamp         time.Time `json:"timestamp"`
	Duration          Millis    `json:"duration,omitempty"`
	Application       string    `json:"application,omitempty"`
	Domain            string    `json:"domain,omitempty"`
	WindowTitle       string    `json:"windowTitle,omitempty"`
	AIApplication     string    `json:"aiApplication,omitempty"`
	AIUsageTime       Millis    `json:"aiUsageTime,omitempty"`
	Provider          string    `json:"provider,omitempty"`
	Model             string    `json:"model,omitempty"`
	InputTokens       int64     `json:"inputTokens,omitempty"`
	CachedInputTokens int64     `json:"cachedInputTokens,omitempty"`
	OutputTokens      int64     `json:"outputTokens,omitempty"`
	Cost              NanoUSD   `json:"costUsd,omitempty"`
	Status            string    `json:"status,omitempty"`
}

// MarshalJSON writes the timestamp in its own zone, with exactly three decimals.
func (e Event) MarshalJSON() ([]byte, error) {
	type fields Event
	return json.Marshal(struct {
		fields
		Timestamp string `json:"timestamp"`
	}{fields(e), e.Timestamp.Format("2006-01-02T15:04:05.000Z07:00")})
}

// Millis is a duration in milliseconds. In JSON it is a number of seconds.
type Millis int64

// Second is the unit of durations on the wire.
const Second Millis = 1000

// MarshalJSON writes seconds.
func (m Millis) MarshalJSON() ([]byte, error) { return formatScaled(int64(m), 1e3), nil }

// UnmarshalJSON reads seconds, to the nearest millisecond.
func (m *Millis) UnmarshalJSON(text []byte) error { return parseScaled((*int64)(m), text, 1e3) }

// NanoUSD is a cost in billionths of a dollar. In JSON it is a number of dollars.
type NanoUSD int64

// MarshalJSON writes dollars.
func (n NanoUSD) MarshalJSON() ([]byte, error) { return formatScaled(int64(n), 1e9), nil }

// UnmarshalJSON reads dollars, to the nearest billionth.
func (n *NanoUSD) UnmarshalJSON(text []byte) error { return parseScaled((*int64)(n), text, 1e9) }

// formatScaled and parseScaled are exact up to 15 digits: a million dollars, or
// 30,000 years.
func formatScaled(n int64, scale float64) []byte {
	return strconv.AppendFloat(nil, float64(n)/scale, 'f', -1, 64)
}

func parseScaled(into *int64, text []byte, scale float64) error {
	f, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return fmt.Errorf("%s is not a number", text)
	}
	*into = int64(math.Round(f * scale))
	return nil
}
