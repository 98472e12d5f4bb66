package tenant

import "time"

// Subject is the member whom an event is about.
type Subject struct {
	ID  string
	Num uint32
	// Refusal, if not empty, is the code with which to reject their events, and
	// Detail the message. ID and Num may then be unset.
	Refusal, Detail string
	// ErasedAt is the Unix millisecond at which someone of this name was erased, or
	// 0. Events up to then are theirs. If Num is 0, no member has the name yet.
	ErasedAt int64
}

func millisOrZero(t *time.Time) int64 {
	if t == nil {
		return 0
	}
	return t.UnixMilli()
}

// Self is the subject of a credential that has a member.
func (s *Scope) Self() Subject {
	self := s.Member.subject()
	self.ErasedAt = millisOrZero(s.erasedAt)
	return self
}

var notPermitted = Subject{
	Refusal: "user_not_permitted",
	Detail:  "this credential sends only as its own user; leave userId out, or use an organization key",
}

func (m *Member) subject() Subject {
	s := Subject{ID: m.ID, Num: m.Num}
	if m.Status == deactivated {
		s.Refusal = "member_deactivated"
		s.Detail = "this user is deactivated, so their events are not kept"
	}
	return s
}

// OwnName resolves a folded name for a credential that may send only as its own member.
// Any other name is refused in the same words, so the answer does not reveal who exists.
func (s *Scope) OwnName(name []byte) Subject {
	if s.Member == nil {
		return notPermitted
	}
	if s.Member.ID == string(name) {
		return s.Self()
	}
	for _, alias := range s.aliases {
		if alias == string(name) {
			return s.Self()
		}
	}
	return notPermitted
}
