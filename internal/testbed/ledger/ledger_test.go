package ledger

import (
	"encoding/json"
	"reflect"
	"slices"
	"testing"
	"time"
)

const (
	minute = 60 * Second
	hour   = 60 * minute
)

func onAISite(e Event) bool { return e.Domain == "ai.example" }

func at(text string) time.Time {
	instant, err := time.Parse(time.RFC3339, text)
	if err != nil {
		panic(err)
	}
	return instant
}

func report(t *testing.T, events []Event, q Query) Report {
	t.Helper()
	l := New(onAISite)
	l.Add(events...)
	r, err := l.Report(q)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestDaysAreCountedAsTheContractSaysInEitherOrder(t *testing.T) {
	noon, late, nextNoon := at("2026-05-11T12:00:00Z"), at("2026-05-11T23:00:00Z"), at("2026-05-12T12:00:00Z")
	cases := []struct {
		name, zone, from string // by default UTC and 2026-05-11
		events           []Event
		first, second    Figures
	}{
		{name: "a resent event counts once",
			events: []Event{
				{ID: "a", UserID: "kim", Timestamp: noon, Duration: 7},
				{ID: "a", UserID: "KIM", Timestamp: at("2026-05-11T14:00:00.0009+02:00"), Duration: 7}},
			first: Figures{Events: 1, Active: 7, ActiveUsers: 1}},
		{name: "the longest copy wins, with its content",
			events: []Event{
				{ID: "a", Timestamp: noon, Duration: 5},
				{ID: "a", Timestamp: noon, Duration: 11, Domain: "ai.example"},
				{ID: "a", Timestamp: noon, Duration: 8}},
			first: Figures{Events: 1, Active: 11, TotalAIUsage: 11, ActiveUsers: 1, AIUsers: 1}},
		{name: "another id, user or time is another event, and overlaps add up",
			events: []Event{
				{ID: "a", UserID: "kim", Timestamp: noon, Duration: 1},
				{ID: "b", UserID: "kim", Timestamp: noon, Duration: 2},
				{ID: "a", UserID: "lee", Timestamp: noon, Duration: 4},
				{ID: "a", UserID: "kim", Timestamp: late, Duration: 8}},
			first: Figures{Events: 4, Active: 15, ActiveUsers: 2}},
		{name: "time splits at the zone's midnight", zone: "Asia/Kathmandu",
			events: []Event{{ID: "a", Type: AIUsage, Timestamp: at("2026-05-11T18:00:00Z"), Duration: hour}},
			first:  Figures{Events: 1, Active: 15 * minute, TotalAIUsage: 15 * minute, ActiveUsers: 1, AIUsers: 1},
			second: Figures{Active: 45 * minute, TotalAIUsage: 45 * minute, ActiveUsers: 1, AIUsers: 1}},
		{name: "an activity that ends at midnight stays out of the next day",
			events: []Event{{ID: "a", Timestamp: late, Duration: hour}},
			first:  Figures{Events: 1, Active: hour, ActiveUsers: 1}},
		{name: "a day has 25 hours when clocks go back", zone: "America/New_York", from: "2026-11-01",
			events: []Event{{ID: "a", Type: Idle, Timestamp: at("2026-11-01T00:00:00-04:00"), Duration: 28 * hour}},
			first:  Figures{Events: 1, Idle: 25 * hour}, second: Figures{Idle: 3 * hour}},
		{name: "a day starts at one when midnight is skipped", zone: "America/Sao_Paulo", from: "2018-11-03",
			events: []Event{{ID: "a", Type: Idle, Timestamp: at("2018-11-03T22:00:00-03:00"), Duration: 40 * hour}},
			first:  Figures{Events: 1, Idle: 2 * hour}, second: Figures{Idle: 23 * hour}},
		{name: "AI usage of no length makes an active user only",
			events: []Event{{ID: "a", Type: AIUsage, Timestamp: at("2026-05-12T00:00:00Z")}},
			second: Figures{Events: 1, ActiveUsers: 1}},
		{name: "a request belongs to the day of its timestamp and adds no time",
			events: []Event{{ID: "a", Type: AIRequest, Timestamp: late, Duration: 2 * hour, Domain: "ai.example",
				InputTokens: 9, CachedInputTokens: 4, OutputTokens: 2, Cost: 31}},
			first: Figures{Events: 1, AIRequests: 1, InputTokens: 9, CachedInputTokens: 4, OutputTokens: 2, Cost: 31,
				ActiveUsers: 1, AIUsers: 1}},
		{name: "a heartbeat is not counted",
			events: []Event{{ID: "a", Type: Heartbeat, Timestamp: noon}}},
		{name: "an open session adds no duration",
			events: []Event{{ID: "a", Type: SessionStart, SessionID: "s", Timestamp: noon, Duration: hour, AIUsageTime: hour}},
			first:  Figures{Events: 1, TotalSessions: 1, ActiveUsers: 1}},
		{name: "with no start, the latest end and longest duration place a session",
			events: []Event{
				{ID: "a", Type: SessionEnd, SessionID: "s", Timestamp: at("2026-05-12T01:00:00Z"), Duration: 30 * hour},
				{ID: "b", Type: SessionEnd, SessionID: "s", Timestamp: nextNoon, Duration: hour}},
			first: Figures{TotalSessions: 1, TotalDuration: 30 * hour, ActiveUsers: 1}, second: Figures{Events: 2}},
		{name: "with no duration, a session runs from its earliest start to its end",
			events: []Event{
				{ID: "a", Type: SessionEnd, SessionID: "s", Timestamp: nextNoon},
				{ID: "b", Type: SessionStart, SessionID: "s", Timestamp: late},
				{ID: "c", Type: SessionStart, SessionID: "s", Timestamp: noon}},
			first:  Figures{Events: 2, TotalSessions: 1, TotalDuration: 24 * hour, ActiveUsers: 1},
			second: Figures{Events: 1}},
		{name: "an end before the start gives no negative duration",
			events: []Event{
				{ID: "a", Type: SessionStart, SessionID: "s", Timestamp: late},
				{ID: "b", Type: SessionEnd, SessionID: "s", Timestamp: noon}},
			first: Figures{Events: 2, TotalSessions: 1, ActiveUsers: 1}},
		{name: "an end adds only the AI time that its own events have not told",
			events: []Event{
				{ID: "a", Type: SessionStart, SessionID: "s", Timestamp: late},
				{ID: "b", Type: AIUsage, SessionID: "s", Timestamp: nextNoon, Duration: 10},
				{ID: "c", Domain: "ai.example", SessionID: "s", Timestamp: nextNoon, Duration: 20},
				{ID: "d", Type: AIUsage, SessionID: "s", UserID: "lee", Timestamp: nextNoon, Duration: 40},
				{ID: "e", Type: SessionEnd, SessionID: "s", Timestamp: nextNoon, Duration: hour, AIUsageTime: 100}},
			first:  Figures{Events: 1, TotalSessions: 1, TotalDuration: hour, TotalAIUsage: 70, ActiveUsers: 1, AIUsers: 1},
			second: Figures{Events: 4, Active: 70, TotalAIUsage: 70, ActiveUsers: 2, AIUsers: 2}},
		{name: "an end that tells less AI time takes none away",
			events: []Event{
				{ID: "a", Type: AIUsage, SessionID: "s", Timestamp: noon, Duration: 50},
				{ID: "b", Type: SessionEnd, SessionID: "s", Timestamp: late, AIUsageTime: 20}},
			first: Figures{Events: 2, TotalSessions: 1, Active: 50, TotalAIUsage: 50, ActiveUsers: 1, AIUsers: 1}},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			zone, err := time.LoadLocation(c.zone)
			if err != nil {
				t.Fatal(err)
			}
			if c.from == "" {
				c.from = "2026-05-11"
			}
			q := Query{From: c.from, To: at(c.from+"T00:00:00Z").AddDate(0, 0, 1).Format(time.DateOnly), Zone: zone}
			for range 2 {
				got := report(t, c.events, q).Days
				if want := []Day{{q.From, c.first}, {q.To, c.second}}; !slices.Equal(got, want) {
					t.Errorf("got  %+v\nwant %+v", got, want)
				}
				slices.Reverse(c.events)
			}
		})
	}
}

func TestTotalsCountEachUserOnceAndCanBeNarrowedToOne(t *testing.T) {
	events := []Event{
		{ID: "a", UserID: "kim", Type: AIUsage, Timestamp: at("2026-05-10T23:00:00Z"), Duration: 26 * hour},
		{ID: "b", UserID: "lee", Timestamp: at("2026-05-12T08:00:00Z"), Duration: hour},
	}
	for user, want := range map[string]Figures{
		"":    {Events: 1, Active: 26 * hour, TotalAIUsage: 25 * hour, ActiveUsers: 2, AIUsers: 1},
		"Lee": {Events: 1, Active: hour, ActiveUsers: 1},
	} {
		if got := report(t, events, Query{From: "2026-05-11", To: "2026-05-13", Zone: time.UTC, User: user}).Totals; got != want {
			t.Errorf("user %q: got %+v, want %+v", user, got, want)
		}
	}
}

func TestEventIsSentInSecondsAndDollars(t *testing.T) {
	got, err := json.Marshal(Event{ID: "a", Timestamp: at("2026-05-11T12:00:00.5+05:45"), Duration: 1001, Cost: 7})
	want := `{"id":"a","duration":1.001,"costUsd":0.000000007,"timestamp":"2026-05-11T12:00:00.500+05:45"}`
	if err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestDiffNamesTheDayAndFigureOfAReply(t *testing.T) {
	var got Report
	reply := `{"days": [{"date": "2026-05-11", "activeSeconds": 1.001, "costUsd": 3e-9}], "totals": {}}`
	if err := json.Unmarshal([]byte(reply), &got); err != nil {
		t.Fatal(err)
	}
	for want, model := range map[string]Report{
		"": {Days: []Day{{"2026-05-11", Figures{Active: 1001, Cost: 3}}}},
		"2026-05-11 activeSeconds: got 1001 ms, want 1000 ms": {Days: []Day{{"2026-05-11", Figures{Active: 1000}}}},
		"totals events: got 0, want 1":                        {Days: got.Days, Totals: Figures{Events: 1}},
		"date of row 0: got 2026-05-11, want 2026-05-12":      {Days: []Day{{Date: "2026-05-12"}}},
		"days: got 1, want 0":                                 {},
	} {
		if diff := got.Diff(model); diff != want {
			t.Errorf("got %q, want %q", diff, want)
		}
	}
}

func TestDiffOverlooksNoFigure(t *testing.T) {
	for field := range reflect.TypeFor[Figures]().Fields() {
		var f Figures
		reflect.ValueOf(&f).Elem().FieldByIndex(field.Index).SetInt(1)
		if f.Diff(Figures{}) == "" {
			t.Errorf("a wrong %s goes unnoticed", field.Name)
		}
	}
}
