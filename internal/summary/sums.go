package summary

import "math/bits"

// Label says what an entry's figures are about. There are three kinds:
//
//   - With a Session, it has only a Day and a Device besides, and the figures are
//     what that day's events say of the session.
//   - With a Device and no Session, it has no other name, and the figures are that
//     device's share of the day.
//   - With neither, the figures are the share of one combination of the other four
//     names. These entries add up to the day's total.
//
// An entry of the last two kinds is a part of its day.
type Label struct {
	Day                                               uint32 // since 1970, in the organization's time zone
	Session, Device, Tool, Application, Domain, Model Name
}

// names lists the label's names in the order in which they are stored.
func (l *Label) names() [6]*Name {
	return [6]*Name{&l.Session, &l.Device, &l.Tool, &l.Application, &l.Domain, &l.Model}
}

// hash has its best bits at the top.
func (l *Label) hash() uint32 {
	const odd = 0x9e3779b1 // about 2^32 over the golden ratio, which spreads small numbers well
	h := l.Day * odd
	h = (h + uint32(l.Session)) * odd
	h = (h + uint32(l.Device)) * odd
	h = (h + uint32(l.Tool)) * odd
	h = (h + uint32(l.Application)) * odd
	h = (h + uint32(l.Domain)) * odd
	return (h + uint32(l.Model)) * odd
}

// Entry is the figures of one label. It is blank if they are all 0.
type Entry struct {
	Label
	Figures
}

// IsPart reports whether e belongs in its day's row of daily, as a session's entry
// and a blank one do not.
func (e *Entry) IsPart() bool { return e.Session == 0 && e.Figures != Figures{} }

// Total adds up the parts among entries.
func Total(entries []Entry) Figures {
	var total Figures
	for i := range entries {
		if e := &entries[i]; e.Session == 0 && e.Device == 0 {
			total.Add(&e.Figures)
		}
	}
	return total
}

// Sums adds up figures by label. The zero Sums is empty and ready.
//
// Most sums have few entries, and At searches those one by one. Past that it keeps
// a hash table with linear probing, at most half full. Building a Go map for each
// sum cost far more.
type Sums struct {
	// Entries are in the order in which their labels first came. Only At adds one.
	Entries []Entry
	// slots is the hash table. A slot holds an index of Entries plus 1, or 0 if it is free.
	slots []uint32
}

// hashFrom is the number of entries from which At uses the hash table.
const hashFrom = 12

// Reset empties s and keeps its memory.
func (s *Sums) Reset() {
	s.Entries = s.Entries[:0]
	s.slots = s.slots[:0]
}

// At returns the figures of a label, and adds a blank entry if there is none.
// The pointer is valid until the next call.
func (s *Sums) At(l Label) *Figures {
	if len(s.Entries) < hashFrom {
		for i := range s.Entries {
			if s.Entries[i].Label == l {
				return &s.Entries[i].Figures
			}
		}
	} else {
		if 2*len(s.Entries) >= len(s.slots) {
			s.rehash()
		}
		slot := s.slot(&l)
		if *slot != 0 {
			return &s.Entries[*slot-1].Figures
		}
		*slot = uint32(len(s.Entries) + 1)
	}
	s.Entries = append(s.Entries, Entry{Label: l})
	return &s.Entries[len(s.Entries)-1].Figures
}

// rehash makes a table of four to eight slots for each entry. Its size is a power of 2.
func (s *Sums) rehash() {
	size := 4 << bits.Len(uint(len(s.Entries)))
	s.slots = append(s.slots[:0], make([]uint32, size)...)
	for i := range s.Entries {
		*s.slot(&s.Entries[i].Label) = uint32(i + 1)
	}
}

// slot returns the slot that holds l, or else the free one where it belongs.
func (s *Sums) slot(l *Label) *uint32 {
	size := uint64(len(s.slots))
	for i := uint64(l.hash()) * size >> 32; ; i = (i + 1) & (size - 1) {
		if place := s.slots[i]; place == 0 || s.Entries[place-1].Label == *l {
			return &s.slots[i]
		}
	}
}

// AddPart counts f under what was used, and once more under its device. With both
// in one label, a user's entries would multiply with their devices.
func (s *Sums) AddPart(l Label, f *Figures) {
	if l.Device != 0 {
		s.At(Label{Day: l.Day, Device: l.Device}).Add(f)
	}
	l.Device = 0
	s.At(l).Add(f)
}

// KeepBlank makes sure that s has an entry for the day or the session of old, an
// entry of the sums that s replaces. Whatever old fed is then rebuilt from s too,
// as zeros if no event feeds it any more.
func (s *Sums) KeepBlank(old *Entry) {
	blank := Label{Day: old.Day}
	if old.Session != 0 {
		blank = old.Label
	}
	s.At(blank).Add(&Figures{HasMarker: old.Figures[HasMarker]})
}

// excess is a minus b, but never below 0.
func excess(a, b uint64) uint64 { return a - min(a, b) }
