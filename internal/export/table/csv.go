package table

import (
	"io"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// csvWriter does not use encoding/csv, which with CRLF also rewrites the line
// ends inside a cell.
type csvWriter struct {
	w       io.Writer
	columns []Column
	zone    *time.Location
	// line holds the header until the first write.
	line []byte
}

func newCSV(w io.Writer, columns []Column, zone *time.Location) Writer {
	var names []string
	for _, c := range columns {
		names = append(names, c.Name)
		if c.Kind == Time {
			names = append(names, c.Name+"Local")
		}
	}
	// Without the byte-order mark, Excel reads the file in the system's code page.
	header := "\uFEFF" + strings.Join(names, ",") + "\r\n"
	return &csvWriter{w: w, columns: columns, zone: zone, line: []byte(header)}
}

func (c *csvWriter) Write(row []Cell) error {
	b := c.line
	for i, cell := range row {
		if i > 0 {
			b = append(b, ',')
		}
		kind := c.columns[i].Kind
		switch {
		case cell.Absent:
		case kind == Text:
			b = appendCSVText(b, cell.Text)
		default:
			b = appendNumber(b, kind, cell.Number)
		}
		if kind != Time {
			continue
		}
		// Excel takes a time with an offset for text, and shows one with a fraction
		// as minutes and seconds. So each time is followed by a second column for Excel.
		b = append(b, ',')
		if !cell.Absent {
			b = time.UnixMilli(int64(cell.Number)).In(c.zone).AppendFormat(b, time.DateTime)
		}
	}
	b = append(b, '\r', '\n')
	c.line = b[:0]
	_, err := c.w.Write(b)
	return err
}

// Close writes the header, if no row has.
func (c *csvWriter) Close() error {
	_, err := c.w.Write(c.line)
	return err
}

func appendCSVText(b []byte, text string) []byte {
	if needsApostrophe(text) {
		text = "'" + text
	}
	// Some spreadsheets also split at a semicolon or a tab.
	if !strings.ContainsAny(text, ",\"\r\n;\t") {
		return append(b, text...)
	}
	b = append(b, '"')
	b = append(b, strings.ReplaceAll(text, `"`, `""`)...)
	return append(b, '"')
}

// needsApostrophe reports whether a spreadsheet could take text for a formula,
// perhaps after skipping what cannot be seen. Text that begins with an apostrophe
// gets one too, so that dropping a first apostrophe always gives the text back.
func needsApostrophe(text string) bool {
	first, _ := utf8.DecodeRuneInString(text)
	return text != "" && (strings.ContainsRune("=+-@'＝＋－＠", first) || unicode.IsSpace(first) || !unicode.IsGraphic(first))
}
