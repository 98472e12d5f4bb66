package tests

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// dailyPart is one part of a row of daily. Every summary is worked out from these, plainly.
type dailyPart struct {
	date                                     string
	org, project, user                       uint32
	device, tool, application, domain, model string
	sums                                     [11]int64
	active, ai                               bool
}

const dailyPartsSQL = `
SELECT toString(day), org, project, user, parts.device, parts.tool, parts.application, parts.domain, parts.model,
       CAST([parts.sessions, parts.session_ms, parts.active_ms, parts.idle_ms, parts.ai_ms, parts.requests, parts.input_tokens,
             parts.cached_tokens, parts.output_tokens, parts.cost_nanos, parts.events] AS Array(Int64)), parts.is_active, parts.is_ai
FROM daily FINAL ARRAY JOIN parts`

func readDailyParts(t *testing.T, db clickhouse.Conn) (parts []dailyPart) {
	t.Helper()
	rows, err := db.Query(t.Context(), dailyPartsSQL)
	testbed.Must(t, err)
	for rows.Next() {
		var p dailyPart
		var sums []int64
		testbed.Must(t, rows.Scan(&p.date, &p.org, &p.project, &p.user, &p.device, &p.tool, &p.application, &p.domain, &p.model, &sums, &p.active, &p.ai))
		copy(p.sums[:], sums)
		parts = append(parts, p)
	}
	testbed.Must(t, rows.Err())
	if len(parts) == 0 {
		t.Fatal("daily is empty, so there is nothing to compare the routes with")
	}
	return parts
}

// sumParts groups parts by the name that by gives them. It may alter a part, and leaves it out with "".
func sumParts(parts []dailyPart, by func(*dailyPart) string) map[string]ledger.Figures {
	groups := map[string][]dailyPart{}
	for _, p := range parts {
		// A device's part repeats figures, so it counts only under that device.
		if name := by(&p); name != "" && (p.device == "" || name == p.device) {
			groups[name] = append(groups[name], p)
		}
	}
	all := map[string]ledger.Figures{}
	for name, group := range groups {
		var s [11]int64
		active, ai := map[uint32]bool{}, map[uint32]bool{}
		for _, p := range group {
			for i, n := range p.sums {
				s[i] += n
			}
			if p.active {
				active[p.user] = true
			}
			if p.ai {
				ai[p.user] = true
			}
		}
		all[name] = ledger.Figures{
			TotalSessions: s[0], TotalDuration: ledger.Millis(s[1]), Active: ledger.Millis(s[2]), Idle: ledger.Millis(s[3]),
			TotalAIUsage: ledger.Millis(s[4]), AIRequests: s[5], InputTokens: s[6], CachedInputTokens: s[7], OutputTokens: s[8],
			Cost: ledger.NanoUSD(s[9]), Events: s[10], ActiveUsers: int64(len(active)), AIUsers: int64(len(ai)),
		}
	}
	return all
}

// summaryRoute says how a route names its items, and which of them a part belongs to.
type summaryRoute struct {
	path, list, key string
	by              func(*dailyPart) string
}

func summaryRoutes(memberIDs, orgIDs map[uint32]string, tool string) []summaryRoute {
	return []summaryRoute{
		{"/api/admindashboard?", "days", "date", func(p *dailyPart) string { return p.date }},
		{"/api/analytics/trends?interval=month", "items", "date", func(p *dailyPart) string { return p.date[:8] + "01" }},
		{"/api/analytics/trends?interval=week", "items", "date", func(p *dailyPart) string {
			date, _ := time.Parse(time.DateOnly, p.date)
			for date.Weekday() != time.Monday {
				date = date.AddDate(0, 0, -1)
			}
			return date.Format(time.DateOnly)
		}},
		{"/api/admindashboard/top-users?", "items", "userId", func(p *dailyPart) string { return memberIDs[p.user] }},
		{"/api/admindashboard/top-users?tool=" + url.QueryEscape(tool), "items", "userId", func(p *dailyPart) string {
			if p.tool != tool {
				return ""
			}
			return memberIDs[p.user]
		}},
		{"/api/admindashboard/top-devices?", "items", "deviceId", func(p *dailyPart) string { return p.device }},
		{"/api/analytics/ai?orderBy=aiUsers", "items", "name", func(p *dailyPart) string { return p.tool }},
		{"/api/analytics/domains?", "items", "name", func(p *dailyPart) string { return p.domain }},
		{"/api/analytics/applications?", "items", "name", func(p *dailyPart) string {
			if p.application == "" && p.sums[2] > 0 {
				p.application, p.sums = "unknown", [11]int64{2: p.sums[2], 4: p.sums[4]}
			}
			return p.application
		}},
		{"/api/analytics/models?", "items", "name", func(p *dailyPart) string {
			if p.model == "" && p.sums[5] > 0 {
				p.model, p.sums[10] = "unknown", 0
				clear(p.sums[:5])
			}
			return p.model
		}},
		{"/api/admin/report?", "items", "organizationId", func(p *dailyPart) string { return orgIDs[p.org] }},
	}
}

// differs compares all pages of the route, for a period and the one before it, with their parts.
func (r summaryRoute) differs(t *testing.T, c testbed.Client, parameters string, current, previous []dailyPart) string {
	t.Helper()
	type object = map[string]json.RawMessage
	got, gotBefore := map[string]ledger.Figures{}, map[string]ledger.Figures{}
	want, wantBefore := sumParts(current, r.by), sumParts(previous, r.by)
	add := func(into map[string]ledger.Figures, name string, text json.RawMessage) {
		if f := decodeJSON[ledger.Figures](t, text); f != (ledger.Figures{}) {
			if _, repeated := into[name]; repeated {
				t.Fatalf("%s lists %s twice", r.path, name)
			}
			into[name] = f
		}
	}
	whole := func(*dailyPart) string { return "totals" }
	cursor := new("")
	for cursor != nil {
		path := r.path + parameters + "&compare=previous&limit=4&cursor=" + *cursor
		page := testbed.Decode[object](t, c.Do(t, uncached(path)).Want(t, http.StatusOK))
		before := decodeJSON[object](t, page["previous"])
		if page["totals"] != nil && *cursor == "" {
			add(got, "totals", page["totals"])
			add(gotBefore, "totals", before["totals"])
			maps.Copy(want, sumParts(current, whole))
			maps.Copy(wantBefore, sumParts(previous, whole))
		}
		for _, item := range decodeJSON[[]json.RawMessage](t, page[r.list]) {
			fields := decodeJSON[object](t, item)
			name := decodeJSON[string](t, fields[r.key])
			add(got, name, item)
			add(gotBefore, name, fields["previous"])
		}
		for _, item := range decodeJSON[[]json.RawMessage](t, before[r.list]) {
			add(gotBefore, decodeJSON[string](t, decodeJSON[object](t, item)[r.key]), item)
		}
		cursor = decodeJSON[*string](t, page["nextCursor"])
	}
	if r.key != "date" && r.key != "organizationId" { // these list only what the period itself has
		maps.DeleteFunc(wantBefore, func(name string, _ ledger.Figures) bool { return want[name] == ledger.Figures{} })
	}
	return testbed.Unless(reflect.DeepEqual(got, want) && reflect.DeepEqual(gotBefore, wantBefore),
		"%s%s:\ngot  %v\nwant %v\ngot before  %v\nwant before %v", r.path, parameters, got, want, gotBefore, wantBefore)
}

func uncached(path string) testbed.Request {
	return testbed.Request{Method: "GET", Path: path, Header: http.Header{"Cache-Control": {"no-cache"}}}
}

// decodeJSON gives the zero value for a field that is absent.
func decodeJSON[T any](t *testing.T, text json.RawMessage) (v T) {
	t.Helper()
	if text != nil {
		testbed.Must(t, json.Unmarshal(text, &v))
	}
	return v
}

func partsBetween(parts []dailyPart, from, to time.Time, keep func(dailyPart) bool) []dailyPart {
	return slices.DeleteFunc(slices.Clone(parts), func(p dailyPart) bool {
		return p.date < from.Format(time.DateOnly) || p.date > to.Format(time.DateOnly) || !keep(p)
	})
}

func periodParameters(from, to time.Time) string {
	return fmt.Sprintf("&from=%s&to=%s", from.Format(time.DateOnly), to.Format(time.DateOnly))
}
