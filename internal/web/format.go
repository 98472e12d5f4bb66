package web

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"sluice/query"
)

const (
	second query.Millis = 1000
	minute              = 60 * second
	hour                = 60 * minute
)

// Money, in billionths of a dollar.
const (
	cent   = 10_000_000
	dollar = 100 * cent
)

// duration reads like "3 h 20 min". From 100 hours up, minutes are only noise.
func duration(d query.Millis) string {
	switch {
	case d == 0:
		return "0 min"
	case d < second:
		return "< 1 s"
	case d < minute:
		return fmt.Sprintf("%d s", d/second)
	case d < hour:
		return fmt.Sprintf("%d min", d/minute)
	case d >= 100*hour || d%hour < minute:
		return count(uint64(d/hour)) + " h"
	}
	return fmt.Sprintf("%d h %d min", d/hour, d%hour/minute)
}

// count reads like "1,204".
func count(n uint64) string {
	text := strconv.FormatUint(n, 10)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// counted reads like "1 event" or "1,204 events".
func counted(n uint64, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return count(n) + " " + many
}

// dollars reads like "$1,204.50".
func dollars(n query.Nanos) string {
	if n > 0 && n < cent/2 {
		return "< $0.01"
	}
	cents := uint64(n / cent)
	if n%cent >= cent/2 { // adding half a cent first could overflow
		cents++
	}
	return fmt.Sprintf("$%s.%02d", count(cents/100), cents%100)
}

// percent is an SVG length: part's share of whole.
func percent(part, whole float64) string {
	if whole == 0 {
		return "0%"
	}
	return fmt.Sprintf("%.2f%%", 100*part/whole)
}

// roundDollars leaves out cents where there are none.
func roundDollars(n query.Nanos) string { return strings.TrimSuffix(dollars(n), ".00") }

// price is a cost that does not pass unpriced tokens off as free.
func price(f query.Figures) string {
	switch {
	case f.Cost == 0 && f.UnpricedTokens > 0:
		return "Unpriced"
	case f.Cost == 0 && f.AIRequests == 0:
		return "–"
	}
	return dollars(f.Cost)
}

// compact reads like "9,999", "12.5k" or "340M".
func compact(n uint64) string {
	if n < 10_000 {
		return count(n)
	}
	return scaled(float64(n)/1000, "k", "M", "B", "T")
}

// fileSize reads like "1.2 MB".
func fileSize(bytes int64) string {
	return scaled(float64(bytes), " bytes", " kB", " MB", " GB", " TB")
}

// scaled writes about three digits of n, in units that are each 1,000 of the one before.
func scaled(n float64, units ...string) string {
	for n >= 999.5 && len(units) > 1 {
		n /= 1000
		units = units[1:]
	}
	if n >= 100 {
		return fmt.Sprintf("%.0f%s", n, units[0])
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", n), ".0") + units[0]
}

// percentage stops at 100: sessions may report more AI time than there was activity.
func percentage[N ~uint64](part, whole N) float64 {
	if whole == 0 {
		return 0
	}
	return min(100*float64(part)/float64(whole), 100)
}

// share reads like "17%", and rounds neither a little to none nor most to all.
func share[N ~uint64](part, whole N) string {
	switch p := percentage(part, whole); {
	case whole == 0:
		return "–"
	case p > 0 && p < 1:
		return "< 1%"
	case p < 100:
		return fmt.Sprintf("%.0f%%", min(p, 99))
	}
	return "100%"
}

// change reads like "↑ 12%". It is empty with nothing to compare with.
func change[N ~uint64](now, before N) string {
	if before == 0 {
		return ""
	}
	return arrow(100*(float64(now)/float64(before)-1), "%", "%")
}

// pointsChange is change for a share, in percentage points.
func pointsChange[N ~uint64](part, whole, partBefore, wholeBefore N) string {
	if whole == 0 || wholeBefore == 0 {
		return ""
	}
	return arrow(percentage(part, whole)-percentage(partBefore, wholeBefore), " pt", " pts")
}

func arrow(difference float64, one, many string) string {
	const greatest = 1e19 // a float past 64 bits would convert to any number
	size := uint64(min(math.Abs(math.Round(difference)), greatest))
	unit := many
	if size == 1 {
		unit = one
	}
	switch {
	case size == 0:
		return "no change"
	case difference < 0:
		return "↓ " + compact(size) + unit
	}
	return "↑ " + compact(size) + unit
}

// dateSpan reads like "3 – 9 Mar 2026", and says nothing twice.
func dateSpan[D interface{ Format(string) string }](from, to D) string {
	end := to.Format("2 Jan 2006")
	switch {
	case from.Format("2 Jan 2006") == end:
		return end
	case from.Format("2006-01") == to.Format("2006-01"):
		return from.Format("2") + " – " + end
	case from.Format("2006") == to.Format("2006"):
		return from.Format("2 Jan") + " – " + end
	}
	return from.Format("2 Jan 2006") + " – " + end
}

// ago reads like "3 days ago".
func ago(t time.Time) string {
	switch d := time.Since(t); {
	case d < time.Minute:
		return "just now"
	case d < time.Hour:
		return fmt.Sprintf("%d min ago", d/time.Minute)
	case d < 48*time.Hour:
		return fmt.Sprintf("%d h ago", d/time.Hour)
	default:
		return count(uint64(d/(24*time.Hour))) + " days ago"
	}
}

func capitalized(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	if size == 0 {
		return ""
	}
	return string(unicode.ToUpper(first)) + text[size:]
}
