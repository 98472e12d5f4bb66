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

// writtenTime is a date and a time as they were written.
type writtenTime struct {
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
	// written is, line by line: a weekday, a date, a time of day, and an offset.
	written = regexp.MustCompile(`^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?` +
		`(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/. ]{1,2}(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]{1,2}(\d{1,4})\.?` +
		`(?:(?:t|,? (?:at )?)(\d{1,2})(?:[:.](\d\d)(?:[:.](\d\d)(?:[.,:](\d+))?)?)? ?(?:([ap])\.?m\.?)?)?` +
		` ?(z|utc|gmt)?(?:([+-])(\d\d?):?(\d\d)?)?(?: utc)?$`)
	// compact is like 20260302090000, and serial is a spreadsheet's count of days.
	compact   = regexp.MustCompile(`^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t ]?(\d\d):?(\d\d):?(\d\d))?(z|[+-]\d{4})?$`)
	serial    = regexp.MustCompile(`^[3-6]\d{4}(?:[.,]\d+)?$`)
	clockOnly = regexp.MustCompile(`^\d\d?:\d\d`)

	errNoSuchTime = errors.New("is not a date and time that exists")
	errNotATime   = errors.New("is not a date and time like 2026-03-02 09:00:00")
)

// isExact reports whether the server reads a time as it is meant.
func isExact(text string) bool {
	return withOffset.MatchString(text) && (len(text) != len("20260302090000") || !compact.MatchString(text))
}

// parseTime reads the ways in which databases and spreadsheets write a time.
// Years of two digits are this century's.
func parseTime(text string) (writtenTime, error) {
	text = strings.ToLower(strings.Join(strings.Fields(text), " "))
	if serial.MatchString(text) {
		return parseSerial(text), nil
	}
	p, ok := splitTime(spellOut(text))
	// An hour needs its minutes, unless "am" or "pm" follows it.
	if !ok || (p.hour != "" && p.minute == "" && p.half == "") {
		return writtenTime{}, errNotATime
	}
	var s writtenTime
	s.timeOfDay, ok = p.timeOfDay()
	if !ok {
		return writtenTime{}, errNoSuchTime
	}
	if ok := s.setDates(p.date[0], p.date[1], p.date[2]); !ok {
		return writtenTime{}, errNoSuchTime
	}
	if p.utc == "" && p.sign == "" {
		return s, nil
	}
	seconds := number(p.offsetHours)*3600 + number(p.offsetMinutes)*60
	if p.hour == "" || seconds > 15*3600 {
		return writtenTime{}, errNotATime
	}
	if p.sign == "-" {
		seconds = -seconds
	}
	s.offset = time.FixedZone("", seconds)
	return s, nil
}

// parseSerial reads a spreadsheet's count of days. It rounds to a second, since the ten
// decimals of such a number blur anything finer.
func parseSerial(text string) (s writtenTime) {
	days, _ := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	dayZero := time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC)
	s.dates[0] = dayZero.AddDate(0, 0, int(days))
	s.timeOfDay = time.Duration(math.Round(math.Mod(days, 1)*86400)) * time.Second
	return s
}

// spellOut makes 2026-03-02 09:00:00 of 20260302090000, and leaves other text alone.
func spellOut(text string) string {
	m := compact.FindStringSubmatch(text)
	if m == nil {
		return text
	}
	date := m[1] + "-" + m[2] + "-" + m[3]
	if m[4] == "" {
		return date
	}
	return date + " " + m[4] + ":" + m[5] + ":" + m[6] + m[7]
}

// timeParts names the groups of the pattern written. An absent part is empty.
type timeParts struct {
	date                                  [3]string // in the order in which they were written
	hour, minute, second, fraction        string
	half                                  string // "a" or "p", on a clock of 12 hours
	utc, sign, offsetHours, offsetMinutes string
}

func splitTime(text string) (timeParts, bool) {
	m := written.FindStringSubmatch(text)
	if m == nil {
		return timeParts{}, false
	}
	return timeParts{
		date: [3]string(m[1:4]),
		hour: m[4], minute: m[5], second: m[6], fraction: m[7], half: m[8],
		utc: m[9], sign: m[10], offsetHours: m[11], offsetMinutes: m[12],
	}, true
}

// timeOfDay returns the time since midnight, and reports whether a clock can show it.
func (p *timeParts) timeOfDay() (time.Duration, bool) {
	hour := number(p.hour)
	minute := number(p.minute)
	second := number(p.second)
	if hour > 23 || minute > 59 || second > 59 {
		return 0, false
	}
	if p.half != "" {
		if hour < 1 || hour > 12 {
			return 0, false
		}
		hour %= 12
		if p.half == "p" {
			hour += 12
		}
	}
	seconds := (hour*60+minute)*60 + second
	millis := number((p.fraction + "000")[:3])
	return time.Duration(seconds*1000+millis) * time.Millisecond, true
}

// number is 0 for no digits.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

// setDates takes the three parts of a date as they were written, and reports whether any
// order makes a day of them. A month's name or a leading year of four digits leaves only one.
func (s *writtenTime) setDates(a, b, c string) (ok bool) {
	named := func(text string) bool { return text[0] > '9' }
	switch {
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
	y := number(year)
	m := time.Month(number(month))
	for named := time.January; named <= time.December; named++ {
		if len(month) >= 3 && strings.HasPrefix(strings.ToLower(named.String()), month) {
			m = named
		}
	}
	if len(year) == 2 {
		y += 2000
	}
	d := time.Date(y, m, number(day), 0, 0, 0, 0, time.UTC)
	if y >= 1000 && d.Month() == m && d.Day() == number(day) {
		return d
	}
	return time.Time{}
}

// readings returns the different days that some orders give.
func (s *writtenTime) readings(orders order) (days []time.Time) {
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

// instant returns the moment that the time stands for. Without an offset of its own it is
// read in zone, which may be nil. A time that the clocks there skipped or repeated is an error.
func (s *writtenTime) instant(orders order, zone *time.Location) (time.Time, error) {
	days := s.readings(orders)
	if len(days) != 1 {
		return time.Time{}, errors.New("does not have its day and its month in the order of the other dates")
	}
	if s.offset != nil {
		zone = s.offset
	} else if zone == nil {
		return time.Time{}, errors.New("has no UTC offset; give --timezone")
	}
	// Try the zone's offsets of a day before and a day after, and keep each that really is in
	// force at the moment that it gives.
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
		return time.Time{}, fmt.Errorf("came twice in %s, where the clocks went back; add %s or %s to it",
			zone, found[0].Format("-07:00"), found[1].Format("-07:00"))
	}
	return found[0], nil
}
