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
	b = append(b, ",\n{"...)
	if !j.begun {
		b[0], j.begun = '[', true
	}
	for i, cell := range row {
		if cell.Absent {
			continue
		}
		if b[len(b)-1] != '{' {
			b = append(b, ',')
		}
		column := &j.columns[i]
		b = append(append(append(b, '"'), column.Name...), '"', ':')
		switch column.Kind {
		case Text:
			b = appendJSONText(b, cell.Text)
		case Date, Time:
			b = append(appendNumber(append(b, '"'), column.Kind, cell.Number), '"')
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
	return append(append(append(b, '"'), text...), '"')
}
