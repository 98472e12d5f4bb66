package aggregator

import (
	"cmp"
	"maps"
	"slices"

	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/store/warehouse"
)

// key names a user's row at one level. when is the Unix second at which a slice
// or an hour starts, or a day since 1970.
type key struct{ org, when, project, user uint32 }

func (k key) at(when uint32) key {
	k.when = when
	return k
}

func (k key) hour() key { return k.at(k.when - k.when%3600) }

func compareKeys(a, b key) int {
	if c := cmp.Compare(uint64(a.org)<<32|uint64(a.when), uint64(b.org)<<32|uint64(b.when)); c != 0 {
		return c
	}
	return cmp.Compare(uint64(a.project)<<32|uint64(a.user), uint64(b.project)<<32|uint64(b.user))
}

// sortedKeys is in the tables' order, which spares ClickHouse a sort.
func sortedKeys[V any](m map[key]V) []key { return slices.SortedFunc(maps.Keys(m), compareKeys) }

// keyColumns is the keys of a block that was read.
type keyColumns struct{ org, when, project, user proto.ColUInt32 }

func (c *keyColumns) key(i int) key { return key{c.org[i], c.when[i], c.project[i], c.user[i]} }

// results takes a query's columns in their order, whatever their names.
func results(columns ...proto.ColResult) proto.Results {
	r := make(proto.Results, len(columns))
	for i, c := range columns {
		r[i].Data = c
	}
	return r
}

// whenColumn is how a table stores the when of its keys.
type whenColumn struct{ name, typ string }

var (
	sliceColumn = whenColumn{"slice", "DateTime('UTC')"}
	dayColumn   = whenColumn{"day", "Date"}
)

// keyBlock is a block to write whose rows begin with a key.
type keyBlock struct {
	*warehouse.Block
	isDay                    bool
	org, when, project, user *warehouse.Column
}

func newKeyBlock(table string, when whenColumn) keyBlock {
	b := warehouse.NewBlock(table)
	return keyBlock{
		b, when == dayColumn,
		b.Column("org", "UInt32"), b.Column(when.name, when.typ), b.Column("project", "UInt32"), b.Column("user", "UInt32"),
	}
}

func (b keyBlock) addKey(k key) {
	b.org.Uint32(k.org)
	if b.isDay {
		b.when.Uint16(uint16(k.when))
	} else {
		b.when.Uint32(k.when)
	}
	b.project.Uint32(k.project)
	b.user.Uint32(k.user)
}

// wanted returns the keys of m as the table that a query calls wanted.
func wanted[V any](when whenColumn, m map[key]V) keyBlock {
	b := newKeyBlock("wanted", when)
	for k := range m {
		b.addKey(k)
	}
	return b
}
