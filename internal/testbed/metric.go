package testbed

import (
	"net/http"
	"strconv"
	"strings"
	"testing"
)

// Metric sums the series of /metrics whose lines begin with prefix.
func (s *Server) Metric(t testing.TB, prefix string) (sum float64) {
	t.Helper()
	for line := range strings.Lines(string(s.Get(t, "/metrics").Want(t, http.StatusOK).Body)) {
		if strings.HasPrefix(line, prefix) {
			v, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			Must(t, err)
			sum += v
		}
	}
	return sum
}
