// Package calendar reads dates, and finds where they begin in a time zone.
package calendar

import (
	"sort"
	"time"

	"sluice/internal/lib/refusal"
)

// DaySeconds is the length of a day in Unix time, by which days are counted from 1970.
const DaySeconds = 24 * 60 * 60

// These years lie well inside what ClickHouse's Date can hold.
const FirstYear, lastYear = 1971, 2100

// Parse reads a day on a calendar, as its midnight in UTC.
func Parse(field, text string) (time.Time, error) {
	t, err := time.Parse(time.DateOnly, text)
	switch {
	case text == "":
		return t, refusal.MissingField(field)
	case err != nil:
		return t, refusal.BadValue(field, "%.64q is not a date; write it like 2026-03-02", text)
	case t.Year() < FirstYear || t.Year() > lastYear:
		return t, refusal.BadValue(field, "%q is outside the years %d to %d", text, FirstYear, lastYear)
	}
	return t, nil
}

// FirstSecond is the Unix second at which such a date begins in a zone. It searches,
// as time.Date gives no promise where the clocks skip or repeat midnight.
func FirstSecond(date time.Time, zone *time.Location) int64 {
	earliest := date.Unix() - DaySeconds
	return earliest + int64(sort.Search(2*DaySeconds, func(i int) bool {
		second := earliest + int64(i)
		_, offset := time.Unix(second, 0).In(zone).Zone()
		return second+int64(offset) >= date.Unix()
	}))
}

// MonthOf is the start of the UTC month.
func MonthOf(t time.Time) time.Time {
	year, month, _ := t.UTC().Date()
	return time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)
}
