package importer

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"
)

// mark is a set of decimal marks: the point, the comma, or both while either would do.
type mark uint8

const (
	point mark = 1 << iota
	comma

	anyMark = point | comma
)

var markNames = map[mark]string{point: "point", comma: "comma"}

var (
	// withPoint and withComma match a number with that decimal mark, whose digits may be
	// grouped with the other. The former also takes Indian groups, as in 12,34,567.
	withPoint = regexp.MustCompile(`^[+-]?(?:\d*|[1-9]\d?\d?(?:,\d\d\d)+|[1-9]\d?(?:,\d\d)+,\d\d\d)(?:\.\d*)?(?:[eE][+-]?\d\d?)?$`)
	withComma = regexp.MustCompile(`^[+-]?(?:\d*|[1-9]\d?\d?(?:\.\d\d\d)+)(?:,\d*)?(?:[eE][+-]?\d\d?)?$`)
	// spaced matches digits that are grouped with spaces or apostrophes.
	spaced = regexp.MustCompile(`^[+-]?\d\d?\d?(?:[ '’\x{a0}\x{202f}\x{2009}]\d\d\d)+(?:[.,]\d*)?$`)
	// rounded is how a spreadsheet shows a long number, and then saves it.
	rounded = regexp.MustCompile(`^\d(?:[.,]\d{1,5})?E\+\d\d$`)
	// wholeFloat is how pandas writes a column of ids that has a gap.
	wholeFloat = regexp.MustCompile(`^\d+\.0$`)
	// interval is how Postgres and pandas write a length of time.
	interval = regexp.MustCompile(`^(\d+) days?,?(?: (\d\d?:.*))?$`)

	errRounded = errors.New("has lost digits to a spreadsheet; export it again, with that column as text")
)

// bare drops what stands around a number's digits and between them, but not its marks.
func bare(c cell) string {
	text := c.text
	if c.field == fieldCost {
		text = strings.Trim(text, "$")
		text = strings.TrimPrefix(text, "USD")
		text = strings.TrimSuffix(text, "USD")
		text = strings.TrimSpace(text)
	}
	if !spaced.MatchString(text) {
		return text
	}
	return strings.Map(func(r rune) rune {
		if r == ' ' || r == '\'' || r > '9' {
			return -1
		}
		return r
	}, text)
}

// marksOf returns the decimal marks with which a cell is a number of its field's
// kind. It is 0 if the mark does not matter.
func marksOf(c cell) (marks mark) {
	text := bare(c)
	if c.exact || !strings.ContainsAny(text, ".,") {
		return 0
	}
	for m, pattern := range map[mark]*regexp.Regexp{point: withPoint, comma: withComma} {
		_, fraction, _ := strings.Cut(plain(text, m), ".")
		whole := strings.Trim(fraction, "0") == ""
		countsTokens := c.field >= fieldInput
		if pattern.MatchString(text) && (whole || !countsTokens) {
			marks |= m
		}
	}
	return marks
}

// plain writes a number that has some mark with a point, and without groups.
func plain(text string, m mark) string {
	if m == comma {
		return strings.ReplaceAll(strings.ReplaceAll(text, ".", ""), ",", ".")
	}
	return strings.ReplaceAll(text, ",", "")
}

// numberText returns a cell as the server reads it, with a length in seconds. What
// is not a number stays as it is, for the server's decoder to judge.
func (d *dialect) numberText(c cell) (string, error) {
	text, marks := bare(c), marksOf(c)
	if marks == anyMark {
		marks = d.mark
	}
	switch {
	case marks == 0: // the mark does not matter
	case marks&d.mark == 0:
		return "", fmt.Errorf("does not have the decimal %s of the other numbers", markNames[d.mark])
	default:
		text = plain(text, marks)
	}
	if !c.field.isLength() {
		return text, nil
	}
	if m := interval.FindStringSubmatch(text); m != nil {
		days, clock := m[1], m[2]
		if clock == "" {
			text = "P" + days + "D"
		} else {
			text = days + "." + clock
		}
	}
	if strings.Contains(text, ":") {
		return strings.Replace(text, ",", ".", 1), nil
	}
	unit := cmp.Or(c.unit, d.unit)
	if unit == units["seconds"] || !withPoint.MatchString(text) {
		return text, nil
	}
	if n, ok := new(big.Rat).SetString(text); ok {
		return n.Mul(n, big.NewRat(unit, 1000)).FloatString(3), nil
	}
	return text, nil
}
