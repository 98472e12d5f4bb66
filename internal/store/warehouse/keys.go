package warehouse

import (
	"cmp"
	"maps"
	"slices"

	"github.com/ClickHouse/ch-go/proto"
)

// Key names a user's row in a table that the aggregator reads or writes. When is the
// Unix second at which a slice or an hour starts, or a day since 1970. It is 0 for a
// row that belongs to no time, such as a session's.
type Key struct{ Org, When, Project, User uint32 }

// At returns the same user's key at another time.
func (k Key) At(when uint32) Key {
	k.When = when
	return k
}

// Compare orders keys as the tables do: by organization, time, project and user.
func (k Key) Compare(other Key) int {
	if c := cmp.Compare(uint64(k.Org)<<32|uint64(k.When), uint64(other.Org)<<32|uint64(other.When)); c != 0 {
		return c
	}
	return cmp.Compare(uint64(k.Project)<<32|uint64(k.User), uint64(other.Project)<<32|uint64(other.User))
}

// SortedKeys returns m's keys in the tables' order. Writing rows in it spares ClickHouse a sort.
func SortedKeys[V any](m map[Key]V) []Key { return slices.SortedFunc(maps.Keys(m), Key.Compare) }

// Results takes a query's columns in their order, whatever their names.
func Results(columns ...proto.ColResult) proto.Results {
	r := make(proto.Results, len(columns))
	for i, c := range columns {
		r[i].Data = c
	}
	return r
}

// KeyColumns receives the keys of a block that is read. The query must select them
// first, in the order of Key's fields, each as a UInt32.
type KeyColumns struct{ org, when, project, user proto.ColUInt32 }

// Results takes the key's columns, and then the rest.
func (c *KeyColumns) Results(rest ...proto.ColResult) proto.Results {
	return Results(append([]proto.ColResult{&c.org, &c.when, &c.project, &c.user}, rest...)...)
}

// Rows is the number of rows in the block.
func (c *KeyColumns) Rows() int { return len(c.org) }

// Key returns the key of one row.
func (c *KeyColumns) Key(row int) Key {
	return Key{Org: c.org[row], When: c.when[row], Project: c.project[row], User: c.user[row]}
}

// WhenColumn is how a table stores the When of its keys.
type WhenColumn struct{ name, typ string }

// The columns that hold a When.
var (
	SliceColumn = WhenColumn{name: "slice", typ: "DateTime('UTC')"}
	DayColumn   = WhenColumn{name: "day", typ: "Date"}
	// OptionalSliceColumn is a slice or 0, as in tool_sessions.
	OptionalSliceColumn = WhenColumn{name: "slice", typ: "UInt32"}
)

// KeyBlock is a Block whose rows begin with a Key.
type KeyBlock struct {
	*Block
	isDay                    bool
	org, when, project, user *Column
}

// NewKeyBlock returns a block that has the key's columns, and may be given more.
func NewKeyBlock(table string, when WhenColumn) KeyBlock {
	b := NewBlock(table)
	return KeyBlock{
		Block:   b,
		isDay:   when == DayColumn,
		org:     b.Column("org", "UInt32"),
		when:    b.Column(when.name, when.typ),
		project: b.Column("project", "UInt32"),
		user:    b.Column("user", "UInt32"),
	}
}

// AddKey begins a row.
func (b KeyBlock) AddKey(k Key) {
	b.org.Uint32(k.Org)
	if b.isDay {
		b.when.Uint16(uint16(k.When))
	} else {
		b.when.Uint32(k.When)
	}
	b.project.Uint32(k.Project)
	b.user.Uint32(k.User)
}

// Wanted returns m's keys as a table named wanted. Sent with Block.Filter, it lets a
// query ask for many rows with "(org, slice, project, user) IN wanted".
func Wanted[V any](when WhenColumn, m map[Key]V) *Block {
	b := NewKeyBlock("wanted", when)
	for k := range m {
		b.AddKey(k)
	}
	return b.Block
}
