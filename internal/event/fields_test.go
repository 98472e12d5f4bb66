package event_test

import (
	"slices"
	"strings"
	"testing"

	"sluice/internal/event"
	"sluice/internal/lib/refusal"
)

func wantEvent(t *testing.T, body string, o event.Options, want string, warned ...string) {
	t.Helper()
	got := decode(body, o)
	var warnings []string
	for _, w := range got.warnings {
		warnings = append(warnings, w.Field+" "+w.Code)
	}
	if got.err != nil || !slices.Equal(got.events, []string{want}) || !slices.Equal(warnings, warned) {
		t.Errorf("%q:\n got %+v\nwant %q with warnings %q", body, got, want, warned)
	}
}

func TestTimestampSpellingsNameOneInstant(t *testing.T) {
	for want, spellings := range map[string][]string{
		"activity@0": {`"2026-03-02T09:00:00Z"`, `"2026-03-02t09:00z"`, `"2026-03-02T10:00:00+01:00"`, `"2026-03-02T03:30:00-0530"`,
			`"2026-03-02 09:00:00+00"`, `"2026-03-02 10:00:00 +0100"`, `" 2026-03-02 09:00:00 UTC "`, `"2026-03-01T23:00:00-10"`,
			`1772442000`, `1772442000000`, `1772442000000000`, `"1772442000000000000"`, `1.772442E+9`,
			`"\/Date(1772442000000)\/"`, `"/Date(1772442000000+0100)/"`},
		"activity@999": {`"2026-03-02T09:00:00.99999999999999999999Z"`, `"2026-03-02T09:00:00,999Z"`,
			`1772442000.99999999999999999999`, `1772442000999999999`},
		"activity@-1":       {`"2026-03-02T08:59:60Z"`},
		"activity@90000000": {`"2026-03-03T10:00:00Z"`},
	} {
		for _, spelling := range spellings {
			wantEvent(t, `{"timestamp":`+spelling+`}`, batch, want)
		}
	}
}

func TestDurationsAreExactToTheMillisecond(t *testing.T) {
	for want, spellings := range map[string][]string{
		" ms=90000":      {`90`, `" 90 "`, `9e1`, `"00:01:30"`, `"0:01:30.0000000"`, `"PT1M30S"`, `"pt1.5m"`, `"P0Y0M0DT0H1M30S"`, `89.99999999999999`},
		" ms=1001":       {`1.001`, `1.0005`, `"PT1.001S"`, `"00:00:01.001"`},
		" ms=93600000":   {`"1.02:00:00"`, `"26:00:00"`, `"P1DT2H"`},
		" ms=2678400000": {`2678400`, `"P4W3D"`},
		"":               {`0`, `-0.0`, `null`, `""`, `" "`, `1e-99999999999999999999`, `"PT0S"`},
	} {
		for _, spelling := range spellings {
			wantEvent(t, `{`+stamp+`,"duration":`+spelling+`}`, batch, "activity@0"+want)
		}
	}
}

func TestOnlyTheHostOfAURLIsKept(t *testing.T) {
	for url, want := range map[string]string{
		"https://ada:pw@WWW.Example.com.:8443/a@b?c#d": " domain=www.example.com",
		"example.com/go?to=https://claude.ai":          " domain=example.com",
		"example.com?to=https://claude.ai":             " domain=example.com",
		`https://example.com\\@claude.ai`:              " domain=example.com",
		"localhost:3000/x":                             " domain=localhost",
		"//example.com":                                " domain=example.com",
		"http://[FE80::1]:80/":                         " domain=fe80::1",
		"fe80::1":                                      " domain=fe80::1",
		"http://BÜCHER.example":                        " domain=bücher.example",
		"about:blank":                                  "",
		"file:///home/ada/a.pdf":                       "",
		`C:\\Users\\ada`:                               "",
		"mailto:ada@claude.ai":                         "",
		"how to cook":                                  "",
	} {
		wantEvent(t, `{`+stamp+`,"url":"`+url+`"}`, batch, "activity@0"+want)
	}
}

func TestEachTypeKeepsOnlyItsOwnFields(t *testing.T) {
	const all = stamp + `,"sessionId":"s","duration":2,"aiUsageTime":1,"application":"a","domain":"d","windowTitle":"w",
		"aiApplication":"x","provider":"p","model":"m","inputTokens":"3","cachedInputTokens":2.0,"outputTokens":1e3,
		"costUsd":1.1e-05,"status":"up"`
	for name, want := range map[string]string{
		"":             "activity@0 session=s app=a domain=d title=w ms=2000",
		"AI-Usage":     "ai_usage@0 session=s app=a domain=d title=w ai=x ms=2000",
		"  IDLE  ":     "idle@0 session=s ms=2000",
		"SessionStart": "session_start@0 session=s",
		"session_end":  "session_end@0 session=s ms=2000 aiMs=1000",
		"aiRequest":    "ai_request@0 session=s app=a domain=d ai=x provider=p model=m ms=2000 in=3 cached=2 out=1000 cost=11000",
		"heartbeat":    "heartbeat@0 session=s status=up",
	} {
		wantEvent(t, `{"type":"`+name+`",`+all+`}`, batch, want)
	}
}

func TestLooseFieldsReadAsCleanOnes(t *testing.T) {
	for fields, want := range map[string]string{
		`"startTime":1772442000,"endTime":1772442120`:                          "activity@0 ms=120000",
		`"endTime":1772442120,"totalDuration":120`:                             "activity@0 ms=120000",
		`"endTime":1772442120`:                                                 "activity@120000",
		`"timestamp":1772442000.0009,"endTime":1772442001.0011,"duration":1`:   "activity@0 ms=1000",
		`"type":"session_end","sessionId":7,"endTime":1772442000,"duration":5`: "session_end@0 session=7 ms=5000",
		stamp + `,"startTime":1772442000,"duration":90,"Duration":"PT90S"`:     "activity@0 ms=90000",
		stamp + `,"id":" ","ID":"a","Id":null,"iD":"\t"`:                       "activity@0 id=a",
		stamp + `,"USER_ID":" a\u00a0","device-id":"d","\u0069d":1`:            "activity@0 id=1 user=a device=d",
		stamp + `,"_id":{"a":1},"__type":"x","more":[NaN,{"id":"\q"},[]]`:      "activity@0",
		stamp + `,"inputTokens":-1,"model":"a","Model":"b","events":3`:         "activity@0",
		stamp + `,"windowTitle":"\"\ud83d\ude00\\ é \ufffd"`:                   "activity@0 title=\"😀\\ é \ufffd",
		stamp + `,"domain":"Claude.ai","url":"https://www.claude.ai/"`:         "activity@0 domain=claude.ai",
		stamp + `,"type":"ai_request","costUsd":0`:                             "ai_request@0 cost=0",
		stamp + `,"type":"ai_request","costUsd":999999.999999999`:              "ai_request@0 cost=999999999999999",
		stamp + `,"id":"` + strings.Repeat("x", 256) + `"`:                     "activity@0 id=" + strings.Repeat("x", 256),
		stamp + `,"a":` + strings.Repeat("[", 31) + strings.Repeat("]", 31):    "activity@0",
	} {
		wantEvent(t, "{"+fields+"}", batch, want)
	}
}

func TestChangedTextIsAcceptedWithAWarning(t *testing.T) {
	long := strings.Repeat("x", 2047)
	for _, c := range []struct{ fields, want, warning string }{
		{`"windowTitle":"Plans \ud83d"`, " title=Plans \ufffd", "windowTitle repaired"},
		{`"windowTitle":"\ude00\ud83d\u0041"`, " title=\ufffd\ufffdA", "windowTitle repaired"},
		{"\"application\":\"caf\xe9\"", " app=caf\ufffd", "application repaired"},
		{"\"id\":\"a\x00b\\u0000\"", " id=ab", "id repaired"},
		{`"windowTitle":"` + long + `é"`, " title=" + long, "windowTitle truncated"},
		{`"domain":"about:blank"`, "", "domain ignored"},
		{`"domain":"claude.ai","url":"https://notclaude.ai"`, " domain=claude.ai", "url ignored"},
	} {
		wantEvent(t, "{"+stamp+","+c.fields+"}", batch, "activity@0"+c.want, c.warning)
	}
	half := toUTF16(`{`+stamp+`,"windowTitle":"a`, false) + "\x3d\xd8" + toUTF16(`"}`, false)
	wantEvent(t, half, batch, "activity@0 title=a\ufffd", "windowTitle repaired")
}

func TestRejectionsNameTheCauseAndCostOneEvent(t *testing.T) {
	const with, request = stamp + ",", stamp + `,"type":"ai_request",`
	for _, c := range []struct{ fields, field, code, says string }{
		{`"timestamp":" "`, "timestamp", "missing", "required"},
		{`"timestamp":"2026-03-02T09:00:00"`, "timestamp", "ambiguous", "offset"},
		{`"timestamp":"2026-03-02"`, "timestamp", "ambiguous", "offset"},
		{`"timestamp":20260302`, "timestamp", "ambiguous", "Unix"},
		{`"timestamp":"2026-03-02T09:00:00 CET"`, "timestamp", "invalid", "offset"},
		{`"timestamp":"2026-03-02T09:00:00+24:00"`, "timestamp", "invalid", "offset"},
		{`"timestamp":"2026-02-29T09:00:00Z"`, "timestamp", "invalid", "exists"},
		{`"timestamp":"03/02/2026 09:00"`, "timestamp", "invalid", `"03/02/2026 09:00"`},
		{`"timestamp":"2026-03-03T10:00:00.001Z"`, "timestamp", "in_future", "clock"},
		{`"timestamp":1e400`, "timestamp", "in_future", "clock"},
		{`"timestamp":"2020-01-01T00:00:00Z"`, "timestamp", "too_old", "retention"},
		{`"timestamp":"0001-01-01T00:00:00Z"`, "timestamp", "too_old", "1970"},
		{`"timestamp":"/Date(-1772442000000)/"`, "timestamp", "too_old", "1970"},
		{with + `"startTime":1772442001`, "timestamp", "ambiguous", "different values"},
		{with + `"endTime":1772441999`, "endTime", "out_of_range", "before the start"},
		{with + `"endTime":1782442000`, "endTime", "out_of_range", "31 days"},
		{with + `"endTime":1772442060,"duration":30`, "endTime", "ambiguous", "disagrees"},
		{with + `"endTime":1772442060,"type":"session_end","sessionId":"s"`, "endTime", "ambiguous", "session_end"},
		{with + `"duration":-0.0001`, "duration", "out_of_range", "negative"},
		{with + `"duration":"-00:00:01"`, "duration", "out_of_range", "negative"},
		{with + `"duration":2678400.001`, "duration", "out_of_range", "31 days"},
		{with + `"duration":18446744073709551617`, "duration", "out_of_range", "31 days"},
		{with + `"duration":"P99999999999999999999W"`, "duration", "out_of_range", "31 days"},
		{with + `"duration":"01:30"`, "duration", "ambiguous", "hh:mm:ss"},
		{with + `"duration":"P1M"`, "duration", "ambiguous", "months"},
		{with + `"duration":"PT"`, "duration", "invalid", "PT1M30S"},
		{with + `"duration":"00:00:100"`, "duration", "invalid", "00:01:30"},
		{with + `"duration":"1,500"`, "duration", "invalid", `"1,500"`},
		{with + `"duration":NaN`, "duration", "invalid", "NaN"},
		{with + `"type":"click"`, "type", "invalid", "ai_request"},
		{with + `"type":"idle","Type":"activity"`, "type", "ambiguous", "different values"},
		{with + `"type":"session_start"`, "sessionId", "missing", "required"},
		{with + `"userId":"a","user_id":"b"`, "userId", "ambiguous", "different values"},
		{with + `"userId":{"name":"a"}`, "userId", "invalid", "object"},
		{with + `"userId":true`, "userId", "invalid", "string"},
		{with + `"id":"` + strings.Repeat("x", 257) + `"`, "id", "too_long", "256"},
		{with + `"url":"https://` + strings.Repeat("x", 257) + `/secret"`, "url", "too_long", "256"},
		{with + `"windowTitle":"secret C:\Users"`, "windowTitle", "invalid", "backslash"},
		{with + `"windowTitle":"secret","window_title":"secret 2"`, "windowTitle", "ambiguous", "different values"},
		{with + `"a":` + strings.Repeat("[", 32) + strings.Repeat("]", 32), "", "too_deep", "32"},
		{with + `"a":` + strings.Repeat(`{"]":[`, 500) + strings.Repeat("]}", 500), "", "too_deep", "32"},
		{`"events":[` + good + `]`, "events", "malformed", "whole body"},
		{request + `"inputTokens":-1`, "inputTokens", "out_of_range", "negative"},
		{request + `"inputTokens":1.00000000000000000001`, "inputTokens", "invalid", "whole"},
		{request + `"outputTokens":1000000000001`, "outputTokens", "out_of_range", "limit"},
		{request + `"inputTokens":1,"cachedInputTokens":2`, "cachedInputTokens", "out_of_range", "inputTokens 1"},
		{request + `"costUsd":1000000.01`, "costUsd", "out_of_range", "limit"},
		{request + `"costUsd":"$1"`, "costUsd", "invalid", "number"},
	} {
		got := decode("["+good+",{"+c.fields+"},"+good+"]", batch)
		if got.err != nil || !slices.Equal(got.indexes, []int{0, 2}) || len(got.rejected) != 1 {
			t.Errorf("%s: got %+v, want only event 1 rejected", c.fields, got)
			continue
		}
		p := got.rejected[0]
		if p.Index != 1 || p.Field != c.field || p.Code != c.code || !strings.Contains(p.Message, c.says) || strings.Contains(p.Message, "secret") {
			t.Errorf("%s: got %+v, want %s %s saying %q", c.fields, p, c.field, c.code, c.says)
		}
	}
}

func TestOneEventRouteForcesTheTypeAndEndsNow(t *testing.T) {
	route := func(forced event.Type) event.Options { return event.Options{Now: nine, Type: forced} }
	wantEvent(t, `{"duration":30}`, route(event.AIUsage), "ai_usage@-30000 ms=30000")
	wantEvent(t, `{"totalDuration":30,"sessionId":"s"}`, route(event.SessionEnd), "session_end@0 session=s ms=30000")
	wantEvent(t, `{"startTime":1772442001}`, route(event.SessionStart), "session_start@1000")
	wantEvent(t, `{"type":"idle"}`, route(event.Activity), "activity@0", "type ignored")
	if got := decode(`{}`, route(event.SessionEnd)); len(got.rejected) != 1 || got.rejected[0].Field != "sessionId" {
		t.Errorf("an end without a session: got %+v", got)
	}
	for _, body := range []string{"[" + good + "]", good + "\n" + good, `{"events":[` + good + `]}`, good[:9]} {
		if got := decode(body, route(event.Activity)); got.err == nil || got.err.Kind != refusal.Invalid {
			t.Errorf("%s: got %+v, want 400", body, got)
		}
	}
}

func TestFoldUserJoinsLetterCasesOnly(t *testing.T) {
	for name, want := range map[string]string{`  CORP\Ada  `: `corp\ada`, "ÉVA": "éva", "ΟΔΟΣ": "οδοσ", "οδος": "οδοσ", "admın": "admın"} {
		if got := string(event.FoldUser([]byte("X"), []byte(name))); got != "X"+want {
			t.Errorf("%s: got %s, want X%s", name, got, want)
		}
	}
}

func TestQuoteIsShortAndPrintable(t *testing.T) {
	for value, want := range map[string]string{
		"a\n\x1b\xff\"":               `"a\n\x1b\xff\""`,
		"a" + strings.Repeat("é", 99): `"a` + strings.Repeat("é", 31) + `…"`,
	} {
		if got := event.Quote([]byte(value)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
