package summary

import (
	"bytes"

	"sluice/internal/catalog"
)

// Session is what the events with one sessionId come to. Its instants are in Unix
// milliseconds, and its times in milliseconds.
type Session struct {
	// Marked says that it has a marker, which is a session_start or a session_end.
	// Without one it does not count as a session.
	Marked, Ended bool
	// Day is the local day on which it began, and on which it counts.
	Day    uint32
	Device Name

	BeganAt, EndedAt, LastActiveAt uint64
	Duration, ActiveTime, AITime   uint64
	// ExtraAITime is the AI time that its end reported beyond that of its own events.
	ExtraAITime uint64
	// ReportsAI says that its end reported some AI time, so that any activity may change ExtraAITime.
	ReportsAI bool
}

// Session works out a session from its entries, of all days and devices, in any order.
//
// It begins at its earliest start or, without a start, as long before its latest end as
// the longest duration that an end states. It lasts that duration or, if no end states
// one, from its beginning to its latest end.
func (s *Summer) Session(rules *Rules, entries []Entry) Session {
	var all Figures
	for i := range entries {
		all.Add(&entries[i].Figures)
	}
	started, ended := all[firstStart] != 0, all[lastEnd] != 0
	session := Session{
		Marked: started || ended, Ended: ended,
		ActiveTime: all[ActiveTime], AITime: all[AITime], ReportsAI: all[reportedAI] > 0,
	}
	if !session.Marked {
		return session
	}

	if ended {
		session.EndedAt = all[lastEnd] - 1
	}
	placedBy := lastEnd
	session.BeganAt = excess(session.EndedAt, all[longest])
	if started {
		placedBy = firstStart
		session.BeganAt = endOfTime - all[firstStart]
	}
	session.Duration = all[longest]
	if session.Duration == 0 {
		session.Duration = excess(session.EndedAt, session.BeganAt)
	}
	session.ExtraAITime = excess(all[reportedAI], session.AITime)
	session.LastActiveAt = max(session.BeganAt, excess(all[lastActive], 1))
	session.Day, _ = rules.OpenDay(int64(session.BeganAt))

	// Its device is that of the marker that placed it. The greater name settles a tie.
	for i := range entries {
		e := &entries[i]
		if e.Figures[placedBy] == all[placedBy] && bytes.Compare(s.names.Text(e.Device), s.names.Text(session.Device)) > 0 {
			session.Device = e.Device
		}
	}
	return session
}

// CountSession adds a marked session to the sums of the day on which it began. It
// needs only its Device, Duration and ExtraAITime. No event says which tool the extra
// time was spent in, so that goes to catalog.Unknown.
func (s *Summer) CountSession(day *Sums, session *Session) {
	day.AddPart(Label{Device: session.Device}, &Figures{Sessions: 1, SessionTime: session.Duration, IsActive: 1})
	if session.ExtraAITime > 0 {
		unknown := Label{Device: session.Device, Tool: s.names.Of([]byte(catalog.Unknown))}
		day.AddPart(unknown, &Figures{AITime: session.ExtraAITime, IsAI: 1, IsActive: 1})
	}
}
