package table

import (
	"encoding/json"
	"io"
	"time"
)

// jsonWriter writes an array with one object a line, without the absent cells.
type jsonWriter struct {
	w       io.Writer
	columns []Column
	line    []byte
	begun   bool
}

func newJSON(w io.Writer, columns []Column, _ *time.Location) Writer {
	return &jsonWriter{w: w, columns: columns}
}

func (j *jsonWriter) Write(row []Cell) error {
	b := j.line[:0]
	if j.begun {
		b = append(b, ",\n{"...)
	} else {
		b = append(b, "[\n{"...)
		j.begun = true
	}
	for i, cell := range row {
		if cell.Absent {
			continue
		}
		if b[len(b)-1] != '{' {
			b = append(b, ',')
		}
		column := &j.columns[i]
		b = appendQuoted(b, column.Name)
		b = append(b, ':')
		switch column.Kind {
		case Text:
			b = appendJSONText(b, cell.Text)
		case Date, Time:
			b = append(b, '"')
			b = appendNumber(b, column.Kind, cell.Number)
			b = append(b, '"')
		default:
			b = appendNumber(b, column.Kind, cell.Number)
		}
	}
	b = append(b, '}')
	j.line = b
	_, err := j.w.Write(b)
	return err
}

func (j *jsonWriter) Close() error {
	end := "\n]\n"
	if !j.begun {
		end = "[]\n"
	}
	_, err := io.WriteString(j.w, end)
	return err
}

// appendJSONText leaves to encoding/json the rare text that needs an escape.
func appendJSONText(b []byte, text string) []byte {
	for i := range len(text) {
		if c := text[i]; c < ' ' || c == '"' || c == '\\' {
			quoted, _ := json.Marshal(text) // a string always encodes
			return append(b, quoted...)
		}
	}
	return appendQuoted(b, text)
}

// appendQuoted is for text that needs no escape.
func appendQuoted(b []byte, text string) []byte {
	b = append(b, '"')
	b = append(b, text...)
	return append(b, '"')
}
