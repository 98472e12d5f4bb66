package bench

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
)

func count[N int | int64 | float64](n N) string { return humanize.Comma(int64(n)) }

func (r *Report) title() string {
	c := r.Config
	if c.Mode == modeReads {
		title := fmt.Sprintf("Reads for %s: %s organizations, the first with %s users, seed %d.",
			c.Duration, count(c.Organizations), count(c.Users), c.Seed)
		if c.Devices > 0 {
			title += fmt.Sprintf(" Then again beside %s devices, each sending every %s.", count(c.Devices), c.Interval)
		}
		return title + " " + r.Machine + "."
	}
	work := fmt.Sprintf("Flood: %s events a request on %d connections", count(c.Batch), c.Connections)
	if c.Mode == modeFleet {
		work = fmt.Sprintf("Fleet: each device every %s, connection reuse %s", c.Interval, c.Reuse)
	}
	return fmt.Sprintf("%s, for %s. %s devices, %s users, %s organizations, seed %d. %s.",
		work, c.Duration, count(c.Devices), count(c.Users), count(c.Organizations), c.Seed, r.Machine)
}

// table is rows of cells under a heading. Both the text and the page show these.
type table struct {
	Heading []string
	Rows    [][]string
}

func (t *table) add(cells ...string) { t.Rows = append(t.Rows, cells) }

func (r *Report) tables() []table {
	var all []table
	if r.Reads != nil {
		all = r.Reads.tables(r.Config.Devices)
	}
	if r.Config.Devices > 0 {
		all = append(all, r.summary())
	}
	if len(r.Sluice.Processes) > 0 {
		t := table{Heading: []string{"Process", "Cores", "CPU µs an event", "Peak memory"}}
		total := Process{Name: "all"}
		for _, p := range r.Sluice.Processes {
			total.CPUSeconds += p.CPUSeconds
			total.MicrosPerEvent += p.MicrosPerEvent
			total.PeakBytes += p.PeakBytes
		}
		for _, p := range append(slices.Clone(r.Sluice.Processes), total) {
			t.add(p.Name, fmt.Sprintf("%.2f", p.CPUSeconds/r.Sluice.SettledSeconds), fmt.Sprintf("%.2f", p.MicrosPerEvent), count(p.PeakBytes/1e6)+" MB")
		}
		all = append(all, t)
	}
	if len(r.Baselines) > 0 {
		t := table{Heading: []string{"Compared with", "Events a second", "Sluice is", "p99", "Bytes an event", "Note"}}
		unlessZero := func(format string, v float64) string {
			if v == 0 {
				return "-"
			}
			return fmt.Sprintf(format, v)
		}
		for _, b := range r.Baselines {
			t.add(b.Name, count(b.EventsPerSecond), fmt.Sprintf("%.2f ×", r.Sluice.EventsPerSecond/b.EventsPerSecond),
				unlessZero("%.1f ms", float64(b.LatencyMillis.P99)), unlessZero("%.1f", b.BytesPerEvent), b.Note)
		}
		all = append(all, t)
	}
	return all
}

func (r *Report) summary() table {
	s := r.Sluice
	t := table{Heading: []string{"Sluice", ""}}
	add := func(name, format string, args ...any) { t.add(name, fmt.Sprintf(format, args...)) }
	if r.Miscount == "" {
		add("Events a second", "%s, until the last was in the summaries", count(s.EventsPerSecond))
		add("Check", "the dashboard equals the %s events acknowledged", count(s.StoredEvents))
	} else {
		add("Check", "FAILED: %s", r.Miscount)
	}
	add("Acknowledged", "%s events and %s requests a second, for %.1f s; settled %.1f s later",
		count(s.AcknowledgedPerSecond), count(s.RequestsPerSecond), s.SendingSeconds, s.SettledSeconds-s.SendingSeconds)
	var p99s, visibles []string
	for _, q := range s.Quarters {
		p99s = append(p99s, fmt.Sprintf("%.1f", q.LatencyMillis.P99))
		visibles = append(visibles, fmt.Sprintf("%.1f", q.VisibleMillis.Worst/1000))
	}
	l, v := s.LatencyMillis, s.VisibleMillis
	add("Latency", "p50 %.1f ms, p99 %.1f ms, worst %.1f ms; p99 by quarter %s", l.P50, l.P99, l.Worst, strings.Join(p99s, ", "))
	add("Visible after", "p50 %.1f s, worst %.1f s; worst by quarter %s", v.P50/1000, v.Worst/1000, strings.Join(visibles, ", "))
	add("Refusals", "%s%s", count(sum(s.Refusals)), parts(s.Refusals, "%s: %d"))
	if s.PassMillis > 0 {
		add("Aggregator", "%.0f ms for ten more events from each device", s.PassMillis)
	}
	if len(s.BytesPerEvent) > 0 {
		when := "as it stands"
		if r.Config.Merge {
			when = "after merging"
		}
		add("Bytes an event", "%.1f %s%s", sum(s.BytesPerEvent), when, parts(s.BytesPerEvent, "%s %.1f"))
	}
	return t
}

// parts lists the entries of m that are large enough to show, in brackets.
func parts[N int64 | float64](m map[string]N, format string) string {
	var list []string
	for _, name := range slices.Sorted(maps.Keys(m)) {
		if float64(m[name]) >= 0.05 {
			list = append(list, fmt.Sprintf(format, name, m[name]))
		}
	}
	if len(list) == 0 {
		return ""
	}
	return " (" + strings.Join(list, ", ") + ")"
}

// WriteText writes the report as tables.
func (r *Report) WriteText(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, r.title())
	for _, t := range r.tables() {
		fmt.Fprintln(w)
		for _, row := range append([][]string{t.Heading}, t.Rows...) {
			fmt.Fprintln(w, strings.Join(row, "\t"))
		}
	}
	return w.Flush()
}

func (r *Reads) tables(devices int) []table {
	stored := table{Heading: []string{"Stored", ""}}
	stored.add("Events", fmt.Sprintf("%s, of which the first organization has %s in the last 30 days", count(r.StoredEvents), count(r.RecentEvents)))
	stored.add("Storing", fmt.Sprintf("%.0f s until the last was in the summaries, and %.0f s more for the rollups", r.StoringSeconds, r.RollupSeconds))
	stored.add("Check", "the dashboards equal what was acknowledged, and every answer agreed with it")

	reads := table{Heading: []string{"Read", "Times", "p50", "p95", "Target"}}
	if devices > 0 {
		reads.Heading = append(reads.Heading, "With the fleet: times", "p50", "p95", "Target")
	}
	for _, item := range r.Items {
		quiet := item.Quiet.cells(item.TargetMillis)
		busy := item.Busy.cells(2 * item.TargetMillis)
		reads.add(slices.Concat([]string{item.Name}, quiet, busy)...)
	}
	return []table{stored, reads}
}

func (s Sample) cells(target float32) []string {
	if s.Reads == 0 {
		return nil
	}
	verdict := "met"
	if s.Millis.P95 >= target {
		verdict = "MISSED"
	}
	return []string{
		count(s.Reads),
		fmt.Sprintf("%.1f ms", s.Millis.P50),
		fmt.Sprintf("%.1f ms", s.Millis.P95),
		fmt.Sprintf("%.0f ms, %s", target, verdict),
	}
}
