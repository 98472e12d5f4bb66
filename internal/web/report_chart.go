package web

import (
	"fmt"
	"slices"

	"sluice/internal/lib/capped"
	"sluice/query"
)

// series says what a chart draws of each column's figures.
type series struct {
	title string
	// A column has a bar in front, and may have one behind it. back and front name them
	// if there are two.
	back, front string
	heights     func(query.Figures) (back, front uint64)
	// scale gives the distance between grid lines that reach peak, and how to label them.
	scale func(peak uint64) (step uint64, label func(uint64) string)
	// tip is the rows of a column's tooltip.
	tip func(query.Figures) []tipRow
}

func (s series) tallest(f query.Figures) uint64 {
	back, front := s.heights(f)
	return max(back, front)
}

// chart is a column for each day, week or month. Its lengths are percentages, so
// that it fits any width while its text keeps its size.
type chart struct {
	Title, Back, Front string
	Lines              []gridLine
	Columns            []column
}

type gridLine struct{ Y, Label string }

type column struct {
	ID, Title string
	// Label is empty for most columns.
	Label string
	Tip   []tipRow
	// X and Width are those of the column's slot, over which the pointer opens the tip.
	// The bars stand in its middle.
	X, Width, Middle, BarX, BarWidth string
	Back, Front                      bar
	// Right columns open their tip to the left.
	Right, Last bool
}

type bar struct{ Y, Height string }

type tipRow struct{ Label, Value string }

// TipY is the baseline of a row of the tip, in pixels.
func (column) TipY(row int) int { return 44 + 19*row }

const (
	// gridSteps is how many grid lines lie above the base line.
	gridSteps = 4
	// maxLabels is the most columns that have a date under them.
	maxLabels = 5
)

// newChart lays out one column for each bucket.
//
// The series' scale picks a round step whose top grid line reaches the tallest bar, and
// every height is a share of that line. Across, each column has an equal slot. Dates are
// written under every few columns, counted from the last, so that the newest has one.
func newChart(s series, interval string, buckets []query.Interval) chart {
	c := chart{Title: s.title + " by " + interval, Back: s.back, Front: s.front}
	var peak uint64
	for _, b := range buckets {
		peak = max(peak, s.tallest(b.Figures))
	}
	step, label := s.scale(peak)
	step = min(step, capped.Max/gridSteps) // or the top line's label would wrap
	top := float64(step) * gridSteps
	for i := uint64(1); i <= gridSteps; i++ {
		c.Lines = append(c.Lines, gridLine{Y: percent(float64(gridSteps-i), gridSteps), Label: label(i * step)})
	}
	barOf := func(n uint64) bar {
		height := float64(n)
		if n > 0 {
			height = max(height, top/200) // a little must not look like nothing
		}
		return bar{Y: percent(top-height, top), Height: percent(height, top)}
	}

	slots := float64(len(buckets))
	width := min(0.72, 0.1*slots) // of a slot; a lone bar must not fill the chart
	labelEvery := (len(buckets) + maxLabels - 1) / maxLabels
	if interval == "day" && labelEvery > 4 {
		labelEvery = (labelEvery + 6) / 7 * 7 // the same weekday each time
	}
	for i, b := range buckets {
		back, front := s.heights(b.Figures)
		x := float64(i)
		fromEnd := len(buckets) - 1 - i
		col := column{
			ID:       b.From.String(),
			Tip:      s.tip(b.Figures),
			Back:     barOf(back),
			Front:    barOf(front),
			X:        percent(x, slots),
			Width:    percent(1, slots),
			Middle:   percent(x+0.5, slots),
			BarX:     percent(x+(1-width)/2, slots),
			BarWidth: percent(width, slots),
			Right:    x+0.5 > 0.46*slots,
			Last:     fromEnd == 0,
		}
		col.Title, col.Label = columnNames(interval, b)
		if fromEnd%labelEvery != 0 {
			col.Label = ""
		}
		c.Columns = append(c.Columns, col)
	}
	return c
}

func columnNames(interval string, b query.Interval) (title, label string) {
	switch interval {
	case "day":
		return b.From.Format("Mon 2 Jan 2006"), b.From.Format("2 Jan")
	case "week":
		return dateSpan(b.From, b.To), b.From.Format("2 Jan")
	}
	return dateSpan(b.From, b.To), b.From.Format("Jan ’06")
}

func countScale(peak uint64) (uint64, func(uint64) string) { return roundStep(peak, 1), compact }

func costScale(peak uint64) (uint64, func(uint64) string) {
	return roundStep(peak, cent), func(n uint64) string {
		if n >= 10_000*dollar {
			return "$" + compact(n/dollar)
		}
		return roundDollars(query.Nanos(n))
	}
}

// shareScale takes hundredths of a percent.
func shareScale(peak uint64) (uint64, func(uint64) string) {
	return min(roundStep(peak, 100), 2500), func(n uint64) string { return fmt.Sprintf("%d%%", n/100) }
}

// timeScale takes milliseconds.
func timeScale(peak uint64) (uint64, func(uint64) string) {
	label := func(n uint64) string { return duration(query.Millis(n)) }
	minutes := []query.Millis{1, 2, 5, 10, 15}
	if i := slices.IndexFunc(minutes, func(m query.Millis) bool { return uint64(m*minute)*gridSteps >= peak }); i >= 0 {
		return uint64(minutes[i] * minute), label
	}
	return roundStep(peak, uint64(hour)), func(n uint64) string { return compact(n/uint64(hour)) + " h" }
}

// roundStep is the least round number of units whose grid lines reach peak.
func roundStep(peak, unit uint64) uint64 {
	for ; ; unit *= 10 {
		for _, n := range []uint64{1, 2, 3, 4, 5, 6, 8} {
			if n*unit > (max(peak, 1)-1)/gridSteps {
				return n * unit
			}
		}
	}
}
