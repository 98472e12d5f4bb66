package event

// A canonicalKey is a field's name in its documented spelling, followed by `":`, as two
// little-endian words. The masks select the size bytes of them that are used.
type canonicalKey struct {
	words, masks [2]uint64
	size         uint8
	field        field
}

// canonicalKeys lets the scanner recognize a key in its documented spelling
// with two comparisons, without looking for its end. A key that is too long
// for it, or loses its slot to another, takes the general path.
var canonicalKeys = func() (table [256]canonicalKey) {
	for i := range table {
		table[i].words[0] = 1 // under a mask of 0, matches nothing
	}
	for f := fieldCount - 1; f > fieldUnknown; f-- {
		text := f.String() + `":`
		if len(text) > 16 {
			continue
		}
		key := canonicalKey{size: uint8(len(text)), field: f}
		for i := range len(text) {
			key.words[i/8] |= uint64(text[i]) << (i % 8 * 8)
			key.masks[i/8] |= 0xff << (i % 8 * 8)
		}
		table[keySlot(key.words[0])] = key
	}
	return table
}()

// keySlot hashes the first four bytes of a key, by multiplying them by 2^32 over the
// golden ratio and keeping the top byte.
func keySlot(word uint64) uint8 { return uint8(uint32(word) * 0x9e3779b1 >> 24) }
