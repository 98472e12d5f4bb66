package testbed

import (
	"net/http"
	"strconv"
	"strings"
	"testing"
)

// Metric sums the series of /metrics that match, and ends the test if there is none.
// series is a metric's whole name, and may go on with one label, as in
// sluice_ingest_refused_requests_total{code="server_busy"}.
func (c Client) Metric(t testing.TB, series string) float64 {
	t.Helper()
	sum, found := c.sumSeries(t, series)
	if !found {
		t.Fatalf("/metrics has no series %s", series)
	}
	return sum
}

// AwaitMetric waits until a series exists and its sum is as wanted. A counter with
// labels does not exist before its first count.
func (c Client) AwaitMetric(t testing.TB, series string, wanted func(sum float64) bool) {
	t.Helper()
	Eventually(t, func() string {
		sum, found := c.sumSeries(t, series)
		if !found {
			return "/metrics has no series " + series
		}
		return Unless(wanted(sum), "%s is %v", series, sum)
	})
}

func (c Client) sumSeries(t testing.TB, series string) (sum float64, found bool) {
	t.Helper()
	wantName, wantLabel := splitSeries(series)
	page := c.Get(t, "/metrics").Want(t, http.StatusOK)
	for line := range strings.Lines(string(page.Body)) {
		space := strings.LastIndexByte(line, ' ')
		if space < 0 {
			continue
		}
		name, labels := splitSeries(line[:space])
		if name != wantName || !strings.Contains(","+labels, ","+wantLabel) {
			continue
		}
		value, err := strconv.ParseFloat(strings.TrimSpace(line[space:]), 64)
		Must(t, err)
		sum += value
		found = true
	}
	return sum, found
}

// splitSeries splits name{labels}, whose second part is optional.
func splitSeries(series string) (name, labels string) {
	name, labels, _ = strings.Cut(series, "{")
	return name, strings.TrimSuffix(labels, "}")
}
