package event

import (
	"bytes"
	"fmt"
)

// skipBroken rejects the record at start, whose scan failed at offset.
func (d *Decoder) skipBroken(start, offset int, err syntaxError) {
	d.wasted += offset - start
	next, last := resume(d.body, start)
	if offset >= last && err != errObject {
		offset, err = last, "the object is cut short"
	}
	d.pos = next
	d.Reject("", codeMalformed, d.describe(offset, err))
}

// resume returns where the next record begins after a broken one at start, and where
// the broken one's last line ends.
//
// A broken record is usually one line. But if the following line begins with a key, the
// record is an object printed over several lines. It then runs up to the first line
// that opens an object and is indented no further than the record's own first line.
func resume(b []byte, start int) (next, last int) {
	last = lineEnd(b, start)
	next = skipFiller(b, last)
	if b[start] != '{' || at(b, next) != '"' {
		return next, last
	}
	indent := column(b, start)
	for next < len(b) && (b[next] != '{' || column(b, next) > indent) {
		last = lineEnd(b, next)
		next = skipFiller(b, last)
	}
	return next, last
}

// lineEnd returns the offset of the first line break from i on, or the end of b.
func lineEnd(b []byte, i int) int {
	if n := bytes.IndexByte(b[i:], '\n'); n >= 0 {
		return i + n
	}
	return len(b)
}

// column counts the bytes of a line up to and including b[i].
func column(b []byte, i int) int {
	line := b[bytes.LastIndexByte(b[:i], '\n')+1 : i]
	return len(bytes.TrimPrefix(line, []byte(byteOrderMark))) + 1
}

// describe gives an error its line and column. It counts lines from where its last
// call stopped, so offset must not be less than it was then.
func (d *Decoder) describe(offset int, err syntaxError) string {
	d.lines += bytes.Count(d.body[d.linesUntil:offset], []byte("\n"))
	d.linesUntil = offset
	return fmt.Sprintf("invalid JSON at line %d, column %d: %s", d.lines+1, column(d.body, offset), err)
}

// refuseSyntax refuses the whole body for a syntax error.
func (d *Decoder) refuseSyntax(offset int, err syntaxError) error {
	if offset == len(d.body) {
		err = "the body is cut short"
	}
	return unreadable("%s", d.describe(offset, err))
}
