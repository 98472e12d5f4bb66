package event

import "bytes"

var (
	errDuration = &fault{codeInvalid, `is not seconds like 90, "00:01:30" or "PT1M30S"`}
	errLong     = &fault{codeRange, "is over the limit of 31 days (2678400 seconds)"}
	errTwoParts = &fault{codeAmbiguous, "could be hours and minutes or minutes and seconds; write hh:mm:ss"}
	errMonths   = &fault{codeAmbiguous, "counts months or years, whose length varies; minutes follow a T, as in PT1M"}
)

// parseDuration reads a duration as milliseconds. It rounds, so that a float
// printed as 29.999999999999996 is the 30 seconds that were meant.
func parseDuration(s []byte) (millis int64, err *fault) {
	n, ok := parseDecimal(s)
	negative := n.negative
	if ok {
		millis = n.round(3)
	} else {
		unsigned, minus := bytes.CutPrefix(s, []byte("-"))
		var sum picoseconds
		if lower(at(unsigned, 0)) == 'p' {
			err = sum.addISO(unsigned[1:])
		} else {
			err = sum.addClock(unsigned)
		}
		millis = (int64(sum) + 5e8) / 1e9
		negative = minus && sum > 0
	}
	switch {
	case err != nil:
		return 0, err
	case negative:
		return 0, errNegative
	case millis > MaxDuration:
		return 0, errLong
	}
	return millis, nil
}

// picoseconds sums the parts of a duration, finely enough that only the total is rounded.
// The sum stops at a second past MaxDuration, so it cannot overflow.
type picoseconds int64

// add adds an unsigned number of units, each that many seconds long. It reports
// whether number is one.
func (t *picoseconds) add(number []byte, seconds int64) bool {
	const most = (MaxDuration + 1000) * 1_000_000_000
	n, ok := parseDecimal(number)
	count, _ := n.floor(12)
	*t = min(*t+picoseconds(min(count, most/seconds)*seconds), most)
	return ok
}

// skipNumber passes digits with an optional fraction.
func skipNumber(s []byte, i int) int {
	i = skipDigits(s, i)
	if at(s, i) == '.' {
		return skipDigits(s, i+1)
	}
	return i
}

// addClock reads h:mm:ss with an optional fraction, and .NET's d.hh:mm:ss.
func (t *picoseconds) addClock(s []byte) *fault {
	i := skipDigits(s, 0)
	if i > 0 && at(s, i) == '.' {
		t.add(s[:i], 86400)
		s = s[i+1:]
		i = skipDigits(s, 0)
	}
	// From here on, i is at the colon after the hours.
	if i == 0 || at(s, i) != ':' || !isBelowSixty(s, i+1) {
		return errDuration
	}
	if skipNumber(s, i+1) == len(s) {
		return errTwoParts
	}
	if at(s, i+3) != ':' || !isBelowSixty(s, i+4) || isDigit(at(s, i+6)) || skipNumber(s, i+4) < len(s) {
		return errDuration
	}
	t.add(s[:i], 3600)
	t.add(s[i+1:i+3], 60)
	t.add(s[i+4:], 1)
	return nil
}

// isBelowSixty reports whether the two digits at i are from 00 to 59.
func isBelowSixty(s []byte, i int) bool {
	n := twoDigits(s, i)
	return n >= 0 && n <= 59
}

// isoUnits are the parts of an ISO 8601 duration in their order. Those with
// 0 seconds have no fixed length.
var isoUnits = [...]struct {
	letter  byte
	afterT  bool
	seconds int64
}{
	{letter: 'y'},
	{letter: 'm'},
	{letter: 'w', seconds: 7 * 86400},
	{letter: 'd', seconds: 86400},
	{letter: 'h', afterT: true, seconds: 3600},
	{letter: 'm', afterT: true, seconds: 60},
	{letter: 's', afterT: true, seconds: 1},
}

// addISO reads what follows the P of an ISO 8601 duration.
func (t *picoseconds) addISO(s []byte) *fault {
	afterT := false
	for _, unit := range isoUnits {
		if !afterT && lower(at(s, 0)) == 't' {
			afterT = true
			s = s[1:]
		}
		end := skipNumber(s, 0)
		if unit.afterT != afterT || lower(at(s, end)) != unit.letter {
			continue
		}
		if n, _ := parseDecimal(s[:end]); unit.seconds == 0 && n.digits != 0 {
			return errMonths
		}
		isNumber := t.add(s[:end], max(unit.seconds, 1))
		if !isNumber {
			break
		}
		s = s[end+1:]
		if len(s) == 0 {
			return nil
		}
	}
	return errDuration
}
