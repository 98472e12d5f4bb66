package event

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"unicode"
	"unicode/utf8"

	"github.com/zeebo/xxh3"
)

// AppendDerivedID appends the id of an event that came without one: the 128-bit
// XXH3 of its fields, written as a UUID.
//
// Stored events carry these ids, so the list and its encoding are frozen: after
// a change, an event sent again would count twice. Duration and AIUsageTime are
// left out because a later report may raise them, and User because one person
// has several names.
func (e *Event) AppendDerivedID(dst []byte) []byte {
	var buf [768]byte // a rare longer event spills to the heap
	b := append(buf[:0], byte(e.Type))
	b = binary.LittleEndian.AppendUint64(b, uint64(e.Timestamp))
	for _, text := range [...][]byte{
		e.Device, e.Session, e.Application, e.Domain, e.WindowTitle, e.AIApplication, e.Provider, e.Model,
	} {
		b = binary.LittleEndian.AppendUint32(b, uint32(len(text)))
		b = append(b, text...)
	}
	for _, n := range [...]uint64{e.InputTokens, e.CachedInputTokens, e.OutputTokens, e.Cost} {
		b = binary.LittleEndian.AppendUint64(b, n)
	}
	if e.Priced {
		b = append(b, 1)
	} else {
		b = append(b, 0)
	}

	sum := xxh3.Hash128(b).Bytes()
	dst = hex.AppendEncode(dst, sum[:4])
	for _, group := range [...][]byte{sum[4:6], sum[6:8], sum[8:10], sum[10:]} {
		dst = hex.AppendEncode(append(dst, '-'), group)
	}
	return dst
}

// FoldUser appends the form of a user name under which all its letter cases
// are equal: lower case, without surrounding space. Outside ASCII the result
// may have more bytes than the name.
func FoldUser(dst, user []byte) []byte {
	user = bytes.TrimSpace(user)
	i := 0
	for i < len(user) {
		if c := user[i]; c < utf8.RuneSelf {
			dst = append(dst, lower(c))
			i++
			continue
		}
		r, size := utf8.DecodeRune(user[i:])
		// Upper case first joins letters with two lower cases, such as σ and ς.
		// But ı and İ are letters of their own, which would become an ASCII i.
		if r != 'ı' && r != 'İ' {
			r = unicode.ToLower(unicode.ToUpper(r))
		}
		dst = utf8.AppendRune(dst, r)
		i += size
	}
	return dst
}

// FoldName is FoldUser for a string: it spells an address or a login name as events do.
func FoldName(name string) string { return string(FoldUser(nil, []byte(name))) }
