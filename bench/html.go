package bench

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"math"
	"strings"

	"github.com/dustin/go-humanize"
)

//go:embed report.html
var pageText string

var page = template.Must(template.New("report").Parse(pageText))

const chartWidth, chartHeight = 760, 160

type chart struct {
	Title, Top, Middle string
	Seconds            int
	Lines              []line
}

type line struct {
	Name, Points string
	value        func(Second) float64
	// zeroIsValue is for a count. A time of 0 means that nothing was measured, and is left out.
	zeroIsValue bool
}

type bar struct {
	Name, Value string
	Percent     float64
}

// newChart draws lines from 0 to a round number above their highest point.
func newChart(title string, timeline []Second, lines ...line) chart {
	top := 1e-3
	for _, s := range timeline {
		for _, l := range lines {
			top = max(top, l.value(s))
		}
	}
	step := math.Pow(10, math.Floor(math.Log10(top)))
	top = math.Ceil(top/step) * step
	for i, l := range lines {
		var points strings.Builder
		for x, s := range timeline {
			if v := l.value(s); v > 0 || l.zeroIsValue {
				fmt.Fprintf(&points, "%.1f,%.1f ", float64(x+1)*chartWidth/float64(len(timeline)), chartHeight*(1-v/top))
			}
		}
		lines[i].Points = points.String()
	}
	return chart{Title: title, Top: tick(top), Middle: tick(top / 2), Seconds: len(timeline), Lines: lines}
}

// WriteHTML writes the report as one page that needs no other file.
func (r *Report) WriteHTML(w io.Writer) error {
	barsTitle, bars := r.bars()
	return page.Execute(w, struct {
		Title, Date, BarsTitle string
		Tables                 []table
		Bars                   []bar
		Charts                 []chart
	}{
		Title:     r.title(),
		Date:      r.Date.Format("2 January 2006, 15:04 MST"),
		BarsTitle: barsTitle,
		Tables:    r.tables(),
		Bars:      bars,
		Charts:    r.charts(),
	})
}

func (r *Report) bars() (title string, bars []bar) {
	if r.Reads != nil {
		title = "p95 of each read"
		for _, item := range r.Reads.Items {
			p95 := item.Quiet.Millis.P95
			bars = append(bars, bar{Name: item.Name, Value: fmt.Sprintf("%.1f ms", p95), Percent: float64(p95)})
		}
	} else if len(r.Baselines) > 0 {
		title = "Events a second"
		for _, b := range append([]Baseline{{Name: "Sluice", EventsPerSecond: r.Sluice.EventsPerSecond}}, r.Baselines...) {
			bars = append(bars, bar{Name: b.Name, Value: count(b.EventsPerSecond), Percent: b.EventsPerSecond})
		}
	}
	// Scale the values to percentages of the longest.
	var longest float64
	for _, b := range bars {
		longest = max(longest, b.Percent)
	}
	for i := range bars {
		bars[i].Percent *= 100 / longest
	}
	return title, bars
}

func (r *Report) charts() []chart {
	timeline := r.Sluice.Timeline
	if len(timeline) == 0 {
		return nil
	}
	return []chart{
		newChart("Events acknowledged each second", timeline,
			line{zeroIsValue: true, value: func(s Second) float64 { return float64(s.Events) }}),
		newChart("Latency in milliseconds", timeline,
			line{Name: "p99", value: func(s Second) float64 { return float64(s.P99Millis) }},
			line{Name: "p50", value: func(s Second) float64 { return float64(s.P50Millis) }}),
		newChart("Seconds from the 202 until the dashboard shows the event", timeline,
			line{Name: "probe", value: func(s Second) float64 { return float64(s.VisibleMillis) / 1000 }}),
	}
}

// tick labels an axis, without the noise of a float.
func tick(value float64) string { return humanize.Commaf(math.Round(value*1e3) / 1e3) }
