package query_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"sluice/internal/testbed"
)

const analytics = "/api/analytics/"

func TestTrendsCountUsersOncePerIntervalAndClipItToThePeriod(t *testing.T) {
	o := newOrg(t, "UTC")
	// 1 March 2026 is a Sunday.
	o.insert("daily", o.project, o.admin, "day, events, is_active", "'2026-02-26', 100, true",
		"'2026-02-28', 1, true", "'2026-03-01', 2, true", "'2026-03-02', 4, true", "'2026-03-10', 100, true")
	for interval, want := range map[string]string{
		"":      "[{2026-02-23 2026-02-27 2026-03-01 3 1} {2026-03-02 2026-03-02 2026-03-08 4 1} {2026-03-09 2026-03-09 2026-03-09 0 0}]",
		"month": "[{2026-02-01 2026-02-27 2026-02-28 1 1} {2026-03-01 2026-03-01 2026-03-09 6 1}]",
	} {
		got := testbed.Decode[struct {
			Items []struct {
				Date, From, To      string
				Events, ActiveUsers int
			}
		}](t, o.Admin.Oddly().Get(t, analytics+"trends?from=2026-02-27&to=2026-03-09&interval="+interval).Want(t, 200))
		equal(t, "by "+interval, fmt.Sprint(got.Items), want)
	}
}

func TestWhatHasNoNameIsUnknownOrLeftOut(t *testing.T) {
	o := newOrg(t, "UTC")
	o.daily(o.admin, "parts.application, parts.domain, parts.model, parts.device, parts.active_ms, parts.idle_ms, parts.requests",
		"['Code', '', '', '', ''], ['', 'a.com', '', '', ''], ['', '', 'big', '', ''], ['', '', '', '', 'pc'], [1000, 2000, 0, 4000, 1000], [0, 0, 0, 9000, 0], [0, 0, 5, 3, 5]")
	o.Admin.Get(t, analytics+"applications"+march).Want(t, 200, `"name":"Code"`,
		`"name":"unknown","totalSessions":0,"totalDuration":0,"activeSeconds":6,"idleSeconds":0,"totalAIUsage":0,"aiRequests":0,`)
	o.Admin.Get(t, analytics+"models"+march).Want(t, 200, `"name":"big"`,
		`"name":"unknown","totalSessions":0,"totalDuration":0,"activeSeconds":0,"idleSeconds":0,"totalAIUsage":0,"aiRequests":3,`)
	equal(t, "domains", names(get(t, o.Admin, analytics+"domains"+march).Items), "a.com")
	equal(t, "devices", names(get(t, o.Admin, "/api/admindashboard/top-devices"+march).Items), "pc")
}

func TestDevicesHaveTheirRegisteredNames(t *testing.T) {
	o := newOrg(t, "UTC")
	id := o.Admin.Post(t, "/api/devices/register", `{"name": "Ada's laptop"}`).Want(t, 201).Field(t, "deviceId")
	o.daily(o.admin, "parts.device, parts.session_ms", "['"+id+"'], [1]")
	o.Admin.Get(t, "/api/admindashboard/top-devices"+march).Want(t, 200, `{"deviceId":"`+id+`","name":"Ada's laptop"`)
}

func TestAToolsNameStaysText(t *testing.T) {
	o := newOrg(t, "UTC")
	o.daily(o.addMember("ada"), "parts.tool, parts.ai_ms", `['it''s \\n {x} é', 'Claude'], [1, 2]`)
	o.daily(o.admin, "parts.tool, parts.ai_ms", "['Claude'], [3]")
	for tool, want := range map[string]string{`it's \n {x} é`: "ada", "Claude": "Admin ada", "none": ""} {
		equal(t, tool, names(get(t, o.Admin, topUsers+"&tool="+url.QueryEscape(tool)).Items), want)
	}
}

func TestViewerReadsEveryonesTotalsButOnlyOwnActivity(t *testing.T) {
	o := newOrg(t, "UTC")
	ada := o.addMember("ada")
	const columns = "events, parts.tool, parts.model, parts.application, parts.domain, parts.device, parts.events"
	o.daily(o.admin, columns, "1, ['x', ''], ['x', ''], ['x', ''], ['x', ''], ['', 'x'], [1, 1]")
	o.daily(ada, columns, "10, ['x', ''], ['x', ''], ['x', ''], ['x', ''], ['', 'x'], [10, 10]")
	for path, viewers := range map[string]string{
		analytics + "trends": "11", analytics + "ai": "11", analytics + "models": "11",
		analytics + "applications": "1", analytics + "domains": "1", "/api/admindashboard/top-devices": "1",
	} {
		for role, events := range map[string]string{"Admin": "11", "Viewer": viewers, "User": "1"} {
			o.demote(role)
			o.Admin.Get(t, path+march).Want(t, 200, `"events":`+events+",")
			o.Admin.Get(t, path+march+"&userId="+o.UserID).Want(t, 200, `"events":1,`)
			if role != "Admin" {
				o.Admin.Get(t, path+march+"&userId="+ada.id).Want(t, 403)
			}
		}
	}
}

func TestATeamOf50000IsRead(t *testing.T) {
	if testing.Short() {
		t.Skip("makes 50,000 members")
	}
	o := newOrg(t, "UTC")
	ada := o.addMember("ada")
	team := o.find(`INSERT INTO teams (org, name) VALUES ($1, 'All') RETURNING id, org`, o.num)
	_, err := postgres.Exec(t.Context(), `
		WITH added AS (
			INSERT INTO members (org, role_id, email, name)
			SELECT $1, (SELECT id FROM roles WHERE name = 'User'), '', 'm' || n FROM generate_series(1, 50000) n RETURNING num)
		INSERT INTO team_members (org, team, member) SELECT $1, $2, num FROM (SELECT num FROM added UNION ALL SELECT $3) m`, o.num, team.id, ada.num)
	testbed.Must(t, err)
	o.daily(ada, "events", "10")
	o.daily(o.admin, "events", "1")
	equal(t, "events", get(t, o.Admin, dashboard+"&teamId="+team.id).Totals.Events, 10)
	equal(t, "people", names(get(t, o.Admin, topUsers+"&teamId="+team.id).Items), "ada")
}

func TestDashboardIsCachedForASecondAtMost(t *testing.T) {
	o := newOrg(t, "UTC")
	fresh := testbed.Request{Method: "GET", Path: dashboard, Header: http.Header{"Cache-Control": {"max-age=0, No-Cache"}}}
	version := 0
	testbed.Eventually(t, func() string { // a slow machine may take too long to see the cache
		get(t, o.Admin, dashboard)
		version++
		o.daily(o.admin, "version, events", fmt.Sprint(version, ", ", version))
		equal(t, "uncached events", testbed.Decode[answer](t, o.Admin.Do(t, fresh)).Totals.Events, version)
		return testbed.Unless(get(t, o.Admin, dashboard).Totals.Events < version, "the answer was not cached")
	})
	o.daily(o.admin, "version, events", "1000, 1000")
	time.Sleep(time.Second) // the promise is about time
	equal(t, "events after a second", get(t, o.Admin, dashboard).Totals.Events, 1000)
}

func TestBadSummaryParametersAreNamed(t *testing.T) {
	o := newOrg(t, "UTC")
	for path, want := range map[string]string{
		analytics + "trends?interval=year":                               `interval \"year\"`,
		analytics + "ai?compare=last":                                    `compare \"last\"`,
		analytics + "models?orderBy=name":                                `orderBy \"name\"`,
		analytics + "domains?compare=previous&to=1971-02-01":             "before the year 1971",
		"/api/admindashboard/top-users?tool=" + strings.Repeat("x", 257): "the limit is 256",
	} {
		o.Admin.Get(t, path).Want(t, 400, want)
	}
	o.Admin.Get(t, "/api/admin/report").Want(t, 403)
	o.addReadKey(o.project).Get(t, "/api/admin/report").Want(t, 403)
}
