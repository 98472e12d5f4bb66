package importer

import (
	"bytes"
	"errors"
	"io"
	"regexp"
)

// The formats, as the user reads them.
const (
	formatCSV           = "CSV"
	formatJSON          = "JSON"
	formatParquet       = "Parquet"
	formatActivityWatch = "ActivityWatch export"
)

func readHead(open func() (io.Reader, error)) ([]byte, error) {
	r, err := open()
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(r, headBytes))
}

var (
	// jsonStart finds an object or an array at the start, or else an object that begins a line.
	jsonStart = regexp.MustCompile(`^(\{\s*["}]|\[\s*[{\]])|\n\s*\{\s*"[^"\n]*"\s*:`)
	// An export of all buckets begins with them, and one of a single bucket has its type.
	activityWatchStart = regexp.MustCompile(`^\{\s*"buckets"\s*:|"type"\s*:\s*"(currentwindow|afkstatus|web\.tab\.current)"`)

	otherFormats = []struct{ magic, advice string }{
		{"PK\x03\x04", "it is a ZIP archive or a spreadsheet's workbook; unpack it, or save the sheet as CSV"},
		{"\xd0\xcf\x11\xe0", "it is an Excel workbook; save the sheet as CSV"},
		{"SQLite format 3", "it is an SQLite database; export its table as CSV, or ActivityWatch's buckets as JSON"},
	}
)

// detect finds the format and the encoding.
func (f *file) detect() error {
	if f.startsWith("PAR1") {
		f.format = formatParquet
		return nil
	}
	head, err := readHead(f.unpacked)
	if err != nil {
		return unpackError(err)
	}
	for _, other := range otherFormats {
		if bytes.HasPrefix(head, []byte(other.magic)) {
			return errors.New(other.advice)
		}
	}
	if err := f.findEncoding(head); err != nil {
		return unpackError(err)
	}
	head, err = readHead(f.text)
	if err != nil {
		return unpackError(err)
	}
	head = bytes.TrimSpace(head)
	jsonAt := jsonStart.FindIndex(head)
	switch {
	case len(head) == 0:
		return errors.New("it is empty")
	case jsonAt == nil, jsonAt[0] > 0 && hasHeader(head[:jsonAt[0]]): // a table's cell may hold JSON
		f.format = formatCSV
	case activityWatchStart.Match(head):
		f.format = formatActivityWatch
	default:
		f.format = formatJSON
	}
	return nil
}
