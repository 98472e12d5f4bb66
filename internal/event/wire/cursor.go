package wire

import "encoding/binary"

// cursor reads from the front of rest. Past the end it returns zeros, and sets short.
type cursor struct {
	rest  []byte
	short bool
}

// atEnd reports whether every byte has been read, and no more.
func (c *cursor) atEnd() bool { return !c.short && len(c.rest) == 0 }

func (c *cursor) take(n uint64) []byte {
	if n > uint64(len(c.rest)) {
		c.rest, c.short = nil, true
		return nil
	}
	b := c.rest[:n]
	c.rest = c.rest[n:]
	return b
}

func (c *cursor) byte() byte {
	if b := c.take(1); b != nil {
		return b[0]
	}
	return 0
}

func (c *cursor) uint32() uint32 {
	if b := c.take(4); b != nil {
		return le.Uint32(b)
	}
	return 0
}

func (c *cursor) uvarint() uint64 {
	v, n := binary.Uvarint(c.rest)
	if n <= 0 {
		c.rest, c.short = nil, true
		return 0
	}
	c.rest = c.rest[n:]
	return v
}

func (c *cursor) text() []byte {
	// Most texts are shorter than 128 bytes, so their length is one byte.
	if len(c.rest) > 0 && c.rest[0] < 0x80 && int(c.rest[0]) < len(c.rest) {
		end := 1 + int(c.rest[0])
		b := c.rest[1:end]
		c.rest = c.rest[end:]
		return b
	}
	return c.take(c.uvarint())
}
