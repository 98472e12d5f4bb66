package event

import (
	"bytes"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode/utf32"

	"sluice/internal/lib/refusal"
)

const byteOrderMark = "\xef\xbb\xbf"

func hasPrefix(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && string(b[:len(prefix)]) == prefix
}

// toUTF8 converts a body to UTF-8. What the bytes show outranks what the header
// declares, because HTTP libraries add a charset without looking at the body.
// A byte-order mark is left in place.
func toUTF8(body []byte, contentType string) ([]byte, error) {
	switch {
	case hasPrefix(body, byteOrderMark):
		return body, nil
	case hasPrefix(body, "\x1f\x8b"):
		return nil, unreadable("the body is compressed; send it with Content-Encoding: gzip")
	case hasPrefix(body, "\x28\xb5\x2f\xfd"):
		return nil, unreadable("the body is compressed; send it with Content-Encoding: zstd")
	case hasPrefix(body, "\xff\xfe\x00\x00"), hasPrefix(body, "\x00\x00\xfe\xff"):
		return convert(body, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM))
	// JSON begins in ASCII, so UTF-16 without a mark shows itself by its zero bytes.
	case hasPrefix(body, "\xff\xfe"), len(body) >= 4 && body[0] != 0 && body[1] == 0 && body[2] != 0 && body[3] == 0:
		return fromUTF16(body, 0), nil
	case hasPrefix(body, "\xfe\xff"), len(body) >= 4 && body[0] == 0 && body[1] != 0 && body[2] == 0 && body[3] != 0:
		return fromUTF16(body, 1), nil
	}
	name := declaredCharset(contentType)
	// JSON in UTF-16 would have shown itself above, so that label is a wrong one.
	for _, same := range [...]string{"", "utf-8", "utf8", "us-ascii", "ascii", "utf-16", "utf-16le", "utf-16be"} {
		if strings.EqualFold(name, same) {
			return body, nil
		}
	}
	charset, err := htmlindex.Get(name)
	if err != nil || charset == encoding.Replacement {
		return nil, refusal.New(refusal.Unsupported, "unsupported_charset", "charset %s is not supported; use UTF-8", Quote([]byte(name)))
	}
	return convert(body, charset)
}

func convert(body []byte, charset encoding.Encoding) ([]byte, error) {
	out, err := charset.NewDecoder().Bytes(body)
	if err != nil {
		return nil, unreadable("the body cannot be converted to UTF-8: %v", err)
	}
	return out, nil
}

func declaredCharset(contentType string) string {
	for parameter := range strings.SplitSeq(contentType, ";") {
		if key, name, ok := strings.Cut(parameter, "="); ok && strings.EqualFold(strings.TrimSpace(key), "charset") {
			return strings.Trim(name, " \t\"'")
		}
	}
	return ""
}

// fromUTF16 converts UTF-16 whose units have their low byte at offset low. A
// lone surrogate becomes an invalid byte rather than U+FFFD, so that the event
// which holds it gets a warning.
func fromUTF16(body []byte, low int) []byte {
	unit := func(i int) rune { return rune(body[i+low]) | rune(body[i+1-low])<<8 }
	out := bytes.NewBuffer(make([]byte, 0, len(body)/2+len(body)/16))
	for i := 0; i+1 < len(body); i += 2 {
		switch r := unit(i); {
		case !utf16.IsSurrogate(r):
			out.WriteRune(r)
		case i+3 < len(body) && utf16.DecodeRune(r, unit(i+2)) != utf8.RuneError:
			out.WriteRune(utf16.DecodeRune(r, unit(i+2)))
			i += 2
		default:
			out.WriteByte(0xff)
		}
	}
	return out.Bytes()
}
