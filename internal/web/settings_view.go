package web

import "time"

// sheet is a page of the settings. All of them are made of the same few parts,
// which settings.html draws.
type sheet struct {
	// Title is by default the panel's.
	Title, Intro string
	// Add leads to the form for a new item.
	Add   *anchor
	Tiles []tile
}

type anchor struct{ Text, URL string }

// tile is a card. It shows those of its parts that are set, in this order.
type tile struct {
	Title, Text string
	// Live names a tile that refreshes by itself. Without a Grid it is a line of Text, and no card.
	// Busy says that it tells of work under way.
	Live   string
	Busy   bool
	Facts  []fact
	Filter []entry
	// Problem is what is wrong with the filter, and Clear the URL without one.
	Problem, Clear string
	Grid           *grid
	Form           *entryForm
}

type fact struct{ Name, Value string }

type gauge struct {
	Label      string
	Used, Most int64
}

// grid is a table. A column without a heading holds buttons.
type grid struct {
	Columns []string
	Rows    [][]gridCell
	// Empty stands in for the rows if there are none.
	Empty string
	// First and Next are the URLs of other pages of the list, or empty.
	First, Next string
	// Figures aligns all columns but the first to the right.
	Figures bool
}

func (g *grid) add(cells ...gridCell) { g.Rows = append(g.Rows, cells) }

// gridCell shows those of its parts that are set.
type gridCell struct {
	Text, URL string
	Badge     mark
	// Note and Code go under the text.
	Note, Code string
	Gauge      *gauge
	Button     *rowButton
}

// mark is a badge. Its Tone is good, warn, bad or empty.
type mark struct{ Text, Tone string }

// rowButton is an action on one row, whose Item it sends. Name tells screen
// readers which row that is.
type rowButton struct{ Text, Name, Do, Item string }

func textCell(text string) gridCell { return gridCell{Text: text} }

func countCell(n int) gridCell { return gridCell{Text: count(uint64(n))} }

// statusMark is the badge for the status of a member, a device or an organization.
func statusMark(status string) mark {
	tones := map[string]string{"active": "good", "invited": "warn", "suspended": "bad"}
	return mark{capitalized(status), tones[status]}
}

func (v *panelVisit) day(t time.Time) string { return t.In(v.scope.Org.Location).Format("2 Jan 2006") }

func (v *panelVisit) moment(t *time.Time) string {
	if t == nil {
		return "Never"
	}
	return t.In(v.scope.Org.Location).Format("2 Jan 2006, 15:04")
}

// orZero is *p, or the zero value for nil.
func orZero[T any](p *T) (value T) {
	if p != nil {
		value = *p
	}
	return value
}

// showNew shows the form for the action "create".
func (v *panelVisit) showNew(title, submit string, fields ...entry) error {
	return v.show(sheet{Title: title, Tiles: []tile{{Form: &entryForm{Do: "create", Submit: submit, Cancel: v.panel.Path, Fields: fields}}}})
}

func saveTile(fields ...entry) tile {
	return tile{Form: &entryForm{Do: "save", Submit: "Save", Fields: fields}}
}

func deleteTile(text string) tile {
	return tile{Title: "Delete", Text: text, Form: &entryForm{Do: "delete", Submit: "Delete…", Danger: true}}
}
