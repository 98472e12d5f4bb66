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
	if head, err = readHead(f.text); err != nil {
		return unpackError(err)
	}
	head = bytes.TrimSpace(head)
	switch isJSON := jsonStart.FindIndex(head); {
	case len(head) == 0:
		return errors.New("it is empty")
	case isJSON == nil || isJSON[0] > 0 && hasHeader(head[:isJSON[0]]):
		f.format = formatCSV
	case activityWatchStart.Match(head):
		f.format = formatActivityWatch
	default:
		f.format = formatJSON
	}
	return nil
}
