package event

import (
	"math"
	"math/bits"
)

var powersOfTen = [...]uint64{
	1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19,
}

// A decimal is digits × 10^exponent. It keeps 19 significant digits, more than
// any field's range and precision need, and never passes through a float.
type decimal struct {
	digits   uint64
	exponent int
	negative bool // never for zero
	dropped  bool // whether a digit past the 19th was not 0
}

func isDigit(c byte) bool { return c-'0' < 10 }

func skipDigits(b []byte, i int) int {
	for i < len(b) && isDigit(b[i]) {
		i++
	}
	return i
}

// parseDecimal reads a number with an optional sign, point and exponent.
func parseDecimal(s []byte) (n decimal, ok bool) {
	i, point := 0, false
	if c := at(s, 0); c == '-' || c == '+' {
		i++
	}
	for ; i < len(s); i++ {
		c := s[i]
		if c == '.' && !point {
			point = true
			continue
		}
		if !isDigit(c) {
			break
		}
		ok = true
		if n.digits < 1e18 {
			n.digits = n.digits*10 + uint64(c-'0')
		} else {
			n.exponent++
			n.dropped = n.dropped || c != '0'
		}
		if point {
			n.exponent--
		}
	}
	n.negative = n.digits != 0 && s[0] == '-'
	if i == len(s) || !ok {
		return n, ok
	}
	exponent, ok := parseExponent(s[i:])
	n.exponent += exponent
	return n, ok
}

// parseExponent reads the end of a number from its e on, such as e-3.
func parseExponent(s []byte) (exponent int, ok bool) {
	i := 1
	if c := at(s, i); c == '-' || c == '+' {
		i++
	}
	if lower(s[0]) != 'e' || i == len(s) || skipDigits(s, i) < len(s) {
		return 0, false
	}
	for _, c := range s[i:] {
		exponent = min(exponent*10+int(c-'0'), 1e8) // more than a body has digits
	}
	if s[1] == '-' {
		return -exponent, true
	}
	return exponent, true
}

// floor returns the whole part of |n| × 10^shift, or MaxInt64 if that is less,
// and whether no fraction was cut off.
func (n decimal) floor(shift int) (whole int64, exact bool) {
	switch e := n.exponent + shift; {
	case n.digits == 0:
		return 0, true
	case e <= -len(powersOfTen):
		return 0, false
	case e < 0:
		return int64(n.digits / powersOfTen[-e]), n.digits%powersOfTen[-e] == 0 && !n.dropped
	case e >= len(powersOfTen):
		return math.MaxInt64, true
	default:
		high, low := bits.Mul64(n.digits, powersOfTen[e])
		if high != 0 || low > math.MaxInt64 {
			return math.MaxInt64, true
		}
		return int64(low), !n.dropped
	}
}

// round returns |n| × 10^shift to the nearest whole number, a half going up.
func (n decimal) round(shift int) int64 {
	tenths, _ := n.floor(shift + 1)
	return int64((uint64(tenths) + 5) / 10)
}

var (
	errNumber     = &fault{codeInvalid, "is not a number like 12 or 0.5"}
	errFraction   = &fault{codeInvalid, "is not a whole number"}
	errNegative   = &fault{codeRange, "is negative"}
	errManyTokens = &fault{codeRange, "is over the limit of 1,000,000,000,000"}
	errHighCost   = &fault{codeRange, "is over the limit of 1,000,000 dollars"}
)

func parseTokens(text []byte) (int64, *fault) {
	n, ok := parseDecimal(text)
	count, exact := n.floor(0)
	switch {
	case !ok:
		return 0, errNumber
	case n.negative:
		return 0, errNegative
	case count > MaxTokens:
		return 0, errManyTokens
	case !exact:
		return 0, errFraction
	default:
		return count, nil
	}
}

// parseCost reads dollars as billionths.
func parseCost(text []byte) (int64, *fault) {
	n, ok := parseDecimal(text)
	cost := n.round(9)
	switch {
	case !ok:
		return 0, errNumber
	case n.negative:
		return 0, errNegative
	case cost > MaxCost:
		return 0, errHighCost
	default:
		return cost, nil
	}
}
