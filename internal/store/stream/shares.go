package stream

import "slices"

// stretchesPerStream is how finely a full stream's bytes are traced to their owners.
const stretchesPerStream = 256

// claim is some bytes of the stream for an organization.
type claim struct {
	org   uint32
	bytes int64
}

// shares keeps one organization from filling the stream. It knows how full the
// stream is as a whole, and whose bytes they are as far as this process sent them.
type shares struct {
	// held is the bytes of each organization that are in the stream or on their way.
	held      map[uint32]int64
	stretches []stretch // oldest first

	depth depth // as last measured
	// Running totals of bytes: let in, done publishing, and included in depth.
	taken, settled, measured int64
}

// stretch is a run of stored messages, which is forgotten once all are processed.
type stretch struct {
	last  uint64 // sequence number
	bytes int64
	held  map[uint32]int64
}

// allows lets anyone use nine tenths of the stream. Past that, an organization may
// hold only a third of what is free. So those who hold the most are refused first,
// and some is always left for one who holds none.
func (s *shares) allows(c claim) bool {
	used, most := s.depth.bytes+s.taken-s.measured, s.depth.maxBytes
	return most <= 0 || used == 0 || used+c.bytes <= most/10*9 || s.held[c.org]+c.bytes <= (most-used)/3
}

// take holds the bytes, if that is allowed, until settle is told what became of them.
func (s *shares) take(c claim) bool {
	if !s.allows(c) {
		return false
	}
	s.taken += c.bytes
	s.held[c.org] += c.bytes
	return true
}

// shrink gives back what packing has saved of the claims.
func (s *shares) shrink(claims []claim, plain, packed int64) {
	for i, c := range claims {
		saved := c.bytes * (plain - packed) / plain
		s.taken -= saved
		s.release(claim{c.org, saved})
		claims[i].bytes -= saved
	}
}

// settle notes that claims were stored up to a sequence number, or with 0 were not.
func (s *shares) settle(claims []claim, sequence uint64) {
	if sequence == 0 {
		for _, c := range claims {
			s.taken -= c.bytes
			s.release(c)
		}
		return
	}
	if n := len(s.stretches); n == 0 || s.stretches[n-1].bytes > s.depth.maxBytes/stretchesPerStream {
		if n == 2*stretchesPerStream { // measuring has been failing
			s.forget(s.stretches[0].last + 1)
		}
		s.stretches = append(s.stretches, stretch{held: map[uint32]int64{}})
	}
	open := &s.stretches[len(s.stretches)-1]
	open.last = sequence
	for _, c := range claims {
		s.settled += c.bytes
		open.bytes += c.bytes
		open.held[c.org] += c.bytes
	}
}

// update takes a measurement that was asked for when settled had that value.
func (s *shares) update(d depth, settled int64) {
	s.depth, s.measured = d, settled
	s.forget(d.first)
}

// forget releases the stretches that end before a sequence number.
func (s *shares) forget(first uint64) {
	s.stretches = slices.DeleteFunc(s.stretches, func(old stretch) bool {
		if old.last >= first {
			return false
		}
		for org, bytes := range old.held {
			s.release(claim{org, bytes})
		}
		return true
	})
}

func (s *shares) release(c claim) {
	if s.held[c.org] -= c.bytes; s.held[c.org] == 0 {
		delete(s.held, c.org)
	}
}
