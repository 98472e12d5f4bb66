package event

import (
	"bytes"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

var (
	errEscape = &fault{codeInvalid, `has a backslash that starts no JSON escape; write it as \\`}
	errNested = &fault{codeInvalid, "must be a string or a number, not an object or an array"}
	errWord   = &fault{codeInvalid, "must be a string in double quotes or a finite number"}
)

// decode returns a value's text without surrounding space. The text lies in the
// body or, if it had to be rewritten, at the end of d.scratch. repaired says that it
// held something that cannot be stored, which was replaced or dropped.
func (d *Decoder) decode(v value) (text []byte, repaired bool, err *fault) {
	text = d.body[v.from:v.to:v.to]
	switch v.kind {
	case kindPlain:
		if len(text) > 0 && text[0] != ' ' && text[len(text)-1] != ' ' {
			return text, false, nil
		}
	case kindString:
		valid := utf8.Valid(text)
		if !valid || bytes.IndexByte(text, '\\') >= 0 || bytes.IndexByte(text, 0) >= 0 {
			start := len(d.scratch)
			most := len(text)
			if !valid {
				most *= utf8.RuneLen(utf8.RuneError)
			}
			d.scratch = slices.Grow(d.scratch, most)
			d.scratch, repaired, err = appendUnescaped(d.scratch, text)
			if err != nil {
				return nil, false, err
			}
			text = d.scratch[start:]
		}
	case kindWord:
		if _, ok := parseDecimal(text); !ok {
			return nil, false, errWord
		}
	default:
		return nil, false, errNested
	}
	text = bytes.TrimSpace(text)
	return text[:len(text):len(text)], repaired, nil
}

// appendUnescaped appends the inside of a JSON string as valid UTF-8 without NUL.
func appendUnescaped(dst, s []byte) (out []byte, repaired bool, err *fault) {
	for len(s) > 0 {
		if n := skipPlain(s, 0); n > 0 {
			dst = append(dst, s[:n]...)
			s = s[n:]
			continue
		}
		r, size := utf8.DecodeRune(s)
		switch {
		case r == utf8.RuneError && size == 1:
			repaired = true
		case r == '\\':
			r, size = unescape(s)
			if size == 0 {
				return dst, false, errEscape
			}
			repaired = repaired || utf16.IsSurrogate(r)
		}
		s = s[size:]
		if r == 0 {
			repaired = true
		} else {
			dst = utf8.AppendRune(dst, r) // writes a surrogate as U+FFFD
		}
	}
	return dst, repaired, nil
}

// unescape reads the escape or the surrogate pair at the start of s. The size
// is 0 if there is none.
func unescape(s []byte) (r rune, size int) {
	if i := strings.IndexByte(`"\/bfnrt`, at(s, 1)); i >= 0 {
		return rune("\"\\/\b\f\n\r\t"[i]), 2
	}
	r = hexEscape(s)
	if r < 0 {
		return 0, 0
	}
	if utf16.IsSurrogate(r) {
		if pair := utf16.DecodeRune(r, hexEscape(s[6:])); pair != utf8.RuneError {
			return pair, 12
		}
	}
	return r, 6
}

// hexEscape reads \uXXXX, or returns -1.
func hexEscape(s []byte) (r rune) {
	if len(s) < 6 || s[0] != '\\' || s[1] != 'u' {
		return -1
	}
	for _, c := range s[2:6] {
		c = lower(c)
		switch {
		case isDigit(c):
			r = r<<4 | rune(c-'0')
		case c-'a' < 6:
			r = r<<4 | rune(c-'a'+10)
		default:
			return -1
		}
	}
	return r
}
