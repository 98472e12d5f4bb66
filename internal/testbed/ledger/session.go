package ledger

import "slices"

type sessionKey struct{ user, id string }

// session is all that the events with one user's sessionId say about it.
type session struct {
	starts, ends []int64 // the markers' timestamps, in Unix milliseconds
	reported     Millis  // the longest duration on an end marker
	reportedAI   Millis  // the largest aiUsageTime on an end marker
	eventsAI     Millis  // the AI time of its own events, on whatever day
}

func (l *Ledger) sessions(events []Event) map[sessionKey]session {
	sessions := map[sessionKey]session{}
	for _, e := range events {
		key := sessionKey{user: e.UserID, id: e.SessionID}
		s := sessions[key]
		switch {
		case e.Type == SessionStart:
			s.starts = append(s.starts, e.Timestamp.UnixMilli())
		case e.Type == SessionEnd:
			s.ends = append(s.ends, e.Timestamp.UnixMilli())
			s.reported = max(s.reported, e.Duration)
			s.reportedAI = max(s.reportedAI, e.AIUsageTime)
		case l.isAITime(e):
			s.eventsAI += e.Duration
		}
		sessions[key] = s
	}
	return sessions
}

// marked says whether this is a session at all: a sessionId alone makes none.
func (s session) marked() bool { return len(s.starts)+len(s.ends) > 0 }

func (s session) begin() int64 {
	if len(s.starts) > 0 {
		return slices.Min(s.starts)
	}
	return slices.Max(s.ends) - int64(s.reported)
}

func (s session) duration() Millis {
	switch {
	case len(s.ends) == 0:
		return 0
	case s.reported > 0:
		return s.reported
	default:
		return Millis(max(0, slices.Max(s.ends)-s.begin()))
	}
}
