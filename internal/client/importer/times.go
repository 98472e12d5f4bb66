package importer

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// order is a set of the ways in which to read a date like 02/03/26.
type order uint8

const (
	dayFirst order = 1 << iota
	monthFirst
	yearFirst

	anyOrder = dayFirst | monthFirst | yearFirst
)

var orderNames = map[order]string{dayFirst: "day-first", monthFirst: "month-first", yearFirst: "year-first"}

// stamp is a date and a time as they were written.
type stamp struct {
	// dates has the midnight in UTC that each possible order gives.
	dates [3]time.Time
	// orders is 0 if the date can be read in only one way, wherever it stands.
	orders    order
	timeOfDay time.Duration
	// offset is nil for a local time.
	offset *time.Location
}

var (
	// withOffset is what the server reads as it is.
	withOffset = regexp.MustCompile(`^(?:\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[Zz]|[+-]\d\d(?::?\d\d)?)|/Date\(.*|\d{9,}(?:\.\d+)?)$`)
	written    = regexp.MustCompile(`^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?` +
		`(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/. ]{1,2}(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]{1,2}(\d{1,4})\.?` +
		`(?:(?:t|,? (?:at )?)(\d{1,2})(?:[:.](\d\d)(?:[:.](\d\d)(?:[.,:](\d+))?)?)? ?(?:([ap])\.?m\.?)?)?` +
		` ?(z|utc|gmt)?(?:([+-])(\d\d?):?(\d\d)?)?(?: utc)?$`)
	compact   = regexp.MustCompile(`^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t ]?(\d\d):?(\d\d):?(\d\d))?(z|[+-]\d{4})?$`)
	serial    = regexp.MustCompile(`^[3-6]\d{4}(?:[.,]\d+)?$`)
	clockOnly = regexp.MustCompile(`^\d\d?:\d\d`)

	errNotATime = errors.New("is not a date and time like 2026-03-02 09:00:00")
)

// isExact reports whether the server reads a time as it is meant.
func isExact(text string) bool {
	return withOffset.MatchString(text) && (len(text) != len("20260302090000") || !compact.MatchString(text))
}

// parseStamp reads the ways in which databases and spreadsheets write a time.
// Years of two digits are this century's.
func parseStamp(text string) (s stamp, err error) {
	text = strings.ToLower(strings.Join(strings.Fields(text), " "))
	if serial.MatchString(text) { // a spreadsheet's count of days, which its ten decimals blur
		days, _ := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
		s.dates[0], s.timeOfDay = time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC).AddDate(0, 0, int(days)), time.Duration(math.Round(math.Mod(days, 1)*86400))*time.Second
		return s, nil
	}
	if m := compact.FindStringSubmatch(text); m != nil {
		if text = m[1] + "-" + m[2] + "-" + m[3]; m[4] != "" {
			text += " " + m[4] + ":" + m[5] + ":" + m[6] + m[7]
		}
	}
	m := written.FindStringSubmatch(text)
	if m == nil || m[4] != "" && m[5] == "" && m[8] == "" {
		return s, errNotATime
	}
	hour, minute, second := number(m[4]), number(m[5]), number(m[6])
	if hour > 23 || minute > 59 || second > 59 || m[8] != "" && (hour < 1 || hour > 12) || !s.setDates(m[1], m[2], m[3]) {
		return s, errors.New("is not a date and time that exists")
	}
	if m[8] != "" {
		hour = hour%12 + 12*strings.Index("ap", m[8])
	}
	s.timeOfDay = time.Duration(((hour*60+minute)*60+second)*1000+number((m[7] + "000")[:3])) * time.Millisecond
	if m[9] != "" || m[10] != "" {
		seconds := number(m[11])*3600 + number(m[12])*60
		if m[4] == "" || seconds > 15*3600 {
			return s, errNotATime
		}
		if m[10] == "-" {
			seconds = -seconds
		}
		s.offset = time.FixedZone("", seconds)
	}
	return s, nil
}

// number is 0 for no digits.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

func (s *stamp) setDates(a, b, c string) (ok bool) {
	switch named := func(text string) bool { return text[0] > '9' }; {
	case named(a):
		s.dates[0] = date(c, a, b)
	case len(a) == 4:
		s.dates[0] = date(a, b, c)
	case named(b):
		s.dates[0] = date(c, b, a)
	default:
		s.dates = [...]time.Time{date(c, b, a), date(c, a, b), date(a, b, c)}
		// Most days would pass for a year, so this order needs one of the last ten.
		if now := time.Now(); len(c) > 2 || s.dates[2].After(now.AddDate(0, 0, 2)) || s.dates[2].Before(now.AddDate(-10, 0, 0)) {
			s.dates[2] = time.Time{}
		}
		for i, d := range s.dates {
			if !d.IsZero() {
				s.orders |= 1 << i
			}
		}
		return s.orders != 0
	}
	return !s.dates[0].IsZero()
}

// date is zero if there is no such day.
func date(year, month, day string) time.Time {
	y, m := number(year), time.Month(number(month))
	for named := time.January; named <= time.December; named++ {
		if len(month) >= 3 && strings.HasPrefix(strings.ToLower(named.String()), month) {
			m = named
		}
	}
	if len(year) == 2 {
		y += 2000
	}
	if d := time.Date(y, m, number(day), 0, 0, 0, 0, time.UTC); y >= 1000 && d.Month() == m && d.Day() == number(day) {
		return d
	}
	return time.Time{}
}

// readings returns the different days that some orders give.
func (s *stamp) readings(orders order) (days []time.Time) {
	if s.orders == 0 {
		return s.dates[:1]
	}
	for i, d := range s.dates {
		if s.orders&orders&(1<<i) != 0 && (len(days) == 0 || !days[0].Equal(d)) {
			days = append(days, d)
		}
	}
	return days
}

// instant places a stamp. zone may be nil.
func (s *stamp) instant(orders order, zone *time.Location) (time.Time, error) {
	days := s.readings(orders)
	if len(days) != 1 {
		return time.Time{}, errors.New("does not have its day and its month in the order of the other dates")
	}
	if s.offset != nil {
		zone = s.offset
	} else if zone == nil {
		return time.Time{}, errors.New("has no UTC offset; give --timezone")
	}
	// The offsets of a day before and a day after are the two that it can have.
	wall := days[0].Add(s.timeOfDay)
	var found []time.Time
	for _, near := range [...]time.Duration{-24 * time.Hour, 24 * time.Hour} {
		_, offset := wall.Add(near).In(zone).Zone()
		at := wall.Add(-time.Duration(offset) * time.Second).In(zone)
		if _, actual := at.Zone(); actual == offset && (len(found) == 0 || !found[0].Equal(at)) {
			found = append(found, at)
		}
	}
	switch len(found) {
	case 0:
		return time.Time{}, fmt.Errorf("was skipped in %s, where the clocks went forward; check --timezone", zone)
	case 2:
		return time.Time{}, fmt.Errorf("came twice in %s, where the clocks went back; add %s or %s to it", zone, found[0].Format("-07:00"), found[1].Format("-07:00"))
	}
	return found[0], nil
}
