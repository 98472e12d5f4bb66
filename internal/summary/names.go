package summary

import "bytes"

// Name stands for a string that a Names holds. 0 is the empty string. It is an index,
// not a pointer, so it is quick to compare and the garbage collector skips it.
type Name uint32

// Names stores each string once, and forgets none. A Name means something only to
// the Names that gave it.
type Names struct {
	index map[string]Name
	texts [][]byte
}

// NewNames returns a Names that holds only the empty string.
func NewNames() *Names { return &Names{index: map[string]Name{}, texts: [][]byte{nil}} }

// Of returns the name of text, which it copies if it is new.
func (n *Names) Of(text []byte) Name {
	if len(text) == 0 {
		return 0
	}
	name, ok := n.index[string(text)]
	if !ok {
		name = Name(len(n.texts))
		n.index[string(text)] = name
		n.texts = append(n.texts, bytes.Clone(text))
	}
	return name
}

// Text returns the string that name stands for. The caller must not change it.
func (n *Names) Text(name Name) []byte { return n.texts[name] }

// Len is the number of strings held.
func (n *Names) Len() int { return len(n.texts) }
