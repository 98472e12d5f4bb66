package ingest

import (
	"bytes"
	"fmt"
	"strconv"
	"unicode/utf8"

	"sluice/internal/event"
)

// The id that session/start answers carries the member's id and the device, so
// that no process has to remember them. It grants nothing: the credential must
// still be allowed to send for that member. It has two forms:
//
//	s1.<member>.<length of device>.<device><start time>   stored as it is
//	o1.<member>.<length of device>.<device><sender's id>  stored as the sender's id
const (
	generatedPrefix = "s1."
	wrappedPrefix   = "o1."
	memberIDBytes   = 36
)

// startSession gives e its session, and the reply its sessionId. Both depend on
// the event alone, so a retry gets the same.
func (r *request) startSession(e *event.Event, user userIndex) error {
	// The id needs the member at once, and no member may be made for a request that is refused.
	if err := r.checkOrganization(); err != nil {
		return err
	}
	if err := r.users.resolve(r.directory, r.scope); err != nil {
		return err
	}
	prefix, tail := wrappedPrefix, string(e.Session)
	if tail == "" {
		prefix, tail = generatedPrefix, "@"+strconv.FormatInt(e.Timestamp, 36)
	}
	r.sessionID = fmt.Sprintf("%s%s.%d.%s%s", prefix, r.users.at(user).ID, len(e.Device), e.Device, tail)
	if len(r.sessionID) > event.MaxNameBytes {
		r.warnings = append(r.warnings, event.Problem{
			Field: "sessionId", Code: "too_long",
			Message: fmt.Sprintf("the user and device do not fit in a sessionId of %d bytes; name both in later calls", event.MaxNameBytes),
		})
		r.sessionID = tail
		if prefix == generatedPrefix {
			r.sessionID = string(e.AppendDerivedID(nil))
		}
	}
	if prefix == generatedPrefix {
		e.Session = []byte(r.sessionID)
	}
	return nil
}

// expandSessionID fills in the user and device that e's sessionId carries, unless e names
// its own. An id that is not in one of the two forms is the sender's own, and is left alone.
func expandSessionID(e *event.Event) {
	id := e.Session
	const memberEnd = len(generatedPrefix) + memberIDBytes
	if len(id) < memberEnd+4 || id[2] != '.' || id[memberEnd] != '.' {
		return
	}
	wrapped := bytes.HasPrefix(id, []byte(wrappedPrefix))
	if !wrapped && !bytes.HasPrefix(id, []byte(generatedPrefix)) {
		return
	}
	length, rest, _ := bytes.Cut(id[memberEnd+1:], []byte("."))
	n, err := strconv.Atoi(string(length))
	if err != nil || n < 0 || n >= len(rest) || !utf8.RuneStart(rest[n]) {
		return
	}
	if len(e.User) == 0 {
		e.User = id[len(generatedPrefix):memberEnd]
	}
	if len(e.Device) == 0 {
		e.Device = rest[:n]
	}
	if wrapped {
		e.Session = rest[n:]
	}
}
