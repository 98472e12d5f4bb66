package event

import (
	"encoding/binary"
	"math/bits"
)

// The scanner finds where a record's values are. It leaves the body unchanged, so that
// the lines after a broken one can be scanned again. It checks structure only. What a
// string or a bare word holds is judged when its field is read, so that NaN or a bad
// escape costs one event and not the array around it.
//
// Each skip function takes the body and an offset, and returns the offset after what it
// skipped, or that of the syntax error. Every byte of every event passes through here,
// so the usual case, a plain string, is written out wherever a string is read.

// A kind is the sort of a JSON value.
type kind uint8

const (
	kindPlain  kind = iota // a string of printable ASCII without escapes
	kindString             // any other string
	kindWord               // a number, true, false, null or a mistake
	kindObject
	kindArray
)

// A value is where a JSON value lies in the body. For a string it leaves out the quotes.
type value struct {
	from, to int32
	kind     kind
}

// A record is the known fields of one JSON object.
type record struct {
	values    [fieldCount]value
	present   fieldSet
	ambiguous fieldSet // given more than once, with different values
	tooDeep   bool
}

// A syntaxError says what is wrong with the JSON, and is empty if nothing is. It never
// quotes the body, which may hold a window title.
type syntaxError string

const (
	errKey    syntaxError = "expected a key in double quotes"
	errColon  syntaxError = "expected a colon"
	errValue  syntaxError = "expected a value"
	errComma  syntaxError = "expected a comma or a closing bracket"
	errString syntaxError = "a string is not closed"
	errObject syntaxError = "expected a JSON object"
	errExtra  syntaxError = "unexpected text after the closing bracket"
)

// at returns b[i], or 0 past the end.
func at(b []byte, i int) byte {
	if uint(i) < uint(len(b)) {
		return b[i]
	}
	return 0
}

func skipSpace(b []byte, i int) int {
	for uint(i) < uint(len(b)) && b[i] <= ' ' && (b[i] == ' ' || b[i] == '\n' || b[i] == '\r' || b[i] == '\t') {
		i++
	}
	return i
}

// ones has a 1 in each of its eight bytes, and highs has the high bit of each.
const (
	ones  = 0x0101010101010101
	highs = 0x8080808080808080
)

// skipPlain returns the offset of the first quote, backslash, control character
// or non-ASCII byte from i on, looking at eight bytes at a time. It may stop
// early, within eight bytes of the end.
//
// Subtracting n from each byte of a word sets the high bit of the bytes that are below n.
// XOR with 2 turns a quote into 0x20, next to the control characters, so one subtraction
// of 0x21 finds both. XOR with a backslash turns a backslash into 0, which subtracting 1
// finds. A non-ASCII byte has its high bit set already. A borrow can only spoil the
// bytes after a match, so the lowest bit that is set is always right.
func skipPlain(b []byte, i int) int {
	for ; i+8 <= len(b); i += 8 {
		w := binary.LittleEndian.Uint64(b[i : i+8])
		if m := (((w ^ ones*2) - ones*0x21) | ((w ^ ones*'\\') - ones) | w) & highs; m != 0 {
			return i + bits.TrailingZeros64(m)>>3
		}
	}
	return i
}

// scanString returns the offset of the quote that closes the string in which i
// lies. A string never spans lines.
func scanString(b []byte, i int) (int, kind, syntaxError) {
	k := kindPlain
	for i < len(b) {
		switch c := b[i]; {
		case c == '"':
			return i, k, ""
		case c == '\n':
			return i, k, errString
		case c == '\\' && at(b, i+1) != '\n':
			k = kindString
			i += 2
		case c < ' ' || c >= 0x80:
			k = kindString
			i++
		default:
			i = skipPlain(b, i+1)
		}
	}
	return len(b), k, errString
}

// skipWord passes the letters, digits, points and signs of a bare word.
func skipWord(b []byte, i int) int {
	for ; i < len(b); i++ {
		if c := b[i]; !isDigit(c) && !isLetter(c) && c != '.' && c != '-' && c != '+' {
			break
		}
	}
	return i
}

func isLetter(c byte) bool { return (c|0x20)-'a' < 26 }

// skipKey passes `"key":` at i.
func skipKey(b []byte, i int) (key value, next int, err syntaxError) {
	if at(b, i) != '"' {
		return key, i, errKey
	}
	k := kindPlain
	end := skipPlain(b, i+1)
	if at(b, end) != '"' {
		end, k, err = scanString(b, end)
		if err != "" {
			return key, end, err
		}
	}
	next = skipSpace(b, end+1)
	if at(b, next) != ':' {
		return key, next, errColon
	}
	return value{from: int32(i + 1), to: int32(end), kind: k}, next + 1, ""
}

// skipValue passes the value at i, and says how deeply it nests.
//
// It does not recurse, so no body can exhaust the stack. Its own stack is the bits of one
// word, which say of each open level whether it is an object or an array. Each round of
// the loop passes one value or opens one level, and then closes the levels that end
// there. Past 64 levels, which no accepted event has, it only counts brackets.
func skipValue(b []byte, i int) (next, deepest int, err syntaxError) {
	const closers = "]}" // indexed by a level's bit
	var objects uint64   // the innermost level is the lowest bit
	depth := 0
	for {
		i = skipSpace(b, i)
		switch c := at(b, i); {
		case c == '"':
			i = skipPlain(b, i+1)
			if at(b, i) != '"' {
				i, _, err = scanString(b, i)
				if err != "" {
					return i, deepest, err
				}
			}
			i++
		case c != '{' && c != '[':
			end := skipWord(b, i)
			if end == i {
				return i, deepest, errValue
			}
			i = end
		case depth == 64:
			deepest = depth + 1
			i, err = skipBrackets(b, i)
			if err != "" {
				return i, deepest, err
			}
		default:
			deepest = max(deepest, depth+1)
			i = skipSpace(b, i+1)
			if at(b, i) == c+2 { // empty: in ASCII, each bracket's closer is two after it
				i++
				break
			}
			depth++
			objects <<= 1
			if c == '{' {
				objects |= 1
				_, i, err = skipKey(b, i)
				if err != "" {
					return i, deepest, err
				}
			}
			continue
		}

		for depth > 0 {
			i = skipSpace(b, i)
			if at(b, i) != closers[objects&1] {
				break
			}
			i++
			depth--
			objects >>= 1
		}
		if depth == 0 {
			return i, deepest, ""
		}
		if at(b, i) != ',' {
			return i, deepest, errComma
		}
		i++
		if objects&1 == 1 {
			_, i, err = skipKey(b, skipSpace(b, i))
			if err != "" {
				return i, deepest, err
			}
		}
	}
}

// skipBrackets passes the object or array at i, and checks only that its brackets balance.
func skipBrackets(b []byte, i int) (next int, err syntaxError) {
	depth := 0
	for ; i < len(b); i++ {
		switch b[i] {
		case '"':
			i, _, err = scanString(b, i+1)
			if err != "" {
				return i, err
			}
		case '{', '[':
			depth++
		case '}', ']':
			depth--
			if depth == 0 {
				return i + 1, ""
			}
		}
	}
	return i, errComma
}

// scanObject fills d.record from the object that opens at b[i], where b is the
// body or a prefix of it. It returns the offset after the object, or the error's.
//
// Each round of its loop reads one key and its value. The steps are not functions of
// their own because they are too large to be inlined, and this is the hottest loop.
func (d *Decoder) scanObject(b []byte, i int) (int, syntaxError) {
	r := &d.record
	r.present = 0
	r.ambiguous = 0
	r.tooDeep = false
	d.scratch = d.scratch[:0]
	i = skipSpace(b, i+1)
	if at(b, i) == '}' {
		return i + 1, ""
	}
	for {
		// 1. The key. The usual spelling is found by its first 16 bytes; see canonicalKeys.
		var err syntaxError
		f := fieldUnknown
		if i+17 <= len(b) {
			text := (*[17]byte)(b[i : i+17]) // with the opening quote
			first := binary.LittleEndian.Uint64(text[1:])
			second := binary.LittleEndian.Uint64(text[9:])
			key := &canonicalKeys[keySlot(first)]
			if text[0] == '"' && first&key.masks[0] == key.words[0] && second&key.masks[1] == key.words[1] {
				f = key.field
				i += 1 + int(key.size)
			}
		}
		if f == fieldUnknown {
			var key value
			key, i, err = skipKey(b, i)
			if err != "" {
				return i, err
			}
			f = d.fieldOf(key)
		}

		// 2. The value, which lies in b[from:to]. That is empty for "" and for null.
		i = skipSpace(b, i)
		from, to := i, i
		k := kindPlain
		switch c := at(b, i); c {
		case '"':
			from++
			to = skipPlain(b, from)
			if at(b, to) != '"' {
				to, k, err = scanString(b, to)
				if err != "" {
					return to, err
				}
			}
			i = to + 1
		case '{', '[':
			k = kindObject
			if c == '[' {
				k = kindArray
			}
			var depth int
			to, depth, err = skipValue(b, i)
			if err != "" {
				return to, err
			}
			r.tooDeep = r.tooDeep || depth >= maxDepth
			i = to
		default:
			k = kindWord
			i = skipWord(b, i)
			if i == from {
				return i, errValue
			}
			if string(b[from:i]) != "null" {
				to = i
			}
		}

		// 3. Note where it is, unless it is unknown or empty.
		if f != fieldUnknown && from != to {
			v := value{from: int32(from), to: int32(to), kind: k}
			if r.present.has(f) {
				d.repeat(f, v)
			} else {
				r.present.add(f)
				r.values[f] = v
			}
		}

		// 4. A comma, or the end of the object.
		i = skipSpace(b, i)
		switch at(b, i) {
		case ',':
			i = skipSpace(b, i+1)
		case '}':
			return i + 1, ""
		default:
			return i, errComma
		}
	}
}

// fieldOf returns the field that a key names in any spelling.
func (d *Decoder) fieldOf(key value) field {
	kept := len(d.scratch)
	text, _, _ := d.decode(key) // a key with a bad escape has no text, and is unknown
	d.scratch = d.scratch[:kept]
	return foldedField(text)
}
