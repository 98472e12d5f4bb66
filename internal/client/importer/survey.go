package importer

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// dialect is how a whole file writes dates, numbers and lengths. After the survey, each of
// the two sets has one member, or several that read every row alike.
type dialect struct {
	order order
	mark  mark
	// unit is that of lengths, in milliseconds.
	unit int64
}

// example is a cell, and the line on which it stands.
type example struct {
	line int
	cell
}

func (e example) String() string { return fmt.Sprintf("on line %d, %s", e.line, e.describe()) }

// evidence is what the rows so far say of their file's dialect.
type evidence struct {
	// orders and marks are those that fit every row.
	orders order
	marks  mark
	// dates has, for each pair of orders, the first date that they read differently.
	dates map[order]example
	// number is the first number that both marks can read.
	number example

	// local is the first time without a UTC offset, and withOffset says that some time has one.
	local      example
	withOffset bool
	// spans counts the rows with a start, an end and a duration, and fits those whose
	// duration agrees with the other two in each of otherUnits. misfit is the first of these.
	spans  int
	fits   [len(otherUnits)]int
	misfit example
}

var orderPairs = [...]order{dayFirst | monthFirst, dayFirst | yearFirst, monthFirst | yearFirst}

var otherUnits = [...]string{"milliseconds", "minutes", "hours", "days"}

var errSummaries = errors.New("it is a report of summaries, which are made from events; export the report events instead")

// survey reads the file to settle its dialect. It begins with every date order and both
// decimal marks, and each cell strikes out those that cannot read it. So one date like
// 13/03/2026 decides for the whole file. If several remain and some cell reads differently
// under them, a flag decides, or else the user is asked, with that cell as the example.
func (f *file) survey() error {
	e := evidence{orders: anyOrder, marks: anyMark, dates: map[order]example{}}
	err := f.rows(func(r *row) error {
		if r.named.has(fieldSummary) && !r.named.has(fieldTimestamp) {
			return errSummaries
		}
		if r.fault == "" {
			e.add(r)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if f.format == formatCSV {
		f.notes = append(f.notes, separatorNames[f.separator])
	}
	if e.local.line > 0 && f.options.Zone != nil {
		f.notes = append(f.notes, "local times in "+f.options.Zone.String())
	} else if e.local.line > 0 && !e.withOffset {
		return fmt.Errorf("%s has no UTC offset; say where the clock was, as in --timezone Europe/Berlin or --timezone UTC", e.local)
	}
	if err := f.settleOrder(&e); err != nil {
		return err
	}
	if err := f.settleMark(&e); err != nil {
		return err
	}
	return f.settleUnit(&e)
}

func (e *evidence) add(r *row) {
	for _, c := range r.cells {
		switch {
		case c.field.isNumber():
			if marks := marksOf(c); marks == anyMark {
				e.number = cmp.Or(e.number, example{line: r.line, cell: c})
			} else if marks != 0 {
				e.marks &= marks
			}
		case c.field.isTime():
			e.addTime(example{line: r.line, cell: r.withDate(c)})
		}
	}
	if length := r.get(fieldDuration); length.unit == 0 && r.named.has(fieldEnd) {
		e.addSpan(r, length)
	}
}

func (e *evidence) addTime(x example) {
	if isExact(x.text) {
		e.withOffset = true
		return
	}
	s, err := parseTime(x.text)
	switch {
	case err != nil:
		return
	case s.offset != nil || x.utc:
		e.withOffset = true
	default:
		e.local = cmp.Or(e.local, x)
	}
	if s.orders == 0 {
		return
	}
	e.orders &= s.orders
	for _, pair := range orderPairs {
		if len(s.readings(pair)) > 1 {
			e.dates[pair] = cmp.Or(e.dates[pair], x)
		}
	}
}

// addSpan compares a duration with the time from start to end. Neither the zone nor
// the order is known yet, so it takes the order that brings the two closest.
func (e *evidence) addSpan(r *row, length cell) {
	n, err := strconv.ParseFloat(strings.Replace(bare(length), ",", ".", 1), 64)
	start, badStart := parseTime(r.withDate(cmp.Or(r.get(fieldStart), r.get(fieldTimestamp))).text)
	end, badEnd := parseTime(r.withDate(r.get(fieldEnd)).text)
	if err != nil || badStart != nil || badEnd != nil || n <= 0 {
		return
	}
	span := time.Duration(math.MaxInt64)
	for _, o := range [...]order{dayFirst, monthFirst, yearFirst} {
		from, badStart := start.instant(o, time.UTC)
		to, badEnd := end.instant(o, time.UTC)
		if badStart == nil && badEnd == nil && to.After(from) {
			span = min(span, to.Sub(from))
		}
	}
	if span == math.MaxInt64 {
		return
	}
	e.spans++
	for i, name := range otherUnits {
		if ratio := n * float64(units[name]) / float64(span.Milliseconds()); ratio > 0.8 && ratio < 1.25 {
			e.fits[i]++
			e.misfit = cmp.Or(e.misfit, example{line: r.line, cell: length})
		}
	}
}

// choose returns the flag's value if it was given, and otherwise asks.
func (f *file) choose(flag, given, doubt string, choices ...string) (string, error) {
	if given != "" {
		return given, nil
	}
	if f.options.Ask == nil {
		return "", fmt.Errorf("%s; give --%s %s", doubt, flag, strings.Join(choices, " or "))
	}
	for {
		answer, err := f.options.Ask(fmt.Sprintf("%s: %s. Type %s: ", f.name, doubt, strings.Join(choices, " or ")))
		if err != nil {
			return "", fmt.Errorf("no answer; give --%s %s: %w", flag, strings.Join(choices, " or "), err)
		}
		answer = strings.ToLower(strings.TrimSpace(answer))
		matches := slices.DeleteFunc(slices.Clone(choices), func(c string) bool { return !strings.HasPrefix(c, answer) })
		if len(matches) == 1 {
			return matches[0], nil
		}
	}
}

func (f *file) settleOrder(e *evidence) (err error) {
	// If no order fits every row, a spreadsheet may have swapped some, so none is trusted.
	f.order = cmp.Or(e.orders, anyOrder)
	name := f.options.DateOrder
	for _, pair := range orderPairs {
		x, found := e.dates[pair]
		if !found || f.order&pair != pair {
			continue
		}
		s, _ := parseTime(x.text)
		var days, choices []string
		for o := dayFirst; o <= yearFirst; o <<= 1 {
			if day := s.readings(o & f.order); len(day) > 0 {
				days = append(days, day[0].Format("2 January 2006"))
				choices = append(choices, orderNames[o])
			}
		}
		doubt := fmt.Sprintf("%s could be %s", x, strings.Join(days, " or "))
		name, err = f.choose("date-order", name, doubt, choices...)
		if err != nil {
			return err
		}
	}
	for o, known := range orderNames {
		if known == name {
			f.order = o
		}
	}
	if e.orders != anyOrder && orderNames[f.order] != "" {
		f.notes = append(f.notes, orderNames[f.order]+" dates")
	}
	return nil
}

func (f *file) settleMark(e *evidence) (err error) {
	f.mark = cmp.Or(e.marks, anyMark)
	name := f.options.Decimal
	text := bare(e.number.cell)
	switch {
	case e.number.line == 0 || f.mark != anyMark: // nothing is in doubt
	case f.separator == ',' && e.marks == anyMark && strings.Contains(text, "."):
		f.mark = point // those who write decimal commas do not separate with them
	default:
		doubt := fmt.Sprintf("%s is %s with a decimal point, and %s with a decimal comma", e.number, plain(text, point), plain(text, comma))
		name, err = f.choose("decimal", name, doubt, markNames[point], markNames[comma])
		if err != nil {
			return err
		}
	}
	for m, known := range markNames {
		if known == name {
			f.mark = m
		}
	}
	if f.mark == comma {
		f.notes = append(f.notes, "decimal commas")
	}
	return nil
}

// settleUnit takes durations as seconds, but asks if over half of them fit another unit.
func (f *file) settleUnit(e *evidence) (err error) {
	name := f.options.DurationUnit
	for i, other := range otherUnits {
		if 2*e.fits[i] > e.spans {
			doubt := fmt.Sprintf("%s seems to count %s, by its start and its end", e.misfit, other)
			name, err = f.choose("duration-unit", name, doubt, other, "seconds")
			if err != nil {
				return err
			}
		}
	}
	f.unit = units[cmp.Or(name, "seconds")]
	if f.unit != units["seconds"] {
		f.notes = append(f.notes, "durations in "+name)
	}
	return nil
}
