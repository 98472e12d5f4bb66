package importer

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"sluice/internal/client/sender"
	"sluice/internal/event"
)

var berlin, _ = time.LoadLocation("Europe/Berlin")

// outcome is what an import gave: each event in a few words, and each problem.
type outcome struct {
	events, problems []string
	err              error
}

func load(t *testing.T, content string, o Options) (got outcome) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	var printed bytes.Buffer
	o.DryRun, o.Print, o.Progress = o.Server.URL == "", &printed, func(string) {}
	o.Problem = func(text string) { got.problems = append(got.problems, strings.TrimPrefix(text, path+":")) }
	_, got.err = Run(t.Context(), []string{path}, o)
	for line := range bytes.Lines(printed.Bytes()) {
		e, err := decode(new(event.Decoder), line)
		if err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		words := fmt.Sprintf("%s %s %s", e.Type, time.UnixMilli(e.Timestamp).UTC().Format("2006-01-02T15:04:05.999"), time.Duration(e.Duration)*time.Millisecond)
		for _, text := range [][]byte{e.User, e.Device, e.Session, e.Application, e.WindowTitle} {
			if len(text) > 0 {
				words += " " + string(text)
			}
		}
		if e.AIUsageTime > 0 || e.Priced {
			words += fmt.Sprintf(" ai=%d in=%d cost=%d", e.AIUsageTime, e.InputTokens, e.Cost)
		}
		got.events = append(got.events, words)
	}
	return got
}

func (o outcome) want(t *testing.T, events []string, problems ...string) {
	t.Helper()
	if o.err != nil || !slices.Equal(o.events, events) || !slices.EqualFunc(o.problems, problems, strings.HasPrefix) {
		t.Errorf("got %q, problems %q and error %v\nwant %q and problems %q", o.events, o.problems, o.err, events, problems)
	}
}

func encoded(charset encoding.Encoding, text string) string {
	out, _ := charset.NewEncoder().String(text)
	return out
}

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return b.String()
}

func TestSessionsReadAlikeHoweverTheyWereSaved(t *testing.T) {
	const clean = "Id,UserId,DeviceId,StartTime,EndTime,Duration,AIUsageTime\n7,zoë,pc,2026-03-13T09:00:00Z,2026-03-13T10:00:00Z,3600,90.5\n"
	for name, content := range map[string]string{
		"clean":        clean,
		"UTF-16":       encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), strings.ReplaceAll(clean, ",", "\t")),
		"bare UTF-16":  encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
		"Windows-1252": encoded(charmap.Windows1252, clean),
		"gzip":         zipped(clean),
		"CR":           strings.ReplaceAll(clean, "\n", "\r"),
		"German Excel": "\uFEFFsep=;\r\nSitzungen, März;;;\r\n;;;\r\nID;USER ID;Device-Id;Start Time;End Time;Duration;AI Usage Time;;\r\n;;;;;;\r\n" +
			"7;zoë;pc;13.03.2026 10:00;13.03.2026 11:00;3.600;90,5;;\r\n",
		"US Excel": "Id,UserId,DeviceId,StartTime,EndTime,Duration,AIUsageTime\n=\"7\",zoë,pc,3/13/26 10:00\u202fAM,\"Mar 13, 2026 11:00 am\",\"3,600.0\",0:01:30.5",
		"serials":  "Id,User,Hostname,Start,End,Duration (min),AIUsageTime_ms\n7.0,zoë,pc,46094.4166666667,46094.4583333333,60,90500\n",
		"psql": " id | user_id | device_id |       start_time       |        end_time        | duration | ai_usage_time \n----+---+---\n" +
			"  7 | zoë     | pc        | 2026-03-13 10:00:00+01 | 2026-03-13 10:00:00+00 | 0 days 01:00:00 | 00:01:30.5\n(1 row)\n\n",
		"SQL Server": "s.Id,s.UserId,s.DeviceId,StartTimeUtc,EndTime,Duration,AIUsageTime,OrganizationId\n" +
			"7,zoë,pc,2026-03-13 09:00:00.0000000,NULL,01:00:00.0000000,90.5,12\n\n(1 row affected)\n",
		"date apart": "Id,Email,UserId,DeviceId,Date,StartTime,EndTime,Duration,AIUsageTime\n7,zoë,41,pc,13-MAR-26,10:00,11:00,3 600,90.5\n",
		"JSON":       `[{"Id":7,"UserId":"zo\u00eb","DeviceId":"pc","StartTime":"2026-03-13T10:00:00","EndTime":1773396000,"Duration":3600,"AIUsageTime":90.5}]`,
	} {
		t.Run(name, func(t *testing.T) {
			load(t, content, Options{Zone: berlin}).want(t, []string{
				"session_start 2026-03-13T09:00:00 0s zoë pc 7", "session_end 2026-03-13T10:00:00 1h0m0s zoë pc 7 ai=90500 in=0 cost=0"})
		})
	}
}

func TestEveryShapeOfJSONReadsAlike(t *testing.T) {
	const a, b = `"timestamp":"2026-03-02T09:00:00Z","windowTitle":"{a}\",[","_id":1`, `"Start_Time":1772442060,"endTime":1772442090,"events":[1],"x":{"y":[{}]}`
	for name, shape := range map[string]string{
		"lines":           "\uFEFF{%s,\"userId\":\"ada\"}\r\n\r\n\x00\x00{%s,\"userId\":\"ada\"}",
		"array":           `[{%s,"userId":"ada"},{%s,"userId":"ada"}]`,
		"indented":        "[\n  {\n    %s,\n    \"userId\": \"ada\"\n  },\n  {\n %s,\"userId\":\"ada\"\n  }\n]",
		"envelope":        "{\"userId\":\"ada\",\"events\":[\n{%s},\n{%s,\"userId\":null}\n]}",
		"defaults behind": "{\"events\": [{%s}], \"userId\": \"ada\"}\n{\n \"Events\": [\n {%s}\n ],\n \"userId\": \"ada\"\n}",
		"page":            `{"items":[{%s,"userId":"ada"},{%s,"userId":"ada"}],"nextCursor":null}`,
	} {
		t.Run(name, func(t *testing.T) {
			load(t, fmt.Sprintf(shape, a, b), Options{User: "bob"}).want(t, []string{`activity 2026-03-02T09:00:00 0s ada {a}",[`, "activity 2026-03-02T09:01:00 30s ada"})
		})
	}
}

func TestABadRowIsNamedByItsLineAndCostsNoOther(t *testing.T) {
	const good = `{"timestamp":"2026-03-02T09:00:00Z"}` + "\n"
	load(t, "00Z\"}\n"+good+`{"timestamp":`+"\n"+good+`{"windowTitle":"cut`+"\n"+good+`{"a":NaN}`+"\n"+`{"timestamp":"2026-03-02T09:00:00Z","duration":-1}`+"\n"+
		`{"timestamp":1772442000,"data":{"app":"x"}}`+"\n"+good+`{"time`, Options{}).
		want(t, slices.Repeat([]string{"activity 2026-03-02T09:00:00 0s"}, 4), "1: an event must be", "3: invalid JSON", "5: invalid JSON", "7: invalid JSON",
			`8: duration "-1" is negative`, "9: this is an event of ActivityWatch's", "11: invalid JSON")

	load(t, `timestamp,title,duration
2026-03-02 10:00,"two
lines",1
2026-03-02 10:00,"open,2
2026-03-02 10:00,"a ""b""",3
2026-03-02 10:00,a,b,4
2026-02-30 10:00,a,5
2026-03-29 02:30,a,6
2026-10-25 02:30,a,7
"1.77244E+12",a,8
timestamp,title,duration
2026-03-02 10:00,a,soon
2026-03-02 10:00,a`, Options{Zone: berlin}).want(t,
		[]string{"activity 2026-03-02T09:00:00 1s two\nlines", `activity 2026-03-02T09:00:00 2s "open`, `activity 2026-03-02T09:00:00 3s a "b"`},
		"6: the row has 4 cells and the header 3", `7: timestamp "2026-02-30 10:00" is not a date and time that exists`,
		`8: timestamp "2026-03-29 02:30" was skipped`, `9: timestamp "2026-10-25 02:30" came twice in Europe/Berlin, where the clocks went back; add +02:00 or +01:00`,
		`10: timestamp "1.77244E+12" has lost digits`, `12: duration "soon" is not seconds`, "13: the file ends after 2")

	load(t, "Id,StartTime,EndTime,AIUsageTime\n1,1772442000,,5\n2,1772442000,1772441000,0\n3,1772442000,1772442060,-1\n", Options{}).
		want(t, []string{"session_start 2026-03-02T09:00:00 0s 1"}, "2: warning: the session has neither", "3: endTime 2026-03-02T08:43:20Z is before", "4: aiUsageTime")
}

func TestWhatAFileLeavesOpenIsAskedBeforeAnythingIsSent(t *testing.T) {
	for _, c := range []struct {
		content, doubt, answer string
		flags                  Options
		event                  string
	}{
		{"timestamp,app\n02/03/2026 09:00Z,a\n", `line 2, timestamp "02/03/2026 09:00Z" could be 2 March 2026 or 3 February 2026; give --date-order`,
			"M", Options{DateOrder: "month-first"}, "activity 2026-02-03T09:00:00 0s a"},
		{"timestamp;duration\n1772442000;1.234\n", "is 1.234 with a decimal point, and 1234 with a decimal comma; give --decimal",
			"comma", Options{Decimal: "comma"}, "activity 2026-03-02T09:00:00 20m34s"},
		{"timestamp,duration\n1772442000,\"1,234\"\n", "give --decimal", "p", Options{Decimal: "point"}, "activity 2026-03-02T09:00:00 20m34s"},
		{"start,end,duration,app\n2026-03-02T09:00:00Z,2026-03-02T09:30:00Z,30,a\n", "seems to count minutes",
			"min", Options{DurationUnit: "minutes"}, "activity 2026-03-02T09:00:00 30m0s a"},
		{"timestamp,app\n2026-03-02 10:00,a\n", "has no UTC offset; say where", "", Options{Zone: berlin}, "activity 2026-03-02T09:00:00 0s a"},
		{encoded(charmap.Windows1251, "timestamp,title\n1772442000,Привет\n"), "line 2 is neither UTF-8 nor Western", "",
			Options{Encoding: "windows-1251"}, "activity 2026-03-02T09:00:00 0s Привет"},
	} {
		if got := load(t, c.content, Options{}); got.err == nil || !strings.Contains(got.err.Error(), c.doubt) || got.events != nil {
			t.Errorf("got %+v, want only the error %q", got, c.doubt)
		}
		load(t, c.content, c.flags).want(t, []string{c.event})
		if answers := []string{"", "what?", c.answer}; c.answer != "" {
			load(t, c.content, Options{Ask: func(string) (answer string, _ error) {
				answer, answers = answers[0], answers[1:]
				return answer, nil
			}}).want(t, []string{c.event})
		}
	}
}

func TestALaterRowSettlesAnEarlierOne(t *testing.T) {
	load(t, "type;timestamp;inputTokens;costUsd\nai_request;02.03.2026 09:00;12.000;$1,250\nai_request;13.03.2026 09:00;1.500;0,5\n", Options{Zone: time.UTC}).
		want(t, []string{"ai_request 2026-03-02T09:00:00 0s ai=0 in=12000 cost=1250000000", "ai_request 2026-03-13T09:00:00 0s ai=0 in=1500 cost=500000000"})
	if got := load(t, "timestamp,app\n02/03/2026,a\n13/03/2026,a\n03/13/2026,a\n", Options{Zone: time.UTC}); got.err == nil {
		t.Errorf("rows in both orders settled one: %+v", got)
	}
}

func TestOtherFilesSayWhatTheyAre(t *testing.T) {
	for content, want := range map[string]string{
		"\r\n": "it is empty", "PK\x03\x04": "save the sheet as CSV", "1,ada,pc,2026-03-02\n": "is a header",
		"date,activeSeconds,events\n2026-03-02,1,1\n": "report of summaries", `[{"date":"2026-03-02","aiRequests":1}]`: "report of summaries",
		zipped("timestamp,app\n1772442000,a\n")[:30]: "cut short",
	} {
		if got := load(t, content, Options{}); got.err == nil || !strings.Contains(got.err.Error(), want) {
			t.Errorf("%q: got %+v, want %q", content, got, want)
		}
	}
}

func TestAnyLocalTimeComesBackOrIsCalledAmbiguous(t *testing.T) {
	layouts := []string{time.DateTime, "2/1/2006 3:04:05 PM", "02.01.06 15:04:05", "Jan _2 2006 15:04:05", "2006/01/02 15.04.05", "20060102150405", "Mon, 02 Jan 2006 15:04:05 -0700"}
	rapid.Check(t, func(t *rapid.T) {
		zone, _ := time.LoadLocation(rapid.SampledFrom([]string{"Europe/Berlin", "America/St_Johns", "Australia/Lord_Howe", "America/Havana"}).Draw(t, "zone"))
		_, change := time.Unix(rapid.Int64Range(1.6e9, 1.75e9).Draw(t, "near"), 0).In(zone).ZoneBounds()
		at := change.Add(time.Duration(rapid.IntRange(-3*3600, 3*3600).Draw(t, "seconds")) * time.Second)
		text := at.Format(rapid.SampledFrom(layouts).Draw(t, "layout"))
		s, err := parseTime(text)
		if err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		twice := false
		for _, d := range []time.Duration{-time.Hour, -time.Hour / 2, time.Hour / 2, time.Hour} {
			twice = twice || s.offset == nil && at.Add(d).Format(time.DateTime) == at.Format(time.DateTime)
		}
		if got, err := s.instant(dayFirst, zone); twice != (err != nil) || !twice && !got.Equal(at) {
			t.Fatalf("%q in %s: got %s (%v), want %s", text, zone, got, err, at)
		}
	})
}

func TestABusyServerIsTriedAgainWithinPatience(t *testing.T) {
	var replies []int
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if replies[0] == http.StatusTooManyRequests {
			w.Header().Set("Retry-After", "86400")
		}
		w.WriteHeader(replies[0])
		replies = replies[1:]
		_, _ = io.WriteString(w, `{"accepted":1,"rejected":[{"index":0,"message":"too old"}]}`)
	}))
	defer server.Close()
	const content = "timestamp,app\n\n1772442000,a\n1772442000,b\n"
	o := Options{Server: sender.Client{URL: server.URL}, Patience: time.Minute}
	replies = []int{http.StatusServiceUnavailable, http.StatusAccepted}
	load(t, content, o).want(t, []string{"activity 2026-03-02T09:00:00 0s b"}, "3: too old")
	for _, status := range []int{http.StatusTooManyRequests, http.StatusUnauthorized} {
		replies = []int{status}
		if got := load(t, content, o); got.err == nil || !strings.Contains(got.err.Error(), fmt.Sprint(status)) {
			t.Errorf("got %+v, want to stop at the %d", got, status)
		}
	}
}
