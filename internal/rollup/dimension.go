package rollup

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"sluice/internal/summary"
)

// Dimension is what figures are broken down by. The numbers are stored.
type Dimension uint8

// The dimensions. Total has one entry, without a name.
const (
	Total Dimension = iota
	Tool
	Application
	Domain
	Model
	Device
	// User names an entry by its user: see UserOf.
	User
	// UserTool names an entry by its user and its tool: see UserOf and ToolOf.
	UserTool
	// Dimensions is how many there are.
	Dimensions
)

// UserOf reads the name of an entry by User or UserTool. It begins with the
// user's number, big-endian, so that names sort as numbers do.
func UserOf(name string) uint32 { return binary.BigEndian.Uint32([]byte(name[:4])) }

// ToolOf reads the name of an entry by UserTool.
func ToolOf(name []byte) []byte { return name[min(4, len(name)):] }

// A cast from FixedString drops trailing zero bytes, which concat keeps.
const (
	packedUser = "concat(reinterpretAsFixedString(user), '')"
	userName   = "reverse(" + packedUser + ")"
)

// NotOfDevice picks the parts that add up to their row. A part that names a device
// names nothing else, and repeats figures of the others.
const NotOfDevice = "parts.device = ''"

// breakdown says how to get a dimension from daily.
type breakdown struct {
	// keys is what to group by, and name is made of those.
	keys, name string
	// parts picks the parts to sum. Without it, whole rows are summed.
	parts string
	// A part that lacks the name may hold other kinds of event too, such as idle
	// time, so only these of its figures count.
	ofUnnamed []summary.Figure
}

func orUnknown(column string) string {
	return fmt.Sprintf("if(%[1]s = '', 'unknown', %[1]s)", column)
}

var breakdowns = [Dimensions]breakdown{
	Total:  {name: "''"},
	Tool:   {keys: "parts.tool", name: "parts.tool", parts: "parts.tool != ''"},
	Domain: {keys: "parts.domain", name: "parts.domain", parts: "parts.domain != ''"},
	Device: {keys: "parts.device", name: "parts.device", parts: "parts.device != ''"},
	Application: {
		keys: "parts.application", name: orUnknown("parts.application"),
		parts:     NotOfDevice + " AND (parts.application != '' OR parts.active_ms > 0)",
		ofUnnamed: []summary.Figure{summary.ActiveTime, summary.AITime},
	},
	Model: {
		keys: "parts.model", name: orUnknown("parts.model"),
		parts: NotOfDevice + " AND (parts.model != '' OR greatest(parts.requests, parts.input_tokens, parts.output_tokens, parts.cost_nanos) > 0)",
		ofUnnamed: []summary.Figure{
			summary.Requests, summary.InputTokens, summary.CachedTokens, summary.OutputTokens, summary.Cost, summary.UnpricedTokens,
		},
	},
	User:     {keys: "user", name: userName},
	UserTool: {keys: "user, parts.tool", name: "concat(" + userName + ", parts.tool)", parts: "parts.tool != ''"},
}

// Select says which rows to sum.
type Select struct {
	// Table is daily, or has its columns.
	Table string
	// Rows is a condition on the table's sorting key, and Parts an optional one on its parts.
	Rows, Parts string
	// Groups are the columns that lead each row of the result.
	Groups string
}

// SQL is a SELECT whose rows have s.Groups and then the fields of a Row. A name
// may come more than once in a group.
func (d Dimension) SQL(s Select) string {
	b := breakdowns[d]
	keys := s.Groups
	var prefix, join, where string
	if b.parts != "" {
		prefix = "parts."
		join = "ARRAY JOIN parts"
		where = "WHERE (" + b.parts + ")"
		if s.Parts != "" {
			where += " AND " + s.Parts
		}
	}
	if b.keys != "" {
		keys += ", " + b.keys
	}
	var figures []string
	for f := range summary.SumCount {
		sum := f.SQL(prefix)
		if b.ofUnnamed != nil && !slices.Contains(b.ofUnnamed, f) {
			sum = fmt.Sprintf("if(%s = '', 0, %s)", b.keys, sum)
		}
		figures = append(figures, sum)
	}
	for _, flag := range []summary.Figure{summary.IsActive, summary.IsAI} {
		figures = append(figures, d.usersSQL(prefix+flag.Column()))
	}
	return `
SELECT ` + s.Groups + `, CAST(` + b.name + ` AS String), ` + strings.Join(figures, ", ") + `
FROM ` + s.Table + ` FINAL
` + join + `
PREWHERE ` + s.Rows + `
` + where + `
GROUP BY ` + keys
}

// usersSQL lists the users who have the flag, as a string of little-endian UInt32.
func (d Dimension) usersSQL(flag string) string {
	if d == User || d == UserTool {
		return "if(max(" + flag + "), " + packedUser + ", '')"
	}
	return "arrayStringConcat(arrayMap(u -> concat(reinterpretAsFixedString(u), ''), groupUniqArrayIf(user, " + flag + ")))"
}
