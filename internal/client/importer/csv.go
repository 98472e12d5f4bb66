package importer

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"sluice/internal/event"
)

// maxTitleLines may stand above a header.
const maxTitleLines = 50

var separatorNames = map[byte]string{',': "commas", ';': "semicolons", '\t': "tabs", '|': "bars"}

// findHeader skips to the first line that names a time and one more field, and
// returns the separator with which it names the most, or 0.
func findHeader(lines *lineReader) (best byte) {
	for ; lines.number <= maxTitleLines && lines.peek(0) != ""; lines.skip(1) {
		most := 1
		for _, separator := range []byte(",;\t|") {
			names, _ := lines.split(separator, nil)
			var named fieldSet
			known := 0
			for _, name := range names[:min(len(names), 1000)] {
				if len(name) > event.MaxNameBytes {
					continue
				}
				if c := headerColumn(name); c.field != fieldUnknown {
					named.add(c.field)
					known++
				}
			}
			if known > most && named.has(fieldTimestamp, fieldStart, fieldEnd, fieldSummary) {
				best, most = separator, known
			}
		}
		if best != 0 {
			break
		}
	}
	return best
}

func hasHeader(text []byte) bool { return findHeader(newLineReader(bytes.NewReader(text))) != 0 }

// decoration is what database clients and people put between and after rows.
var decoration = regexp.MustCompile(`^(?:[-=+|,;\t ]*|\x1a|#[^,;\t|]*[,;\t|]*|\(\d+ rows?(?: affected)?\)|Completion time: .*)$`)

// sheetRows reads CSV.
func (f *file) sheetRows(text io.Reader, visit func(*row) error) error {
	lines := newLineReader(text)
	first := strings.TrimSpace(lines.peek(0))
	if f.separator = findHeader(lines); f.separator == 0 {
		return cmp.Or(lines.failure(), fmt.Errorf("it is not JSON, and none of its first %d lines is a header with a column timestamp or "+
			"startTime and one like userId; line 1 is %s", maxTitleLines, event.Quote([]byte(first))))
	}
	header, taken := lines.split(f.separator, nil)
	for len(header) > 0 && strings.TrimSpace(header[len(header)-1]) == "" {
		header = header[:len(header)-1]
	}
	var columns []column
	columns, f.ignored = headerColumns(header)
	guarded := slices.ContainsFunc(columns, func(c column) bool { return c.field == fieldLocalTwin })
	var (
		r     row
		cells []string
	)
	for lines.skip(taken); lines.peek(0) != ""; lines.skip(taken) {
		cells, taken = lines.split(f.separator, cells[:0])
		given, last := len(cells), lines.peek(taken-1)
		for i := range cells {
			cells[i] = strings.TrimSpace(cells[i])
		}
		for len(cells) > 0 && cells[len(cells)-1] == "" {
			cells = cells[:len(cells)-1]
		}
		repeatsHeader := slices.EqualFunc(cells, header, func(a, b string) bool { return a == strings.TrimSpace(b) })
		if len(cells) == 0 || repeatsHeader || decoration.MatchString(strings.TrimSpace(lines.peek(0))) {
			continue
		}
		r.reset(lines.number)
		switch r.short = given < len(header); {
		case len(last) >= maxRowBytes:
			r.fault = errLongRow.Error()
		case len(cells) > len(header):
			r.fault = fmt.Sprintf("the row has %d cells and the header %d; put quotes around text and numbers that hold %s",
				len(cells), len(header), separatorNames[f.separator])
		case r.short && !strings.ContainsAny(last, "\r\n"):
			r.fault = fmt.Sprintf("the file ends after %d of this row's %d cells", given, len(header))
		}
		for i, c := range columns {
			var text string
			if i < len(cells) {
				text = cellText(cells[i], c.field, guarded)
			}
			r.add(cell{column: c, text: text, exact: guarded && !c.field.isNumber()})
		}
		if err := visit(&r); err != nil {
			return err
		}
	}
	return lines.failure()
}

var errLongRow = errors.New("the row is longer than the limit of 4 MiB")

// cellText undoes the ways in which tables spell an absent value, and keep text
// from becoming a formula or a number. Sluice's own export only does the second.
func cellText(text string, f field, guarded bool) string {
	if guarded {
		return strings.TrimPrefix(text, "'")
	}
	switch text {
	case "NULL", "null", `\N`, "(null)":
		return ""
	case "NaN", "nan", "NaT", "NA", "N/A", "n/a", "#N/A", "None", "-", "–", "—":
		if f.isTime() || f.isNumber() {
			return ""
		}
	}
	if len(text) > 2 && strings.HasPrefix(text, `="`) && strings.HasSuffix(text, `"`) {
		return text[2 : len(text)-1]
	}
	return text
}
