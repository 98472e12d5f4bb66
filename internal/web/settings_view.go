package web

import "time"

// view is the content of a settings page. Every view is made of the few parts in this
// file, which settings.html renders.
type view struct {
	// Title is by default the page's.
	Title, Intro string
	// Add leads to the form for a new item.
	Add      *navLink
	Sections []section
}

// section is a card. It shows those of its parts that are set, in this order.
type section struct {
	Title, Text string
	// Live is the id of a section that refreshes by itself for as long as it is Busy.
	// Without a Table, such a section is a line of Text, and no card.
	Live   string
	Busy   bool
	Facts  []fact
	Filter []field
	// Problem is what is wrong with the filter, and Clear the URL without one.
	Problem, Clear string
	Table          *table
	Form           *form
}

// fact is a line of a definition list. One without a Value is left out.
type fact struct{ Name, Value string }

type progressBar struct {
	Label      string
	Used, Most int64
}

// table lists items. A column without a heading holds buttons.
type table struct {
	Columns []string
	Rows    [][]cell
	// Empty stands in for the rows if there are none.
	Empty string
	// First and Next are the URLs of other pages of the list, or empty.
	First, Next string
	// Figures aligns all columns but the first to the right.
	Figures bool
}

func (g *table) add(cells ...cell) { g.Rows = append(g.Rows, cells) }

// cell shows those of its parts that are set.
type cell struct {
	Text, URL string
	Badge     badge
	// Note and Code go under the text.
	Note, Code string
	Progress   *progressBar
	Button     *rowButton
}

// badge is a short label in a color. Its Tone is good, warn, bad or empty.
type badge struct{ Text, Tone string }

// rowButton runs the action Do on one row, which it names by sending Item. Name tells
// screen readers which row that is.
type rowButton struct{ Text, Name, Do, Item string }

func textCell(text string) cell { return cell{Text: text} }

func countCell(n int) cell { return cell{Text: count(uint64(n))} }

// statusBadge is the badge for the status of a member, a device or an organization.
func statusBadge(status string) badge {
	tones := map[string]string{"active": "good", "invited": "warn", "suspended": "bad"}
	return badge{Text: capitalized(status), Tone: tones[status]}
}

func (r *settingsRequest) day(t time.Time) string {
	return t.In(r.scope.Org.Location).Format("2 Jan 2006")
}

func (r *settingsRequest) moment(t *time.Time) string {
	if t == nil {
		return "Never"
	}
	return t.In(r.scope.Org.Location).Format("2 Jan 2006, 15:04")
}

// orZero is *p, or the zero value for nil.
func orZero[T any](p *T) (value T) {
	if p != nil {
		value = *p
	}
	return value
}

// creationView is the form for the action "create".
func (r *settingsRequest) creationView(title, submit string, fields ...field) *view {
	f := &form{Do: "create", Submit: submit, Cancel: r.page.Path, Fields: fields}
	return &view{Title: title, Sections: []section{{Form: f}}}
}

func saveSection(fields ...field) section {
	return section{Form: &form{Do: "save", Submit: "Save", Fields: fields}}
}

func deleteSection(text string) section {
	return section{Title: "Delete", Text: text, Form: &form{Do: "delete", Submit: "Delete…", Danger: true}}
}
