package stream

import "slices"

// segmentsPerStream is how many segments a full stream has. It bounds the memory of
// shares, at the price of counting up to one segment's bytes after they have left.
const segmentsPerStream = 256

// claim is the bytes of the stream that one batch needs for its organization.
type claim struct {
	org   uint32
	bytes int64
}

// shares keeps one organization from filling a partition of the stream.
//
// JetStream says how many bytes wait, but not whose they are. So this process remembers
// whose it has sent. It groups its stored messages into segments by sequence number, and
// counts each organization's bytes in each. When a measurement shows that the oldest
// waiting message is past a segment, those bytes are given back. What other processes
// send counts towards how full the stream is, but towards nobody's share here.
//
// A claim is taken before its publish and settled after it. Between measurements, the
// stream is assumed to hold what it last did, plus all that has been taken since.
type shares struct {
	// held is the bytes of each organization that are in the stream or on their way.
	held     map[uint32]int64
	segments []segment // oldest first

	depth depth // as last measured
	// These are running totals of bytes. taken have been let in, settled have also
	// been stored, and measured were stored before depth was asked for.
	taken, settled, measured int64
}

// segment is consecutive stored messages. It is forgotten once all have been processed.
type segment struct {
	last  uint64 // the sequence number of its newest message
	bytes int64
	held  map[uint32]int64
}

// allows lets anyone use nine tenths of the stream. Past that, an organization may
// hold only a third of what is free. So those who hold the most are refused first,
// and some is always left for one who holds none.
func (s *shares) allows(c claim) bool {
	limit := s.depth.maxBytes
	used := s.depth.bytes + s.taken - s.measured
	if limit <= 0 || used == 0 || used+c.bytes <= limit/10*9 {
		return true
	}
	return s.held[c.org]+c.bytes <= (limit-used)/3
}

// take holds the bytes until settle is told what became of them.
func (s *shares) take(c claim) {
	s.taken += c.bytes
	s.held[c.org] += c.bytes
}

// shrink gives back what packing has saved of the claims.
func (s *shares) shrink(claims []claim, plain, packed int64) {
	for i, c := range claims {
		saved := c.bytes * (plain - packed) / plain
		s.taken -= saved
		s.release(c.org, saved)
		claims[i].bytes -= saved
	}
}

// settle notes that the claims were stored, in messages up to a sequence number.
// A sequence of 0 says that they were not, and gives their bytes back.
func (s *shares) settle(claims []claim, sequence uint64) {
	if sequence == 0 {
		for _, c := range claims {
			s.taken -= c.bytes
			s.release(c.org, c.bytes)
		}
		return
	}
	if n := len(s.segments); n == 0 || s.segments[n-1].bytes > s.depth.maxBytes/segmentsPerStream {
		if n == 2*segmentsPerStream { // none has been forgotten, so measuring must be failing
			s.forget(s.segments[0].last + 1)
		}
		s.segments = append(s.segments, segment{held: map[uint32]int64{}})
	}
	open := &s.segments[len(s.segments)-1]
	open.last = sequence
	for _, c := range claims {
		s.settled += c.bytes
		open.bytes += c.bytes
		open.held[c.org] += c.bytes
	}
}

// update takes a measurement that was asked for when settled had that value.
func (s *shares) update(d depth, settled int64) {
	s.depth = d
	s.measured = settled
	s.forget(d.first)
}

// forget releases the segments that end before a sequence number.
func (s *shares) forget(first uint64) {
	s.segments = slices.DeleteFunc(s.segments, func(old segment) bool {
		if old.last >= first {
			return false
		}
		for org, bytes := range old.held {
			s.release(org, bytes)
		}
		return true
	})
}

func (s *shares) release(org uint32, bytes int64) {
	s.held[org] -= bytes
	if s.held[org] == 0 {
		delete(s.held, org)
	}
}
