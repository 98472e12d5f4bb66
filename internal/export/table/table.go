// Package table writes rows of typed cells as CSV, JSON or Parquet, in memory
// that does not grow with the number of rows. A table without rows is a valid file.
package table

import (
	"io"
	"strconv"
	"time"
)

// Kind is what a column holds.
type Kind uint8

// The kinds. All but Text are a Cell's Number.
const (
	Text Kind = iota
	Count
	// Seconds are given in milliseconds.
	Seconds
	// Dollars are given in billionths.
	Dollars
	// Share is given in millionths.
	Share
	// Bool is given as 0 or 1.
	Bool
	// Date is given in days since 1970.
	Date
	// Time is given in Unix milliseconds.
	Time
)

// Column describes one column.
type Column struct {
	// Name needs no quoting in any format.
	Name string
	Kind Kind
	// Optional columns may have absent cells.
	Optional bool
}

// Cell is one value.
type Cell struct {
	// Text is valid UTF-8.
	Text   string
	Number uint64
	Absent bool
}

// Writer writes one file.
type Writer interface {
	// Write takes a cell for each column, and does not keep the row.
	Write(row []Cell) error
	// Close ends the file. It does not close what the file is written to.
	Close() error
}

// Format is a kind of file.
type Format struct {
	// Name is also the file's extension.
	Name, ContentType string
	// New begins a file. Each row is one write to w, which should buffer. The zone
	// is for times that people read.
	New func(w io.Writer, columns []Column, zone *time.Location) Writer
}

// Formats lists them all.
var Formats = []Format{
	{Name: "csv", ContentType: "text/csv; charset=utf-8", New: newCSV},
	{Name: "json", ContentType: "application/json", New: newJSON},
	{Name: "parquet", ContentType: "application/vnd.apache.parquet", New: newParquet},
}

// unit is how many of a fractional kind's Number make 1.
var unit = [...]uint64{Seconds: 1e3, Dollars: 1e9, Share: 1e6}

// appendNumber spells any kind but Text, as CSV and JSON both do.
func appendNumber(b []byte, kind Kind, n uint64) []byte {
	switch kind {
	case Count:
		return strconv.AppendUint(b, n, 10)
	case Bool:
		return strconv.AppendBool(b, n != 0)
	case Date:
		return time.Unix(int64(n)*86400, 0).UTC().AppendFormat(b, time.DateOnly)
	case Time:
		return time.UnixMilli(int64(n)).UTC().AppendFormat(b, "2006-01-02T15:04:05.000Z")
	}
	return appendDecimal(b, n, unit[kind])
}

// appendDecimal writes n/one exactly, without an exponent or trailing zeros.
func appendDecimal(b []byte, n, one uint64) []byte {
	b = strconv.AppendUint(b, n/one, 10)
	n %= one
	if n > 0 {
		b = append(b, '.')
	}
	for n > 0 {
		one /= 10
		b = append(b, '0'+byte(n/one))
		n %= one
	}
	return b
}
