package query_test

import (
	"strings"
	"testing"

	"sluice/internal/summary"
)

func TestEveryFigureStopsAtTheGreatestThatCanBeHeld(t *testing.T) {
	const overHalf = "9223372036854775809"
	const want = `"totalSessions":18446744073709551615,"totalDuration":18446744073709551.615,"activeSeconds":18446744073709551.615,` +
		`"idleSeconds":18446744073709551.615,"totalAIUsage":18446744073709551.615,"aiRequests":18446744073709551615,` +
		`"inputTokens":18446744073709551615,"cachedInputTokens":18446744073709551615,"outputTokens":18446744073709551615,` +
		`"costUsd":18446744073.709551615,"unpricedTokens":18446744073709551615,"events":18446744073709551615,`
	var sums []string
	for f := range summary.SumCount {
		sums = append(sums, f.Column())
	}
	columns := "day, parts.tool, parts." + strings.Join(sums, ", parts.") + ", " + strings.Join(sums, ", ")
	values := ", ['Claude']" + strings.Repeat(", ["+overHalf+"]", len(sums)) + strings.Repeat(", "+overHalf, len(sums))

	// ClickHouse adds up the people of one day, and Go adds up the days.
	for _, secondDay := range []string{"'2026-03-02'", "'2026-03-03'"} {
		o := newOrg(t, "UTC")
		o.insert("daily", o.project, o.admin, columns, "'2026-03-02'"+values)
		o.insert("daily", o.project, o.addMember("ada"), columns, secondDay+values)
		for _, route := range []string{"/api/admindashboard", analytics + "trends", analytics + "ai"} {
			o.Admin.Get(t, route+"?from=2026-03-02&to=2026-03-03").Want(t, 200, want)
		}
		o.Admin.Get(t, "/api/admindashboard?from=2026-03-04&to=2026-03-05&compare=previous").Want(t, 200, want)
	}
}
