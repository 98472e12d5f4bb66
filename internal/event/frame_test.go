package event_test

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"sluice/internal/event"
	"sluice/internal/lib/refusal"
)

func TestLineTornAnywhereCostsOnlyItself(t *testing.T) {
	const line = `{"id": "a\"b", "more": [{"x": {}}, null], "windowTitle": "secret é", ` + stamp + `}`
	for _, newline := range []string{"\n", "\r\n", "\n\n"} {
		for torn := range 3 {
			for n := 1; n < len(line); n++ {
				lines := []string{line, line, line}
				lines[torn] = line[:n]
				got := decode(strings.Join(lines, newline), batch)
				if got.err != nil || len(got.events) != 2 || !slices.Equal(indexes(got.rejected), []int{torn}) ||
					strings.Contains(got.rejected[0].Message, "secret") {
					t.Fatalf("line %d torn to %s: got %+v", torn, line[:n], got)
				}
			}
		}
	}
}

func TestBrokenRecordsKeepTheirIndexes(t *testing.T) {
	const indented = "{\n  " + stamp + ",\n  \"more\": [\n    {\n      " + stamp + "\n    }\n  ]\n}\n"
	for _, c := range []struct {
		body               string
		accepted, rejected []int
	}{
		{indented + indented, []int{0, 1}, nil},
		{strings.ReplaceAll(indented+indented, " ", ""), []int{0, 1}, nil},
		{good + good + ",\n" + good, []int{0, 1, 2}, nil},
		{"\ufeff" + good + "\n\ufeff" + good + "\n\x00\x00\x00" + good, []int{0, 1, 2}, nil},
		{indented + strings.Replace(indented, ",", "", 1) + indented, []int{0, 2}, []int{1}},
		{"\ufeff" + indented[:20] + "\n" + indented, []int{1}, []int{0}},
		{`stamp":1}` + "\n" + good, []int{1}, []int{0}},
		{`[1,2],"a":1}` + "\n" + good, []int{1}, []int{0}},
		{good + " oops\n" + good + "\nnull\n[]\n" + good, []int{1, 4}, []int{0, 2, 3}},
		{good[:20] + good + "\n" + good, []int{1}, []int{0}},
		{"{\"a\":\n{\"a\":\n" + good + "\n" + good, []int{2, 3}, []int{0, 1}},
		{`[null,` + good + `,[` + good + `],"x"]`, []int{1}, []int{0, 2, 3}},
		{`{"events":[` + good + "]}\n" + good, []int{1}, []int{0}},
		{`{"events":` + good + "}", nil, []int{0}},
		{`[]`, nil, nil},
		{`{"events":[]}`, nil, nil},
	} {
		got := decode(c.body, batch)
		if got.err != nil || !slices.Equal(got.indexes, c.accepted) || !slices.Equal(indexes(got.rejected), c.rejected) {
			t.Errorf("%q: got %+v, want %v accepted and %v rejected", c.body, got, c.accepted, c.rejected)
		}
	}
}

func TestUnreadableBodySaysWhereOrWhy(t *testing.T) {
	for _, c := range []struct {
		body string
		kind refusal.Kind
		says string
	}{
		{"\ufeff \r\n", refusal.Invalid, "empty"},
		{"a=1&b=2", refusal.Invalid, "line 1, column 1: expected a JSON object"},
		{strings.Repeat("a,b\n", 20000), refusal.Invalid, "line 1"},
		{"{\n  \"a\": 1\n  \"b\": 2\n}", refusal.Invalid, "line 3, column 3"},
		{"[" + good + ",\n" + good, refusal.Invalid, "cut short"},
		{"[" + good + ",]", refusal.Invalid, "expected a value"},
		{"[" + good + "]\n" + good, refusal.Invalid, "line 2"},
		{`{"userId":"a","events":[` + "\n" + good + ",\n" + good + "\n", refusal.Invalid, "cut short"},
		{`{"events":[` + good + `],"Events":[]}`, refusal.Invalid, "events is given more than once"},
		{`{"events":[],"userId":"a","user_id":"b"}`, refusal.Invalid, "userId"},
		{`{"events":[],"deviceId":"` + strings.Repeat("x", 257) + `"}`, refusal.Invalid, "256"},
		{"\x1f\x8b\x08", refusal.Invalid, "Content-Encoding: gzip"},
		{strings.Repeat(good+"\n", event.MaxEvents+1), refusal.TooLarge, "10,000"},
		{"[" + strings.Repeat("1,", event.MaxEvents) + "1]", refusal.TooLarge, "10,000"},
	} {
		if got := decode(c.body, batch).err; got == nil || got.Kind != c.kind || !strings.Contains(got.Detail, c.says) {
			t.Errorf("%.60q: got %v, want kind %d saying %q", c.body, got, c.kind, c.says)
		}
	}
}

func TestEnvelopeDefaultsApplyFromEitherSide(t *testing.T) {
	got := decode(`{"deviceId":"d","Events":[`+good+`,{`+stamp+`,"userId":"b","deviceId":" "}],"user_id":"\u0061"}`, batch)
	if want := []string{"activity@0 user=a device=d", "activity@0 user=b device=d"}; !slices.Equal(got.events, want) {
		t.Errorf("got %+v, want %q", got, want)
	}
}

func TestEveryOrganizationNamedIsReported(t *testing.T) {
	got := decode(`{"events":[{"organizationId":"A"},{"organizationId":"b","organization_id":"c"}],"organizationId":"a"}`, batch)
	if got := fmt.Sprintf("%s", got.organizations); got != "[a b c]" {
		t.Errorf("got %s, want [a b c]", got)
	}
}

func TestCharsetsAreConverted(t *testing.T) {
	const body = `{` + stamp + `,"application":"é€"}`
	for _, c := range []struct{ body, contentType string }{
		{toUTF16("\ufeff"+body, false), "application/json; charset=utf-8"},
		{toUTF16("\ufeff"+body, true), ""},
		{toUTF16(body, false), ""},
		{toUTF16(body, true), "text/plain;charset=UTF-16"},
		{"\ufeff" + body, "text/plain; charset=iso-8859-1"},
		{strings.Replace(body, "é€", "\xe9\x80", 1), `text/plain; Charset="Windows-1252"`},
	} {
		wantEvent(t, c.body, event.Options{Now: nine, ContentType: c.contentType}, "activity@0 app=é€")
	}
	if got := decode(body, event.Options{ContentType: "text/plain; charset=klingon"}).err; got == nil || got.Kind != refusal.Unsupported {
		t.Errorf("unknown charset: got %v, want it refused as unsupported", got)
	}
}

func TestFullBatchPassesWithBoundedNotes(t *testing.T) {
	var body strings.Builder
	for i := range event.MaxEvents {
		fmt.Fprintf(&body, `{%s,"id":"\ud83d","organizationId":%d}`+"\n", stamp, i)
	}
	got := decode(body.String(), batch)
	if got.err != nil || len(got.events) != event.MaxEvents || len(got.warnings) != 100 || len(got.organizations) != 8 {
		t.Errorf("got %v, %d events, %d warnings, %d organizations", got.err, len(got.events), len(got.warnings), len(got.organizations))
	}
}

func TestCallersRejectionTakesItsPlaceAndWithdrawsWarnings(t *testing.T) {
	const warned = `{` + stamp + `,"id":"\ud83d"}`
	var d event.Decoder
	if err := d.Reset([]byte("[{},"+warned+",{},"+warned+"]"), batch); err != nil {
		t.Fatal(err)
	}
	for d.Next() != nil {
		if d.Index() == 1 {
			d.Reject("userId", "missing", "userId is required")
		}
	}
	if !slices.Equal(indexes(d.Rejected()), []int{0, 1, 2}) || !slices.Equal(indexes(d.Warnings()), []int{3}) {
		t.Errorf("got rejected %+v, warnings %+v", d.Rejected(), d.Warnings())
	}
}

func TestFinishedDecoderLetsGoOfALargeBody(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	var d event.Decoder
	before := heap()
	if err := d.Reset([]byte(`{`+stamp+`,"id":"a","windowTitle":"\n`+strings.Repeat("x", 8<<20)+`"}`), batch); err != nil {
		t.Fatal(err)
	}
	if d.Next() == nil || d.Next() != nil {
		t.Fatal("want one event")
	}
	if kept := heap() - before; kept > 1<<20 {
		t.Errorf("the decoder keeps %d bytes", kept)
	}
	runtime.KeepAlive(&d)
}
