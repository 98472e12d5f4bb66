// Package event says what an event is, and reads events as senders write them.
//
// Every route that takes events goes through one Decoder, so that a spelling
// accepted on one is accepted on all. An event that a Decoder yields is valid:
// its text is UTF-8 without NUL, and every value fits the column that stores it.
// A fault in one event is a Problem, and costs only that event. A fault in the body
// as a whole is a *refusal.Error. The package does no I/O and knows nothing of HTTP.
//
// A body goes through these steps, which decoder.go drives:
//
//  1. unpack.go undoes its compression, and charset.go converts it to UTF-8.
//  2. frame.go splits it into records. A record is one JSON value that should be an
//     event. broken.go finds the next record after one that is not valid JSON.
//  3. scan.go notes where in the body each known field of a record is.
//  4. build.go reads those fields into an Event, and checks them.
//
// The JSON is read by hand because one broken line must not cost the others, and
// because a valid event must allocate nothing.
package event

// Type is the kind of an event. The numbers are stored, so they never change.
type Type uint8

// The seven types. A Heartbeat is neither stored nor counted.
const (
	Activity     Type = 1
	AIUsage      Type = 2
	Idle         Type = 3
	SessionStart Type = 4
	SessionEnd   Type = 5
	AIRequest    Type = 6
	Heartbeat    Type = 7
)

var typeNames = [...]string{"", "activity", "ai_usage", "idle", "session_start", "session_end", "ai_request", "heartbeat"}

// String returns the type's name as senders write it.
func (t Type) String() string {
	if int(t) >= len(typeNames) {
		return ""
	}
	return typeNames[t]
}

// Event is one thing that happened on a device, in normalized spelling.
//
// The byte slices belong to the Decoder that made the event, and are valid only
// until it is asked for the next one.
type Event struct {
	Type Type
	// Timestamp is Unix milliseconds: the start, or for SessionEnd the end.
	Timestamp int64
	// Duration and AIUsageTime are milliseconds, at most 31 days.
	Duration    uint32
	AIUsageTime uint32

	// ID is empty when the sender gave none; see AppendDerivedID.
	ID []byte
	// User and Device are as the sender named them, without surrounding space.
	User    []byte
	Device  []byte
	Session []byte

	Application   []byte
	Domain        []byte // a host in lower case, without port or final dot
	WindowTitle   []byte
	AIApplication []byte
	Provider      []byte
	Model         []byte

	InputTokens       uint64
	CachedInputTokens uint64
	OutputTokens      uint64
	// Cost is in billionths of a US dollar, so that sums are exact. Priced
	// tells a reported cost of 0 from none.
	Cost   uint64
	Priced bool

	// Status is a Heartbeat's.
	Status []byte
}
