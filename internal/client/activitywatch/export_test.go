package activitywatch

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/client/timeline"
)

var nine = time.Date(2024, 3, 4, 9, 0, 0, 0, time.UTC)

// seen is an event that begins some seconds after nine.
func seen(start, duration float64, data string) string {
	at := nine.Add(time.Duration(start * float64(time.Second)))
	return fmt.Sprintf(`{"timestamp": %q, "duration": %v, "data": {%s}}`, at.Format("2006-01-02T15:04:05.000000+00:00"), duration, data)
}

func window(start, duration float64, app, title string) string {
	return seen(start, duration, fmt.Sprintf(`"app": %q, "title": %q`, app, title))
}

func tab(start, duration float64, url, title string, incognito bool) string {
	return seen(start, duration, fmt.Sprintf(`"url": %q, "title": %q, "incognito": %v`, url, title, incognito))
}

func here(start, duration float64) string { return seen(start, duration, `"status": "not-afk"`) }
func away(start, duration float64) string { return seen(start, duration, `"status": "afk"`) }

// exported puts the events newest first, and before the type.
func exported(id, kind, host string, events []string) string {
	slices.Reverse(events)
	return fmt.Sprintf(`%q: {"events": [%s], "hostname": %q, "id": %[1]q, "type": %[4]q}`, id, strings.Join(events, ","), host, kind)
}

func windows(events ...string) string {
	return exported("aw-watcher-window_pc", windowType, "pc", events)
}

func presence(events ...string) string {
	return exported("aw-watcher-afk_pc", presenceType, "pc", events)
}

func tabs(browser string, events ...string) string {
	return exported("aw-watcher-web-"+browser, tabType, "unknown", events)
}

func export(buckets ...string) string { return `{"buckets": {` + strings.Join(buckets, ",") + `}}` }

func converted(text string, o ExportOptions) (events []timeline.Event, err error) {
	err = ConvertExport(strings.NewReader(text), o, func(line []byte) error {
		events = append(events, timeline.Event{})
		return json.Unmarshal(line, &events[len(events)-1])
	})
	return events, err
}

// story spells events as "start+duration type application domain title; …".
func story(events []timeline.Event) string {
	var lines []string
	for _, e := range events {
		at, _ := time.Parse(time.RFC3339, e.Timestamp)
		line := fmt.Sprintf("%v+%v %s %s %s %s", at.Sub(nine).Seconds(), e.Duration, strings.TrimSuffix(e.Type, "activity"), e.Application, e.Domain, e.WindowTitle)
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	return strings.Join(lines, "; ")
}

func TestExportBecomesEventsThatDoNotOverlap(t *testing.T) {
	all := presence(here(0, 100))
	for name, c := range map[string]struct{ export, want string }{
		"time away is idle": {
			export(windows(window(0, 280, "code", "")), presence(here(0, 50), away(50.001, 200), away(49.998, 190), here(250.002, 29.998))),
			"0+50 code; 50+200.002 idle; 250.002+29.998 code"},
		"an absence outranks the presence that it overlaps": {
			export(windows(window(0, 280, "code", "")), presence(here(0, 200), away(50, 230))), "0+50 code; 50+230 idle"},
		"empty events and the gaps of polling are filled": {
			export(windows(window(0, 9, "a", ""), window(10, 0, "b", ""), window(11, -3, "c", ""), window(12, 8, "a", "")), all),
			"0+10 a; 10+1 b; 11+1 c; 12+8 a"},
		"a short sleep is nothing": {
			export(windows(window(0, 10, "a", ""), window(90, 10, "a", "")), all), "0+10 a; 90+10 a"},
		"a window that outlasts a sleep is cut": {
			export(windows(window(0, 1010, "a", "")), presence(here(0, 10), here(1000, 10))), "0+10 a; 1000+10 a"},
		"the later of two windows wins": {
			export(windows(window(0, 100, "a", ""), window(20, 10, "b", "")), all), "0+20 a; 20+10 b; 30+70 a"},
		"events are cut every five minutes": {export(windows(window(250, 400, "a", ""))), "250+50 a; 300+300 a; 600+50 a"},
		"a tab counts only while its browser has the focus": {
			export(all, windows(window(0, 30, "code", "x.go"), window(30, 50, "chrome.exe", "Claude - Google Chrome"), window(80, 20, "firefox", "")),
				tabs("chrome", tab(0, 0, "https://me:pw@Claude.ai:443/chat/%zz?q", "Claude", false), tab(60, 40, "chrome://newtab/", "New", false))),
			"0+30 code x.go; 30+30 chrome.exe claude.ai Claude; 60+20 chrome.exe; 80+20 firefox"},
		"tabs may lack titles": {
			export(all, windows(seen(0, 100, `"app": "Firefox"`)), tabs("firefox", seen(0, 100, `"url": "https://claude.ai"`))), "0+100 Firefox claude.ai"},
		"Edge reports as Chrome": {
			export(all, windows(window(0, 50, "msedge.exe", "Poe - Edge"), window(50, 50, "msedge.exe", "Else - Edge")), tabs("chrome", tab(0, 100, "https://poe.com", "Poe", false))),
			"0+50 msedge.exe poe.com Poe; 50+50 msedge.exe"},
		"macOS gives Chrome's URL with the window": {
			export(all, windows(seen(0, 100, `"app": "Google Chrome", "title": "Poe", "url": "https://poe.com/"`))), "0+100 Google Chrome poe.com Poe"},
		"an ordinary Firefox window keeps its title": {
			export(all, windows(window(0, 100, "firefox", "Poe — Mozilla Firefox"))), "0+100 firefox Poe — Mozilla Firefox"},
		"time after the last input is left for later": {export(all, windows(window(0, 200, "a", ""))), "0+100 a"},
		"so is time after a tab that may grow": {
			export(all, windows(window(0, 100, "chrome", "")), tabs("chrome", tab(0, 60, "https://poe.com", "", false))), "0+60 chrome poe.com"},
	} {
		events, err := converted(c.export, ExportOptions{Titles: true})
		events = slices.DeleteFunc(events, func(e timeline.Event) bool { return e.Type != "activity" && e.Type != "idle" })
		if got := story(events); err != nil || got != c.want {
			t.Errorf("%s:\ngot  %s (%v)\nwant %s", name, got, err, c.want)
		}
	}
}

func TestNothingLeavesAPrivateWindow(t *testing.T) {
	unflagged := tab(0, 100, "https://secret.example", "secret", false)
	for name, buckets := range map[string][]string{
		"the tab says so":       {windows(window(0, 100, "chrome", "secret - Google Chrome")), tabs("chrome", tab(0, 100, "https://secret.example", "secret", true))},
		"the title says so":     {windows(window(0, 100, "firefox", "secret — Mozilla Firefox Private Browsing")), tabs("firefox", unflagged)},
		"in Finnish":            {windows(window(0, 100, "firefox", "secret — Mozilla Firefox (Yksityinen selaus)")), tabs("firefox", unflagged)},
		"in Edge":               {windows(window(0, 100, "msedge.exe", "secret - [InPrivate] - Microsoft Edge")), tabs("edge", unflagged)},
		"in an unknown browser": {windows(window(0, 100, "surf", "secret (Incognito)"))},
		"in Tor":                {windows(window(0, 100, "Tor Browser", "secret")), tabs("firefox", unflagged)},
		"the window's data":     {windows(seen(0, 100, `"app": "Google Chrome", "title": "secret", "url": "https://secret.example", "incognito": "true"`))},
		"Safari cannot tell":    {windows(seen(0, 100, `"app": "Safari", "title": "secret", "url": "https://secret.example"`))},
		"nothing says so":       {windows(window(0, 100, "chrome.exe", "secret - Google Chrome"))},
		"another tab begins alike": {
			windows(window(0, 100, "chrome.exe", "Poe - secret - Google Chrome")), tabs("chrome", tab(0, 100, "https://poe.com", "Poe", false))},
		"the tab spills into its neighbours": {
			windows(window(0, 11, "firefox", "Poe"), window(11, 39, "firefox", "secret — Private Browsing"), window(50, 50, "firefox", "Poe")),
			tabs("firefox", tab(10, 90, "https://secret.example", "secret", false))},
	} {
		events, err := converted(export(append(buckets, presence(here(0, 100)))...), ExportOptions{Titles: true})
		if got := story(events); err != nil || strings.Contains(got, "secret") || !strings.HasSuffix(got, "100+100 session_end") {
			t.Errorf("%s: got %s (%v), want 100 seconds and no secret", name, got, err)
		}
	}
}

func TestHalfAnHourWithoutActivityEndsASession(t *testing.T) {
	events, err := converted(export(windows(window(0, 10, "a", "title"), window(1809, 11, "a", ""), window(3620, 10, "a", ""))), ExportOptions{})
	want := "0+0 session_start; 0+10 a; 1809+11 a; 1820+1820 session_end; 3620+0 session_start; 3620+10 a; 3630+10 session_end"
	if got := story(events); err != nil || got != want {
		t.Fatalf("got  %s (%v)\nwant %s", got, err, want)
	}
	if events[0].SessionID != events[3].SessionID || events[0].SessionID != events[2].SessionID || events[0].SessionID == events[4].SessionID {
		t.Errorf("the sessions' ids are mixed up: %+v", events)
	}
}

func TestHostsOfAnExportStayApart(t *testing.T) {
	browsing := []string{window(0, 100, "chrome", "")}
	events, err := converted(export(windows(browsing...), tabs("chrome", tab(0, 100, "https://poe.com", "", false)),
		exported("aw-watcher-window_Mac.local-synced-from-Mac.local", windowType, "Mac.local", browsing),
		exported("aw-watcher-input_pc", "os.hid.input", "pc", []string{`{"data": {"title": 5}}`})), ExportOptions{})
	if err != nil || len(events) != 6 {
		t.Fatalf("got %s (%v), want a session on each host", story(events), err)
	}
	if mac, pc := events[1], events[4]; mac.DeviceID != "mac" || mac.Domain != "" || pc.DeviceID != "pc" || pc.Domain != "poe.com" || mac.ID == pc.ID {
		t.Errorf("got %+v and %+v", mac, pc)
	}
}

func TestEveryShapeOfExportReadsAlike(t *testing.T) {
	wrapped := windows(window(0, 10, "a", ""))
	_, bare, _ := strings.Cut(wrapped, ": ")
	for _, text := range []string{export(wrapped), "\uFEFF" + export(wrapped), bare, `{"buckets": [` + bare + `]}`, bare + "\r\n" + bare} {
		events, err := converted(text, ExportOptions{})
		if got, want := story(events), "0+0 session_start; 0+10 a; 10+10 session_end"; err != nil || got != want {
			t.Errorf("%s:\ngot %s (%v), want %s", text, got, err, want)
		}
	}
}

func TestBadExportsSayWhy(t *testing.T) {
	good := export(windows(window(0, 10, "a", "")))
	for text, want := range map[string]string{
		"":                           "cut short after byte 0",
		good[:60]:                    "cut short",
		good[:len(good)-1]:           "cut short",
		"[]":                         "object should begin",
		`{"buckets": 3}`:             "neither an object nor a list",
		`{"events": {}}`:             "events is not a list",
		export(presence(here(0, 9))): "export all buckets",
	} {
		if events, err := converted(text, ExportOptions{}); err == nil || !strings.Contains(err.Error(), want) || len(events) > 0 {
			t.Errorf("%q: got %d events and %v, want %q", text, len(events), err, want)
		}
	}
	full := errors.New("full")
	if err := ConvertExport(strings.NewReader(good), ExportOptions{}, func([]byte) error { return full }); !errors.Is(err, full) {
		t.Errorf("got %v, want the error of emit", err)
	}
}

func TestABadEventCostsOnlyItself(t *testing.T) {
	text := export(windows(window(0, 10, "a", ""), "7", window(10, 1e12, "b", ""), seen(5, 1, `"title": []`), `{"timestamp": "noon"}`))
	const want = `skipped 4 of 5 events, first event 1: timestamp "noon"`
	if events, err := converted(text, ExportOptions{}); len(events) != 3 || err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %s and %v, want one activity and %s", story(events), err, want)
	}
	var told error
	if events, err := converted(text, ExportOptions{Skipped: func(err error) { told = err }}); len(events) != 3 || err != nil || told == nil {
		t.Errorf("with Skipped: got %s, %v and %v", story(events), err, told)
	}
}
