package agent

import (
	"time"

	"sluice/internal/client/timeline"
)

// state is what the agent keeps between runs, and what status shows.
type state struct {
	// Account is the login that the rest belongs to.
	Account account `json:"account"`
	// Cursors say how far ActivityWatch has been read, by host, and Tracker how far X11.
	Cursors map[string]timeline.Cursor `json:"cursors"`
	Tracker timeline.Cursor            `json:"tracker"`
	// Buffer is what the buffer held. It is nil only in an older agent's state.
	Buffer []segment `json:"buffer"`
	// RetryAt is the end of the server's last Retry-After.
	RetryAt time.Time `json:"retryAt,omitzero"`

	// The rest is only for the status command.
	Source        string           `json:"source"`
	ReadTo        time.Time        `json:"readTo,omitzero"`
	Titles        bool             `json:"titles"`
	LastSync      time.Time        `json:"lastSync,omitzero"`
	Recent        []timeline.Event `json:"recent"`
	Rejected      int              `json:"rejected"`
	LastRejection string           `json:"lastRejection,omitempty"`
	ReadProblem   string           `json:"readProblem,omitempty"`
	SendProblem   string           `json:"sendProblem,omitempty"`

	// Dropped counts the events that the buffer lost, and ReadAgain those of them
	// for which the agent moved its cursors in ActivityWatch back.
	Dropped   int `json:"dropped"`
	ReadAgain int `json:"readAgain,omitempty"`
	// StartedOver is when the agent last found its state damaged.
	StartedOver time.Time `json:"startedOver,omitzero"`
}

// save stores the state, with the segments that the buffer is to hold.
func (a *agent) save(segments []segment) error {
	a.state.Buffer = append([]segment{}, segments...) // never nil
	return store(a.folder, stateFile, a.state)
}
