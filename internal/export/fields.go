package export

import (
	"fmt"
	"math"
	"strings"

	"sluice/internal/export/table"
	"sluice/internal/summary"
)

// field is a column of a file, and the SQL for it.
type field struct {
	table.Column
	sql string
	// label, if set, turns the number that sql gives into the column's text.
	label func(*labels, uint32) (string, error)
}

// absentNumber stands for a missing number in SQL, as "" does for text.
const absentNumber uint64 = math.MaxUint64

func newField(name string, kind table.Kind, sql string) field {
	return field{Column: table.Column{Name: name, Kind: kind, Optional: kind == table.Text}, sql: sql}
}

// onlyIf makes a number absent unless the condition holds.
func (f field) onlyIf(condition string) field {
	f.Optional = true
	f.sql = fmt.Sprintf("if(%s, toUInt64(%s), %d)", condition, f.sql, absentNumber)
	return f
}

func (f field) labelled(label func(*labels, uint32) (string, error)) field {
	f.label = label
	return f
}

// alias is the field's name in a statement. The prefix keeps it from hiding a column of the table.
func (f field) alias() string { return "out_" + f.Name }

// scansText reports whether ClickHouse sends text for the field, and not a number.
func (f field) scansText() bool { return f.Kind == table.Text && f.label == nil }

func (f field) isAbsent(cell *table.Cell) bool {
	return f.Optional && (cell.Number == absentNumber || f.Kind == table.Text && cell.Text == "")
}

// A row of daily has each figure twice: for the whole row, and in an array of parts that
// breaks it down by tool, application, domain and model. These are their prefixes.
const (
	ofRows  = ""
	ofParts = "parts."
)

var (
	allFigures = figuresBefore(summary.DailyCount)
	// The sums add up over any rows, which the counts of users do not.
	sumFigures = figuresBefore(summary.SumCount)
	aiFigures  = []summary.Figure{
		summary.AITime, summary.Requests, summary.InputTokens, summary.CachedTokens,
		summary.OutputTokens, summary.Cost, summary.UnpricedTokens,
	}
)

func figuresBefore(end summary.Figure) []summary.Figure {
	var figures []summary.Figure
	for f := range end {
		figures = append(figures, f)
	}
	return figures
}

// figureFields aggregates some figures over a group, under the names that the API gives them.
func figureFields(prefix string, figures []summary.Figure) []field {
	var fields []field
	for _, f := range figures {
		kind := table.Count
		switch {
		case strings.HasSuffix(f.Column(), "_ms"):
			kind = table.Seconds
		case strings.HasSuffix(f.Column(), "_nanos"):
			kind = table.Dollars
		}
		fields = append(fields, newField(f.Name(), kind, f.SQL(prefix)))
	}
	return fields
}

// anyAboveZero is a condition that leaves out a group whose rows a rebuild has emptied.
func anyAboveZero(fields []field) string {
	aliases := make([]string, len(fields))
	for i, f := range fields {
		aliases[i] = f.alias()
	}
	return "greatest(" + strings.Join(aliases, ", ") + ") > 0"
}

// distinctParts counts the devices, tools or other names in a group that have any figure.
func distinctParts(name, part string) field {
	return newField(name, table.Count, `uniqExactArray(arrayFilter(
		(name, a, b, c, d, e) -> name != '' AND greatest(a, b, c, d, e) > 0,
		parts.`+part+`, parts.events, parts.active_ms, parts.idle_ms, parts.ai_ms, parts.input_tokens))`)
}
