package importer

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"sluice/internal/event"
)

// maxTitleLines is how far down the header may be, since a title may stand above it.
const maxTitleLines = 50

var separatorNames = map[byte]string{',': "commas", ';': "semicolons", '\t': "tabs", '|': "bars"}

// findHeader skips to the first line that names a time and one more field, and
// returns the separator with which it names the most, or 0.
func findHeader(lines *lineReader) (best byte) {
	for lines.number <= maxTitleLines && lines.peek(0) != "" {
		most := 1
		for _, separator := range []byte(",;\t|") {
			names, _ := lines.split(separator, nil)
			named, known := knownColumns(names)
			if known > most && named.has(fieldTimestamp, fieldStart, fieldEnd, fieldSummary) {
				best, most = separator, known
			}
		}
		if best != 0 {
			return best
		}
		lines.skip(1)
	}
	return 0
}

// knownColumns returns the fields that a possible header names, and how many of its cells
// name one. The line may be anything, so it looks at only so many cells of a name's length.
func knownColumns(names []string) (named fieldSet, known int) {
	for _, name := range names[:min(len(names), 1000)] {
		if len(name) > event.MaxNameBytes {
			continue
		}
		if c := headerColumn(name); c.field != fieldUnknown {
			named.add(c.field)
			known++
		}
	}
	return named, known
}

func hasHeader(text []byte) bool { return findHeader(newLineReader(bytes.NewReader(text))) != 0 }

// decoration is what database clients and people put between and after rows.
var decoration = regexp.MustCompile(`^(?:[-=+|,;\t ]*|\x1a|#[^,;\t|]*[,;\t|]*|\(\d+ rows?(?: affected)?\)|Completion time: .*)$`)

// csvRows finds the header, and visits each row below it. It skips empty rows, a repeated
// header and decoration.
func (f *file) csvRows(text io.Reader, visit func(*row) error) error {
	lines := newLineReader(text)
	first := strings.TrimSpace(lines.peek(0))
	f.separator = findHeader(lines)
	if f.separator == 0 {
		if err := lines.failure(); err != nil {
			return err
		}
		return fmt.Errorf("it is not JSON, and none of its first %d lines is a header with a column timestamp or "+
			"startTime and one like userId; line 1 is %s", maxTitleLines, event.Quote([]byte(first)))
	}
	header, taken := lines.split(f.separator, nil)
	for len(header) > 0 && strings.TrimSpace(header[len(header)-1]) == "" {
		header = header[:len(header)-1]
	}
	var columns []column
	columns, f.ignored = headerColumns(header)
	ownExport := slices.ContainsFunc(columns, func(c column) bool { return c.field == fieldLocalTime })
	var (
		r     row
		cells []string
	)
	for {
		lines.skip(taken) // the header, or the row before
		if lines.peek(0) == "" {
			return lines.failure()
		}
		cells, taken = lines.split(f.separator, cells[:0])
		given := len(cells)
		last := lines.peek(taken - 1)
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
		r.short = given < len(header)
		switch {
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
				text = cellText(cells[i], c.field, ownExport)
			}
			r.add(cell{column: c, text: text, exact: ownExport && !c.field.isNumber()})
		}
		if err := visit(&r); err != nil {
			return err
		}
	}
}

var errLongRow = errors.New("the row is longer than the limit of 4 MiB")

// cellText undoes two habits of tables: a word that stands for an absent value, and a
// wrapping that keeps a spreadsheet from taking text as a formula or a number. Sluice's
// own export has only the second, as a leading apostrophe.
func cellText(text string, f field, ownExport bool) string {
	if ownExport {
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
