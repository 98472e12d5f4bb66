package timeline

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"time"
)

// Event is all that ever leaves the machine.
type Event struct {
	ID          string  `json:"id,omitempty"`
	Type        string  `json:"type"`
	DeviceID    string  `json:"deviceId"`
	SessionID   string  `json:"sessionId,omitempty"`
	Timestamp   string  `json:"timestamp"`
	Duration    float64 `json:"duration,omitempty"`
	Application string  `json:"application,omitempty"`
	Domain      string  `json:"domain,omitempty"`
	WindowTitle string  `json:"windowTitle,omitempty"`
}

// Line is the event as JSON, without a newline.
func (e Event) Line() []byte {
	line, _ := json.Marshal(e) // strings and a finite number
	return line
}

// Timestamp spells an instant as events do.
func Timestamp(at int64) string {
	return time.UnixMilli(at).UTC().Format("2006-01-02T15:04:05.000Z")
}

// newEvent derives the id from the event's content. It leaves out the title, because the id
// must neither depend on whether titles are sent nor reveal one.
func newEvent(host, kind, application string, at, length int64) Event {
	return Event{
		ID: digest(at, host, kind, application), Type: kind, DeviceID: host,
		Timestamp: Timestamp(at), Duration: float64(length) / float64(second), Application: application,
	}
}

func digest(at int64, texts ...string) string {
	h := fnv.New64a()
	fmt.Fprint(h, at)
	for _, text := range texts {
		fmt.Fprint(h, "\x00", text)
	}
	return hex.EncodeToString(h.Sum(nil))
}
