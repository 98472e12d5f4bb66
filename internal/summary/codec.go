package summary

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"
)

// The column sums, in slice_sums, hour_sums and sessions, holds a format byte and
// then entries. An entry is all uvarints: the day, six names, a mask with the bit of
// each figure that is not 0, and those figures from the lowest bit up.
const (
	// In storedFormat a name is 0 for the empty string, 2n for the nth string of this
	// value, or 2n+1 before the n bytes of a new string.
	storedFormat = 1
	// In memoryFormat a name is just its number, so that decoding looks up no string.
	// Such a value is never stored.
	memoryFormat = 0
)

var errBadSums = errors.New("a stored sum is damaged, or in a newer format")

// figureOfBit is the inverse of the bits in definitions.
var figureOfBit = func() (figures [figureCount]Figure) {
	for f := range figureCount {
		figures[definitions[f].bit] = f
	}
	return figures
}()

// Codec encodes and decodes entries whose names are those of Names. It is for one goroutine.
type Codec struct {
	Names *Names

	seen   []Name   // scratch: the strings of the value at hand
	places []uint32 // scratch: by name, its index in seen plus 1
	buf    []byte   // scratch
}

// Encode returns the stored form of entries, which is valid until c encodes again.
func (c *Codec) Encode(entries []Entry) []byte {
	if grow := c.Names.Len() - len(c.places); grow > 0 {
		c.places = append(c.places, make([]uint32, grow)...)
	}
	c.seen = c.seen[:0]
	buf := c.buf[:0]
	buf = append(buf, storedFormat)
	for i := range entries {
		e := &entries[i]
		buf = binary.AppendUvarint(buf, uint64(e.Day))
		for _, n := range e.names() {
			if *n == 0 || c.places[*n] != 0 {
				buf = binary.AppendUvarint(buf, 2*uint64(c.places[*n]))
				continue
			}
			c.seen = append(c.seen, *n)
			c.places[*n] = uint32(len(c.seen))
			text := c.Names.Text(*n)
			buf = binary.AppendUvarint(buf, 2*uint64(len(text))+1)
			buf = append(buf, text...)
		}
		buf = e.appendTo(buf)
	}
	for _, n := range c.seen {
		c.places[n] = 0
	}
	c.buf = buf
	return buf
}

// EncodeForMemory returns a form that is quicker to decode, but only with the same
// Names. The caller owns the result.
func (c *Codec) EncodeForMemory(entries []Entry) []byte {
	buf := c.buf[:0]
	buf = append(buf, memoryFormat)
	for i := range entries {
		e := &entries[i]
		buf = binary.AppendUvarint(buf, uint64(e.Day))
		for _, n := range e.names() {
			buf = binary.AppendUvarint(buf, uint64(*n))
		}
		buf = e.appendTo(buf)
	}
	c.buf = buf
	return bytes.Clone(buf)
}

func (f *Figures) appendTo(buf []byte) []byte {
	var mask uint64
	for bit, figure := range &figureOfBit {
		if f[figure] != 0 {
			mask |= 1 << bit
		}
	}
	buf = binary.AppendUvarint(buf, mask)
	for ; mask != 0; mask &= mask - 1 {
		buf = binary.AppendUvarint(buf, f[lowestFigure(mask)])
	}
	return buf
}

// lowestFigure returns the figure of the lowest bit that is set in mask.
func lowestFigure(mask uint64) Figure { return figureOfBit[bits.TrailingZeros64(mask)] }

// Decode calls each for every entry of a value in either form. The entry is valid
// only during the call, and each must not use c.
func (c *Codec) Decode(value []byte, each func(*Entry)) error {
	if len(value) == 0 || value[0] > storedFormat {
		return errBadSums
	}
	rest := value[1:]
	damaged := false
	next := func() uint64 {
		if len(rest) > 0 && rest[0] < 0x80 { // most numbers are one byte
			v := rest[0]
			rest = rest[1:]
			return uint64(v)
		}
		v, n := binary.Uvarint(rest)
		damaged = damaged || n <= 0
		rest = rest[max(n, 0):]
		return v
	}
	c.seen = append(c.seen[:0], 0)
	var e Entry
	for len(rest) > 0 {
		e = Entry{Label: Label{Day: uint32(next())}}
		for _, n := range e.names() {
			v := next()
			switch {
			case value[0] == memoryFormat:
				*n = Name(v)
			case v%2 == 0 && v/2 < uint64(len(c.seen)):
				*n = c.seen[v/2]
			case v%2 == 1 && v/2 <= uint64(len(rest)):
				*n = c.Names.Of(rest[:v/2])
				rest = rest[v/2:]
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
			e.Figures[lowestFigure(mask)] = next()
		}
		if damaged {
			return errBadSums
		}
		each(&e)
	}
	return nil
}

// AddTo decodes value, and adds its entries to sums.
func (c *Codec) AddTo(sums *Sums, value []byte) error {
	return c.Decode(value, func(e *Entry) { sums.At(e.Label).Add(&e.Figures) })
}
