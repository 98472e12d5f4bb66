package importer

import "sluice/internal/event"

// cell is one value of a row.
type cell struct {
	column
	// text is empty for an absent value.
	text string
	// raw is the value as JSON, if it came as that.
	raw string
	// exact says that a program wrote the text, and no spreadsheet has shortened it.
	exact bool
}

// row is a line of a table, or an object.
type row struct {
	// line is where it begins.
	line  int
	cells []cell
	// named has the fields of its columns or keys, with a value or without.
	named fieldSet
	// fault says why it could not be read, and short that it lacks its last cells.
	fault string
	short bool
}

func (r *row) reset(line int) { *r = row{line: line, cells: r.cells[:0]} }

func (r *row) add(c cell) {
	if c.field == fieldUnknown {
		return
	}
	r.named.add(c.field)
	if c.text != "" {
		r.cells = append(r.cells, c)
	}
}

// get returns a field's first cell, or an empty one.
func (r *row) get(f field) cell {
	for _, c := range r.cells {
		if c.field == f {
			return c
		}
	}
	return cell{}
}

func (c cell) describe() string { return fieldNames[c.field] + " " + event.Quote([]byte(c.text)) }

// withDate puts the row's date before a time of day.
func (r *row) withDate(c cell) cell {
	if r.named.has(fieldDate) && clockOnly.MatchString(c.text) {
		c.text = r.get(fieldDate).text + " " + c.text
	}
	return c
}
