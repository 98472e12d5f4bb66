package warehouse

import "fmt"

// Merges says whose rows are whose. When two members are merged, one remains, and the
// other becomes a former member. The former's reports stay under their own number for
// good, and their events until the aggregator has moved them. The zero Merges has none.
type Merges struct {
	into    map[uint32]uint32
	formers map[uint32][]uint32
}

// NewMerges takes, by each former member, the member who remains.
func NewMerges(into map[uint32]uint32) Merges {
	m := Merges{into: into, formers: map[uint32][]uint32{}}
	for former, member := range into {
		m.formers[member] = append(m.formers[member], former)
	}
	return m
}

// IsFormer reports whether a user has been merged into another.
func (m Merges) IsFormer(user uint32) bool {
	_, ok := m.into[user]
	return ok
}

// Member returns the member who has what is stored under a user.
func (m Merges) Member(user uint32) uint32 {
	if member, ok := m.into[user]; ok {
		return member
	}
	return user
}

// MemberKey is Member for a key's user.
func (m Merges) MemberKey(k Key) Key {
	k.User = m.Member(k.User)
	return k
}

// MemberSQL is Member for the column user.
func (m Merges) MemberSQL() string {
	from, to := []uint32{0}, []uint32{0} // never empty, so that the arrays have a type
	for former, member := range m.into {
		from = append(from, former)
		to = append(to, member)
	}
	return fmt.Sprintf("transform(user, %s, %s, user)", List(from), List(to))
}

// Formers returns those who were merged into a member. The caller must not change the list.
func (m Merges) Formers(member uint32) []uint32 { return m.formers[member] }

// StoredAs returns the users under whom a member's rows may be stored.
func (m Merges) StoredAs(member uint32) []uint32 {
	return append([]uint32{member}, m.formers[member]...)
}
