package event

import "bytes"

var (
	errTimestamp = &fault{codeInvalid, "is not a time like 2026-03-02T09:00:00Z or a Unix time"}
	errCalendar  = &fault{codeInvalid, "is not a date and time that exists"}
	errNoOffset  = &fault{codeAmbiguous, "has no UTC offset; add Z or one like +01:00"}
	errOffset    = &fault{codeInvalid, "does not end in a UTC offset like Z or +01:00"}
	errSmallUnix = &fault{codeAmbiguous, "is too small for a Unix time; send the time since 1970, or one like 2026-03-02T09:00:00Z"}
	errEpoch     = &fault{codeTooOld, "is before 1970; check the device's clock"}
)

// parseTimestamp reads an instant as Unix milliseconds, cutting what is finer.
func parseTimestamp(s []byte) (int64, *fault) {
	switch {
	case len(s) >= 10 && s[4] == '-' && s[7] == '-':
		return parseDateTime(s)
	case hasPrefix(s, "/Date("):
		return parseDotNetDate(s)
	}
	n, ok := parseDecimal(s)
	// The number's size tells its unit, since only one unit makes it a time from 1973 to 5138.
	var shift int // the power of ten that turns the unit into milliseconds
	whole, _ := n.floor(0)
	switch {
	case !ok:
		return 0, errTimestamp
	case n.negative:
		return 0, errEpoch
	case whole < 1e8: // also a date written as 20260302
		return 0, errSmallUnix
	case whole < 1e11: // seconds
		shift = 3
	case whole < 1e14: // milliseconds
		shift = 0
	case whole < 1e17: // microseconds
		shift = -3
	default: // nanoseconds
		shift = -6
	}
	millis, _ := n.floor(shift)
	return millis, nil
}

// parseDotNetDate reads /Date(ms)/ and /Date(ms+0100)/. The milliseconds are
// UTC in both; the offset only tells where the sender was.
func parseDotNetDate(s []byte) (int64, *fault) {
	s, closed := bytes.CutSuffix(s[len("/Date("):], []byte(")/"))
	end := skipDigits(s, min(1, len(s)))
	n, ok := parseDecimal(s[:end])
	_, badOffset := parseOffset(s[end:])
	if !closed || !ok || (end < len(s) && badOffset != nil) {
		return 0, errTimestamp
	}
	if n.negative {
		return 0, errEpoch
	}
	millis, _ := n.floor(0)
	return millis, nil
}

// twoDigits returns the number at s[i:i+2]. If there is none, it returns a number so far
// below 0 that a year made from it and two valid digits is negative too.
func twoDigits(s []byte, i int) int {
	if i+1 >= len(s) || !isDigit(s[i]) || !isDigit(s[i+1]) {
		return -10000
	}
	return int(s[i]-'0')*10 + int(s[i+1]-'0')
}

// parseDateTime reads a time like 2026-03-02T09:00:00.123+01:00. It is more tolerant than
// time.Parse: the seconds are optional, a space may stand for the T, and a comma for the point.
func parseDateTime(s []byte) (int64, *fault) {
	year := twoDigits(s, 0)*100 + twoDigits(s, 2)
	month := twoDigits(s, 5)
	day := twoDigits(s, 8)
	if year < 0 || month < 0 || day < 0 {
		return 0, errTimestamp
	}
	if len(s) == 10 {
		return 0, errNoOffset
	}
	hour := twoDigits(s, 11)
	minute := twoDigits(s, 14)
	var second, millis int
	i := len("2026-03-02T09:00")
	if at(s, i) == ':' {
		second = twoDigits(s, i+1)
		i += len(":00")
		if c := at(s, i); (c == '.' || c == ',') && isDigit(at(s, i+1)) {
			i++
			for weight := 100; isDigit(at(s, i)); i++ {
				millis += weight * int(s[i]-'0')
				weight /= 10
			}
		}
	}
	if hour < 0 || minute < 0 || second < 0 || s[13] != ':' || (lower(s[10]) != 't' && s[10] != ' ') {
		return 0, errTimestamp
	}
	if month < 1 || month > 12 || day < 1 || day > daysIn(year, month) || hour > 23 || minute > 59 || second > 60 {
		return 0, errCalendar
	}
	if second == 60 { // a leap second stays in its minute
		second, millis = 59, 999
	}
	offset, err := parseOffset(s[i:])
	if err != nil {
		return 0, err
	}
	minutes := hour*60 + minute - offset
	t := int64(daysSinceEpoch(year, month, day))*dayMillis + int64((minutes*60+second)*1000+millis)
	if t < 0 {
		return 0, errEpoch
	}
	return t, nil
}

// parseOffset returns minutes east of UTC.
func parseOffset(s []byte) (int, *fault) {
	if at(s, 0) == ' ' {
		s = s[1:]
	}
	switch string(s) {
	case "":
		return 0, errNoOffset
	case "Z", "z", "UTC", "GMT":
		return 0, nil
	}
	hours := twoDigits(s, 1)
	minutes := -1
	switch {
	case len(s) == 3:
		minutes = 0
	case len(s) == 5, len(s) == 6 && s[3] == ':':
		minutes = twoDigits(s, len(s)-2)
	}
	switch {
	case hours < 0 || minutes < 0 || hours > 23 || minutes > 59:
	case s[0] == '+':
		return hours*60 + minutes, nil
	case s[0] == '-':
		return -hours*60 - minutes, nil
	}
	return 0, errOffset
}

// daysBefore counts the days before each month of a common year.
var daysBefore = [...]int{0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365}

func daysIn(year, month int) int {
	if month == 2 && year%4 == 0 && (year%100 != 0 || year%400 == 0) {
		return 29
	}
	return daysBefore[month] - daysBefore[month-1]
}

func daysSinceEpoch(year, month, day int) int {
	const leapDaysBefore1970 = 477
	last := year // the last year whose February is over
	if month <= 2 {
		last--
	}
	return (year-1970)*365 + last/4 - last/100 + last/400 - leapDaysBefore1970 + daysBefore[month-1] + day - 1
}
