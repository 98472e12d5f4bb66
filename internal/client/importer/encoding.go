package importer

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// text begins a reading of the file as UTF-8, without a byte-order mark.
func (f *file) text() (io.Reader, error) {
	r, err := f.unpacked()
	if err != nil {
		return nil, err
	}
	if f.charset != nil {
		r = transform.NewReader(r, f.charset.NewDecoder())
	}
	text := bufio.NewReaderSize(r, headBytes)
	if start, _ := text.Peek(len(byteOrderMark)); string(start) == byteOrderMark {
		_, _ = text.Discard(len(start))
	}
	return text, nil
}

// findEncoding sets f.charset. A byte-order mark outranks the flag, and so do the zeros of
// UTF-16: there, every other byte of ASCII text is 0, and whether those are the odd or the
// even bytes tells the byte order.
func (f *file) findEncoding(head []byte) error {
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	var zeros [2]int // at even and at odd places
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	name := "UTF-16"
	switch {
	case starts(byteOrderMark):
		return nil
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		f.charset, name = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), "UTF-32"
	case starts("\xff\xfe"), zeros[1] > len(head)/8+4*zeros[0]:
		f.charset = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff"), zeros[0] > len(head)/8+4*zeros[1]:
		f.charset = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case f.options.Encoding != "":
		name = f.options.Encoding
		charset, err := htmlindex.Get(name)
		if err != nil || charset == encoding.Replacement {
			return fmt.Errorf("--encoding %q is not one like utf-8, windows-1251 or shift_jis", name)
		}
		if charset != unicode.UTF8 {
			f.charset = charset
		}
	default:
		western, err := f.isWestern()
		if err != nil || !western {
			return err
		}
		f.charset, name = charmap.Windows1252, "Windows-1252"
	}
	f.notes = append(f.notes, name)
	return nil
}

// isWestern reads the whole file to tell Windows-1252 from UTF-8. The file is UTF-8, perhaps
// with some damage, unless most of its characters outside ASCII are invalid as UTF-8. In a
// Western language such characters stand alone among ASCII letters. A run as long as a word
// means another code page, and those cannot be told apart, so that is an error.
func (f *file) isWestern() (bool, error) {
	const word = 4
	r, err := f.unpacked()
	if err != nil {
		return false, err
	}
	text := bufio.NewReaderSize(r, headBytes)
	var (
		valid, invalid int // characters outside ASCII
		run            int // how many of them have come in a row
		wordLine       int // the first line on which that made a word
	)
	line := 1
	for {
		letter, size, err := text.ReadRune()
		switch {
		case errors.Is(err, io.EOF) && invalid > valid && wordLine > 0:
			return false, fmt.Errorf("line %d is neither UTF-8 nor Western text; name the file's encoding, as in --encoding windows-1251", wordLine)
		case errors.Is(err, io.EOF):
			return invalid > valid, nil
		case err != nil:
			return false, err
		case letter < utf8.RuneSelf:
			run = 0
			if letter == '\n' {
				line++
			}
			continue
		case size > 1:
			valid++
		default:
			invalid++
		}
		run++
		if run == word && wordLine == 0 {
			wordLine = line
		}
	}
}
