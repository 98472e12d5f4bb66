package query

import (
	"time"

	"sluice/internal/lib/calendar"
	"sluice/internal/lib/refusal"
)

const (
	// defaultDays is the length of a period whose start is not given.
	defaultDays = 30
	// maxDays is ten years. It bounds a reply that has a row for each day.
	maxDays = 3660
)

// Date is a day on the organization's calendar. It is held as midnight UTC, so
// that stepping from one to the next never meets a change of the clocks.
type Date struct{ midnight time.Time }

func dateOf(t time.Time) Date {
	year, month, day := t.Date()
	return Date{time.Date(year, month, day, 0, 0, 0, 0, time.UTC)}
}

// Format writes the date in one of package time's layouts.
func (d Date) Format(layout string) string { return d.midnight.Format(layout) }

func (d Date) String() string { return d.Format(time.DateOnly) }

// MarshalText writes the date as 2026-03-02.
func (d Date) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

func (d Date) plus(days int) Date { return Date{d.midnight.AddDate(0, 0, days)} }

// number counts days from 1970, as ClickHouse does.
func (d Date) number() uint16 { return uint16(d.midnight.Unix() / calendar.DaySeconds) }

// since counts the days from earlier to d.
func (d Date) since(earlier Date) int {
	return int(d.midnight.Sub(earlier.midnight) / (24 * time.Hour))
}

// Period is the days that an answer covers, both ends included.
type Period struct {
	Timezone string `json:"timezone"`
	From     Date   `json:"from"`
	To       Date   `json:"to"`
}

func (p Period) days() int { return p.To.since(p.From) + 1 }

// previous is the equally long period that ends the day before p begins.
func (p Period) previous() Period {
	return Period{Timezone: p.Timezone, From: p.From.plus(-p.days()), To: p.From.plus(-1)}
}

// parsePeriod ends today and spans defaultDays, unless told otherwise.
func parsePeriod(from, to string, now time.Time) (Period, error) {
	last, err := parseDate("to", to, dateOf(now))
	if err != nil {
		return Period{}, err
	}
	first, err := parseDate("from", from, last.plus(1-defaultDays))
	if err != nil {
		return Period{}, err
	}
	p := Period{Timezone: now.Location().String(), From: first, To: last}
	switch days := p.days(); {
	case days < 1:
		return Period{}, refusal.InvalidParameter("from (%s) is after to (%s)", p.From, p.To)
	case days > maxDays:
		return Period{}, refusal.InvalidParameter("from (%s) and to (%s) span %d days; the limit is %d", p.From, p.To, days, maxDays)
	}
	return p, nil
}

func parseDate(name, text string, fallback Date) (Date, error) {
	if text == "" {
		return fallback, nil
	}
	t, err := calendar.Parse(name, text)
	if err != nil {
		return Date{}, refusal.InvalidParameter("%v", err)
	}
	return Date{t}, nil
}

// firstSecond is the Unix second at which a date begins in a zone.
func firstSecond(d Date, zone *time.Location) int64 { return calendar.FirstSecond(d.midnight, zone) }
