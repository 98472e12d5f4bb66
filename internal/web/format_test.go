package web

import (
	"fmt"
	"testing"
	"time"

	"sluice/internal/tenant"
	"sluice/query"
)

var leapDay = time.Date(2024, 2, 29, 0, 0, 0, 0, time.UTC)

func TestFiguresReadAsPeopleSayThem(t *testing.T) {
	for _, c := range [][2]string{
		{duration(0), "0 min"},
		{duration(1), "< 1 s"},
		{duration(minute - 1), "59 s"},
		{duration(hour - 1), "59 min"},
		{duration(hour + second), "1 h"},
		{duration(3*hour + 20*minute), "3 h 20 min"},
		{duration(1204*hour + 20*minute), "1,204 h"},
		{count(999), "999"},
		{count(1234567), "1,234,567"},
		{dollars(0), "$0.00"},
		{dollars(1), "< $0.01"},
		{dollars(999_995_000_000), "$1,000.00"},
		{compact(9_999), "9,999"},
		{compact(12_540), "12.5k"},
		{compact(999_600), "1M"},
		{fileSize(1_200_000), "1.2 MB"},
		{share[uint64](1, 1000), "< 1%"},
		{share[uint64](999, 1000), "99%"},
		{share[uint64](3, 2), "100%"},
		{share[uint64](0, 0), "–"},
		{change[uint64](3, 4), "↓ 25%"},
		{change[uint64](1001, 1000), "no change"},
		{change[uint64](1, 0), ""},
		{pointsChange[uint64](51, 100, 1, 2), "↑ 1 pt"},
		{price(query.Figures{AIRequests: 1, UnpricedTokens: 9}), "Unpriced"},
		{dateSpan(leapDay.AddDate(0, 0, -6), leapDay), "23 – 29 Feb 2024"},
		{dateSpan(leapDay.AddDate(-1, 0, -1), leapDay), "28 Feb 2023 – 29 Feb 2024"},
	} {
		if got, want := c[0], c[1]; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestChartScaleReachesItsTallestBar(t *testing.T) {
	for _, c := range []struct {
		day  query.Figures
		want string
	}{
		{query.Figures{Active: second}, "4 min"},
		{query.Figures{Active: hour}, "1 h"},
		{query.Figures{Active: hour + 1}, "4 h"},
		{query.Figures{Active: hour, TotalAIUsage: 90 * hour}, "120 h"},
		{query.Figures{Active: 90_000 * hour}, "120k h"},
	} {
		chart := newChart(activeTime.series, "day", []query.Interval{{Figures: c.day}})
		if got := chart.Lines[gridSteps-1].Label; got != c.want {
			t.Errorf("%+v: got a top of %s, want %s", c.day, got, c.want)
		}
	}
}

func TestLastMonthIsWholeOnAnyDay(t *testing.T) {
	from, to := lastMonth(time.Date(2024, 3, 31, 0, 0, 0, 0, time.UTC))
	if got, want := dateSpan(from, to), "1 – 29 Feb 2024"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestADeviceIsOutdatedBehindTheNewestReleaseOfItsType(t *testing.T) {
	for version, want := range map[string]string{"1.9.3": "v1.10", "1.10.0": "", "2.0-beta": "", "dev": "", "": ""} {
		fleet := assessFleet([]tenant.DeviceInfo{
			{Type: "Windows", AgentVersion: version}, {Type: "windows", AgentVersion: "v1.10"},
			{Type: "windows", AgentVersion: "3.0-rc1"}, {
				Type:         "windows",
				AgentVersion: "4",
				RevokedAt:    &leapDay,
			}, {Type: "macos", AgentVersion: "5"},
		}, leapDay)
		if got := fleet[0].Newest; got != want {
			t.Errorf("%q: got behind %q, want %q", version, got, want)
		}
	}
}

func TestADeviceIsSilentAfterAWeek(t *testing.T) {
	weekAgo := leapDay.Add(-silentAfter)
	var got []bool
	for _, d := range assessFleet([]tenant.DeviceInfo{
		{LastSeen: &weekAgo}, {LastSeen: new(weekAgo.Add(time.Second))}, {CreatedAt: weekAgo}, {CreatedAt: leapDay}, {LastSeen: &weekAgo, RevokedAt: &leapDay},
	}, leapDay) {
		got = append(got, d.Silent)
	}
	if want := "[true false true false false]"; fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s", got, want)
	}
}
