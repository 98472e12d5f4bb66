package aggregator

import (
	"math/bits"

	"sluice/internal/lib/capped"
)

// figure indexes figures. The numbers are stored, so they never change.
type figure int

const (
	// These add up.
	fActive figure = iota
	fEvents
	fAI
	fIdle
	fRequests
	fInput
	fCached
	fOutput
	fCost
	fUnpriced
	fSessions
	fSessionTime

	// Of these the greatest is kept.
	fIsActive
	fIsAI
	// The rest belong to a session. A time is Unix milliseconds plus 1, so 0 is none.
	fLastActive
	fLastEnd
	fFirstStart // counted back from endOfTime, so that the earliest is the greatest
	fLongest
	fReportedAI
	// fMarker says that a start or an end is, or once was, among the events.
	fMarker
	// fBegan says that the session begins, or once began, on the entry's day.
	fBegan
	figureCount
)

const endOfTime = 1 << 48

type figures [figureCount]uint64

func (f *figures) add(g *figures) {
	for i := range fIsActive {
		f[i] = capped.Add(f[i], g[i])
	}
	for i := fIsActive; i < figureCount; i++ {
		f[i] = max(f[i], g[i])
	}
}

// name is a string's place in names. 0 is the empty string.
type name uint32

// names stores each string once.
type names struct {
	index map[string]name
	texts [][]byte
}

func newNames() *names { return &names{index: map[string]name{}, texts: [][]byte{nil}} }

func (n *names) of(text []byte) name {
	if len(text) == 0 {
		return 0
	}
	id, ok := n.index[string(text)]
	if !ok {
		id = name(len(n.texts))
		n.index[string(text)] = id
		n.texts = append(n.texts, append([]byte(nil), text...))
	}
	return id
}

// label says what an entry's figures are about. With a session it has only a
// day and a device besides, and its figures are that session's. Without one,
// its figures are a part of the day's summary: see addPart.
type label struct {
	day                                               uint32 // since 1970, in the organization's time zone
	session, device, tool, application, domain, model name
}

func (l *label) names() [6]*name {
	return [6]*name{&l.session, &l.device, &l.tool, &l.application, &l.domain, &l.model}
}

type entry struct {
	label
	figures
}

// hash has its best bits at the top.
func (l *label) hash() uint32 {
	const odd = 0x9e3779b1
	h := (l.day*odd + uint32(l.session)) * odd
	h = ((h+uint32(l.device))*odd + uint32(l.tool)) * odd
	return (((h+uint32(l.application))*odd+uint32(l.domain))*odd + uint32(l.model)) * odd
}

// sums folds entries that have the same label.
type sums struct {
	entries []entry
	// slots is an open hash table of places in entries, plus 1. It is empty while
	// they are few enough to search. Building a map for each fold cost far more.
	slots []uint32
}

const searchable = 12

func (s *sums) reset() { s.entries, s.slots = s.entries[:0], s.slots[:0] }

// at returns the figures for l. They are valid until the next call.
func (s *sums) at(l label) *figures {
	if len(s.entries) < searchable {
		for i := range s.entries {
			if s.entries[i].label == l {
				return &s.entries[i].figures
			}
		}
	} else {
		if 2*len(s.entries) >= len(s.slots) {
			s.slots = append(s.slots[:0], make([]uint32, 4<<bits.Len(uint(len(s.entries))))...)
			for i := range s.entries {
				*s.slot(&s.entries[i].label) = uint32(i + 1)
			}
		}
		slot := s.slot(&l)
		if *slot != 0 {
			return &s.entries[*slot-1].figures
		}
		*slot = uint32(len(s.entries) + 1)
	}
	s.entries = append(s.entries, entry{label: l})
	return &s.entries[len(s.entries)-1].figures
}

// slot returns the slot that holds l, or else the free one where it belongs.
func (s *sums) slot(l *label) *uint32 {
	size := uint64(len(s.slots))
	for i := uint64(l.hash()) * size >> 32; ; i = (i + 1) & (size - 1) {
		if place := s.slots[i]; place == 0 || s.entries[place-1].label == *l {
			return &s.slots[i]
		}
	}
}

// addPart counts f under what was used, and once more under its device. With both
// in one label, a user's entries would multiply with their devices.
func (s *sums) addPart(l label, f *figures) {
	if l.device != 0 {
		s.at(label{day: l.day, device: l.device}).add(f)
	}
	l.device = 0
	s.at(l).add(f)
}
