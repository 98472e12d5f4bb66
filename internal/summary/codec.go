package aggregator

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"
)

// A sums column is a format byte and then entries, all in uvarints: the day, six
// names, a mask of the figures that are not 0, and those. A name is 0 for the
// empty string, 2n for the nth string of this value, or 2n+1 before the n bytes
// of a new one.
const sumsFormat = 1

// memoryFormat is for values that are never stored. A name is just its number,
// so that decoding looks up no string.
const memoryFormat = 0

var errBadSums = errors.New("a stored sum is damaged, or in a newer format")

// codec reads and writes sums columns.
type codec struct {
	*names
	seen   []name   // scratch: the strings of the value at hand
	places []uint32 // scratch: by name, its place in seen plus 1
	buf    []byte   // scratch
}

// encode returns a column's value, which is valid until the codec encodes again.
func (c *codec) encode(entries []entry) []byte {
	if grow := len(c.texts) - len(c.places); grow > 0 {
		c.places = append(c.places, make([]uint32, grow)...)
	}
	c.seen = c.seen[:0]
	buf := c.buf[:0]
	buf = append(buf, sumsFormat)
	for i := range entries {
		e := &entries[i]
		buf = binary.AppendUvarint(buf, uint64(e.day))
		for _, n := range e.names() {
			if *n == 0 || c.places[*n] != 0 {
				buf = binary.AppendUvarint(buf, 2*uint64(c.places[*n]))
				continue
			}
			c.seen = append(c.seen, *n)
			c.places[*n] = uint32(len(c.seen))
			buf = append(binary.AppendUvarint(buf, 2*uint64(len(c.texts[*n]))+1), c.texts[*n]...)
		}
		buf = e.appendTo(buf)
	}
	for _, n := range c.seen {
		c.places[n] = 0
	}
	c.buf = buf
	return buf
}

// remember encodes entries for this process alone.
func (c *codec) remember(entries []entry) []byte {
	buf := c.buf[:0]
	buf = append(buf, memoryFormat)
	for i := range entries {
		e := &entries[i]
		buf = binary.AppendUvarint(buf, uint64(e.day))
		for _, n := range e.names() {
			buf = binary.AppendUvarint(buf, uint64(*n))
		}
		buf = e.appendTo(buf)
	}
	c.buf = buf
	return bytes.Clone(buf)
}

func (f *figures) appendTo(buf []byte) []byte {
	var mask uint64
	for i, v := range f {
		if v != 0 {
			mask |= 1 << i
		}
	}
	for buf = binary.AppendUvarint(buf, mask); mask != 0; mask &= mask - 1 {
		buf = binary.AppendUvarint(buf, f[bits.TrailingZeros64(mask)])
	}
	return buf
}

// decode calls each for every entry of value. It must not use the codec.
func (c *codec) decode(value []byte, each func(*entry)) error {
	if len(value) == 0 || value[0] > sumsFormat {
		return errBadSums
	}
	rest, bad := value[1:], false
	next := func() uint64 {
		if len(rest) > 0 && rest[0] < 0x80 {
			v := rest[0]
			rest = rest[1:]
			return uint64(v)
		}
		v, n := binary.Uvarint(rest)
		bad = bad || n <= 0
		rest = rest[max(n, 0):]
		return v
	}
	c.seen = append(c.seen[:0], 0)
	var e entry
	for len(rest) > 0 {
		e = entry{label: label{day: uint32(next())}}
		for _, n := range e.names() {
			switch v := next(); {
			case value[0] == memoryFormat:
				*n = name(v)
			case v%2 == 0 && v/2 < uint64(len(c.seen)):
				*n = c.seen[v/2]
			case v%2 == 1 && v/2 <= uint64(len(rest)):
				*n, rest = c.of(rest[:v/2]), rest[v/2:]
				c.seen = append(c.seen, *n)
			default:
				return errBadSums
			}
		}
		mask := next()
		if mask>>figureCount != 0 {
			return errBadSums
		}
		for ; mask != 0; mask &= mask - 1 {
			e.figures[bits.TrailingZeros64(mask)] = next()
		}
		if bad {
			return errBadSums
		}
		each(&e)
	}
	return nil
}
