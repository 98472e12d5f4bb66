// Package rollup makes long reads quick. A rollup is the rows of daily for a span of days,
// summed by one dimension and stored compactly. The Roller builds them, and reads add them up.
//
// A day is settled while its rollups are known to match daily. Reads take the unsettled
// days straight from daily, with the same SQL and arithmetic that the Roller uses. So a
// figure is the same wherever it comes from, however far behind the Roller is.
package rollup

import (
	"encoding/binary"
	"errors"
	"math/bits"

	"sluice/internal/lib/capped"
	"sluice/internal/summary"
)

// Sums has a value for each summary.Figure that adds up.
type Sums [summary.SumCount]uint64

func (s *Sums) add(other *Sums) {
	for i, n := range other {
		s[i] = capped.Add(s[i], n)
	}
}

// Entry is the figures of one name.
type Entry struct {
	Name       string
	Sums       Sums
	Active, AI Users
}

// Value returns one of e's sums or, for a flag, the number of users who have it.
func (e *Entry) Value(f summary.Figure) (uint64, error) {
	switch f {
	case summary.IsActive:
		return e.Active.Count()
	case summary.IsAI:
		return e.AI.Count()
	}
	return e.Sums[f], nil
}

// Add folds other into e.
func (e *Entry) Add(other *Entry) {
	e.Sums.add(&other.Sums)
	e.Active.addAll(&other.Active)
	e.AI.addAll(&other.AI)
}

// Table folds figures by name. The zero Table is empty and ready.
type Table struct {
	// Entries are in no order. None is all zeros.
	Entries []*Entry
	index   map[string]*Entry
}

// Find returns the entry with that name, or a blank one.
func (t *Table) Find(name string) *Entry {
	if e := t.index[name]; e != nil {
		return e
	}
	return &Entry{Name: name}
}

func (t *Table) at(name []byte) *Entry {
	e := t.index[string(name)]
	if e == nil {
		if t.index == nil {
			t.index = map[string]*Entry{}
		}
		e = &Entry{Name: string(name)}
		t.index[e.Name] = e
		t.Entries = append(t.Entries, e)
	}
	return e
}

// Row is a row of a Dimension's SQL. Its users are little-endian UInt32.
type Row struct {
	Name       []byte
	Sums       Sums
	Active, AI []byte
}

// AddRow folds r into t, and keeps none of its bytes.
func (t *Table) AddRow(r *Row) {
	if r.Sums == (Sums{}) && len(r.Active)+len(r.AI) == 0 {
		return
	}
	e := t.at(r.Name)
	e.Sums.add(&r.Sums)
	e.Active.addPacked(r.Active)
	e.AI.addPacked(r.AI)
}

// A stored table is a format byte and then entries, in uvarints: the length of a
// name and its bytes, a mask of the sums that are not 0, those sums, and the
// active and the AI users. A set of users is 0 if it is empty, 2n+1 for user n
// alone, or 2n before the n bytes of a portable Roaring bitmap.
const format = 1

var errDamaged = errors.New("a stored rollup is damaged, or in a newer format")

// Encode appends the stored form of t to buf.
func (t *Table) Encode(buf []byte) ([]byte, error) {
	buf = append(buf, format)
	for _, e := range t.Entries {
		buf = binary.AppendUvarint(buf, uint64(len(e.Name)))
		buf = append(buf, e.Name...)
		var mask uint64
		for i, n := range &e.Sums {
			if n != 0 {
				mask |= 1 << i
			}
		}
		buf = binary.AppendUvarint(buf, mask)
		for ; mask != 0; mask &= mask - 1 {
			buf = binary.AppendUvarint(buf, e.Sums[bits.TrailingZeros64(mask)])
		}
		for _, users := range [...]*Users{&e.Active, &e.AI} {
			var err error
			buf, err = users.encode(buf)
			if err != nil {
				return nil, err
			}
		}
	}
	return buf, nil
}

// AddStored folds a stored table into t: all of it, or the names that keep
// accepts. t refers to value from then on, so the caller must not change it.
func (t *Table) AddStored(value []byte, keep func(name []byte) bool) error {
	if len(value) == 0 || value[0] != format {
		return errDamaged
	}
	var unwanted Entry // takes what keep refuses, which must still be read
	r := reader{rest: value[1:]}
	for len(r.rest) > 0 {
		name := r.bytes(r.number())
		mask := r.number()
		if mask>>summary.SumCount != 0 {
			return errDamaged
		}
		e := &unwanted
		if keep == nil || keep(name) {
			e = t.at(name)
		} else {
			e.Active.reset()
			e.AI.reset()
		}
		for ; mask != 0; mask &= mask - 1 {
			i := bits.TrailingZeros64(mask)
			e.Sums[i] = capped.Add(e.Sums[i], r.number())
		}
		e.Active.addStored(&r)
		e.AI.addStored(&r)
		if r.damaged {
			return errDamaged
		}
	}
	return nil
}

// reader yields zeros once it has met damage.
type reader struct {
	rest    []byte
	damaged bool
}

func (r *reader) number() uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		*r = reader{damaged: true}
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

func (r *reader) bytes(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		*r = reader{damaged: true}
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}
