package wire

import (
	"bytes"
	"errors"

	"github.com/klauspost/compress/s2"
)

// A large message is packed: it is packedMark, and then the plain message as an S2
// block. JetStream may keep its last ten seconds of writes in memory, so halving
// them halves the server's peak under a flood.
var packedMark = []byte{'S', 'Z'}

// leastPacked is the smallest message that is packed. Agents that send on a schedule make
// smaller ones, and packing those would only delay their replies.
const leastPacked = 64 << 10

// Pack returns the message to store for plain. It may use buf, or be plain itself.
func Pack(buf *[]byte, plain []byte) []byte {
	if len(plain) < leastPacked {
		return plain
	}
	if most := len(packedMark) + s2.MaxEncodedLen(MaxMessageBytes); len(*buf) < most {
		*buf = make([]byte, most)
	}
	n := copy(*buf, packedMark)
	n += len(s2.Encode((*buf)[n:], plain))
	if n >= len(plain) {
		return plain
	}
	return (*buf)[:n]
}

var errDamaged = errors.New("the packed batch is damaged")

// unpack undoes Pack.
func unpack(message []byte) ([]byte, error) {
	block, packed := bytes.CutPrefix(message, packedMark)
	if !packed {
		return message, nil
	}
	size, err := s2.DecodedLen(block)
	if err != nil || size > MaxMessageBytes {
		return nil, errDamaged
	}
	plain, err := s2.Decode(nil, block)
	if err != nil {
		return nil, errDamaged
	}
	return plain, nil
}
