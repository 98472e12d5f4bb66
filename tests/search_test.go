package tests

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/lib/paging"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// allPages follows a list's cursors.
func allPages[T any](t *testing.T, c testbed.Client, path string) (items []T) {
	t.Helper()
	cursor := new("")
	for cursor != nil {
		page := testbed.Decode[paging.List[T]](t, c.Get(t, path+"&cursor="+*cursor).Want(t, 200))
		items, cursor = append(items, page.Items...), page.NextCursor
	}
	return items
}

// foundIDs joins the ids of the events, or else of the sessions, at a path.
func foundIDs(t *testing.T, c testbed.Client, path string) string {
	t.Helper()
	var ids []string
	for _, e := range allPages[ledger.Event](t, c, path) {
		if e.ID == "" {
			e.ID = e.SessionID
		}
		ids = append(ids, e.ID)
	}
	return strings.Join(ids, " ")
}

func awaitFound(t *testing.T, c testbed.Client, path, want string) {
	t.Helper()
	testbed.Eventually(t, func() string {
		got := foundIDs(t, c, path)
		return testbed.Unless(got == want, "%s: got %q, want %q", path, got, want)
	})
}

func wantFound(t *testing.T, c testbed.Client, path, want string) {
	t.Helper()
	if got := foundIDs(t, c, path); got != want {
		t.Errorf("%s: got %q, want %q", path, got, want)
	}
}

var searchPath = "/api/events?from=" + day

func titled(id string, minutes int, title string) ledger.Event {
	e := activity(minutes)
	e.ID, e.WindowTitle = id, title
	return e
}

func TestSearchFindsWordsInAnyScript(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	var events []ledger.Event
	var all []string
	for i, title := range []string{
		"Résumé_final.docx — Word", "RE\u0301SUME\u0301 tips", "Straße in Łódź", "ОТЧЁТ за год", "ΟΔΌΣ «Αθήνα»",
		"明天的会议记录", "議事録・東京タワーのデータ", "회의록을 작성", "تَقْرير سنوي", "हिन्दी समाचार", "รายงานประจำปี",
		`100% 'done' C:\new {x:String}`, "ＦＵＬＬ width 🚀launch", "议会 agenda",
	} {
		events, all = append(events, titled(fmt.Sprint(i), -i, title)), append(all, fmt.Sprint(i))
	}
	events[0].Application, events[1].Domain = "WINWORD.EXE", "docs.example.com"
	org.Agent.Send(t, events...)
	awaitFound(t, org.Admin, searchPath, strings.Join(all, " "))
	awaitFound(t, org.Admin, searchPath+"&q=agenda", "13") // the words are a second insert

	for q, want := range map[string]string{
		"resume": "0 1", "RÉSUMÉ": "0 1", "re\u0301sume\u0301": "0 1", "word  résumé": "0", "final": "0", "resum": "", "resume lodz": "",
		"winword": "0", "WinWord.exe": "0", "example.com": "1", "com.example": "", "tips docs": "1",
		"strasse": "2", "lodz": "2", "отчёт": "3", "отчет": "3", "отч": "", "οδος": "4", "αθηνα": "4",
		"会议": "5", "议": "5 13", "议会": "13", "明天 记录": "5", "東京": "6", "タワー": "6", "ﾃﾞｰﾀ": "6", "テータ": "", "京東": "",
		"회의록": "7", "تقرير": "8", "हिन्दी": "9", "รายงาน": "10", "full": "12", "🚀": "12", "launch": "12",
		"100%": "11", `c:\new`: "11", "'done'": "11", "{x:String}": "11", "%": "", ".*": "", "r_sum_": "", "' OR 1=1 --": "", `\`: "", "\xff\x00": "",
		strings.Repeat("a b c d e f g h i j 字 ", 20): "",
	} {
		wantFound(t, org.Admin, searchPath+"&q="+url.QueryEscape(q), want)
	}
}

func TestSearchFindsARepeatedTitleForEachUserAndDay(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	first, again, nextDay, other := titled("first", 0, "Plan"), titled("again", 1, "Plan"), titled("next", 24*60, "Plan"), titled("other", 2, "Plan")
	org.Agent.Send(t, first)
	awaitFound(t, org.Admin, searchPath+"&q=plan", "first")
	other.UserID = "bob@example.com"
	org.Agent.Send(t, again, nextDay, other)
	awaitFound(t, org.Admin, searchPath+"&q=plan", "next other again first")
}

func TestSearchJudgesTheCopyThatWins(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	events, longer := []ledger.Event{titled("kept", 0, "draft")}, []ledger.Event{}
	for i := range 30 { // more losers than a first look takes in
		e := titled(fmt.Sprint(i), 1+i, "draft")
		events = append(events, e, e)
		e.WindowTitle, e.Duration = "final", 60*second
		longer = append(longer, e)
	}
	org.Agent.Send(t, events...)
	testbed.Eventually(t, func() string {
		found := allPages[ledger.Event](t, org.Admin, searchPath+"&q=draft")
		return testbed.Unless(len(found) == 31, "got %d drafts, want 31", len(found))
	})
	wantFound(t, org.Admin, searchPath+"&q=final", "")
	org.Agent.Send(t, longer...)
	testbed.Eventually(t, func() string {
		found := allPages[ledger.Event](t, org.Admin, searchPath+"&q=final&limit=7")
		return testbed.Unless(len(found) == 30, "got %d events, want 30", len(found))
	})
	org.Admin.Get(t, searchPath+"&q=draft&limit=1").Want(t, 200, `"id":"kept"`, `"nextCursor":null`)
}

func TestFoundEventsCanBeSentAgain(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "Asia/Kathmandu")
	g := &generator{Rand: rand.New(rand.NewPCG(*seed, 10)), zone: org.Zone, users: 3, days: 35, recent: true, start: nine}
	model, events := ledger.New(knownAI), g.events(400)
	from, to := g.span()
	org.Agent.Send(t, events...)
	org.Agent.Send(t, events[:100]...)
	model.Add(events...)
	org.Settle(t, model, from, to)

	q := org.Query(from, to)
	want, err := model.Report(q)
	testbed.Must(t, err)
	path := "/api/events?limit=37&from=" + q.From + "&to=" + q.To
	found := allPages[ledger.Event](t, org.Admin, path)
	again := ledger.New(knownAI)
	again.Add(found...)
	got, err := again.Report(q)
	testbed.Must(t, err)
	if diff := got.Diff(want); diff != "" || len(found) != int(want.Totals.Events) {
		t.Errorf("got %d events, want %d; %s", len(found), want.Totals.Events, diff)
	}
	if !slices.IsSortedFunc(found, func(a, b ledger.Event) int { return b.Timestamp.Compare(a.Timestamp) }) {
		t.Error("the events are not newest first")
	}
	for _, d := range want.Days[:8] {
		if got := allPages[ledger.Event](t, org.Admin, "/api/events?from="+d.Date+"&to="+d.Date); len(got) != int(d.Events) {
			t.Errorf("%s: got %d events, want %d", d.Date, len(got), d.Events)
		}
	}

	body, err := json.Marshal(allPages[json.RawMessage](t, org.Admin, path))
	testbed.Must(t, err)
	org.Agent.Post(t, batch, string(body)).Want(t, 202, `"rejected":[]`, `"warnings":[]`)
	last := titled("last", 0, "")
	org.Agent.Send(t, last)
	model.Add(last)
	org.Settle(t, model, from, to)
}

func TestEventCursorSurvivesTiesAndNewEvents(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	org.Agent.Send(t, titled("a", 0, "x"), titled(`b'\`, 0, "x"), titled("c", 0, "x"), titled("é\td", 0, "x"))
	awaitFound(t, org.Admin, searchPath+"&q=x&limit=1", "é\td c b'\\ a")
	cursor := org.Admin.Get(t, searchPath+"&q=x&limit=2").Field(t, "nextCursor")
	org.Agent.Send(t, titled("newer", 1, "x"))
	awaitFound(t, org.Admin, searchPath+"&q=x", "newer é\td c b'\\ a")
	org.Admin.Get(t, searchPath+"&q=x&limit=1&cursor="+cursor).Want(t, 200, `"id":"b'\\"`)
	org.Admin.Get(t, "/api/sessions?cursor="+cursor).Want(t, 400, "cursor")
}

func TestEventFiltersNarrowAndNameBadValues(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	_, deviceID, key := enrollDevice(t, org, ada, "f")
	site, idle, call := titled("site", 2, "plan"), titled("idle", 1, ""), titled("call", 0, "")
	site.Application, site.Domain, site.SessionID = `C:\Google\Chrome.exe`, "docs.example.com", `s\1`
	idle.Type, idle.DeviceID = ledger.Idle, "pc"
	call.Type, call.Domain, call.DeviceID = ledger.AIRequest, "notexample.com", "pc"
	key.Send(t, site)
	org.Agent.Send(t, idle, call)
	awaitFound(t, org.Admin, searchPath, "site idle call")
	for filter, want := range map[string]string{
		"type=idle": "idle", "type=AI-Request": "call", "deviceId=pc": "idle call", "deviceId=" + deviceID: "site", "sessionId=s%5C1": "site",
		"application=CHROME": "site", "application=chrom": "", "domain=https://Example.com/a": "site", "domain=%25": "",
		"q=plan&type=idle": "", "q=com&deviceId=pc": "call",
	} {
		wantFound(t, org.Admin.Oddly(), searchPath+"&"+filter, want)
	}
	for filter, want := range map[string]string{
		"type=heartbeat": "heartbeat", "domain=a+b": "domain", "cursor=x": "cursor", "limit=0": "limit", "to=soon": "soon",
		"q=" + strings.Repeat("x", 1025): "the limit is 1024",
	} {
		org.Admin.Get(t, searchPath+"&"+filter).Want(t, 400, want)
	}
}

func TestRecordsAreOnlyThoseTheRoleMaySee(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	viewer, manager := hire(t, org, "Viewer"), hire(t, org, "Manager")
	team := newTeam(t, org, "Team", viewer.id)
	org.Admin.Call(t, "PUT", teamPlace(team, manager.id), `{"manager": true}`).Want(t, 204)
	for i, name := range []string{ada, viewer.email} {
		e := titled(fmt.Sprint(i), -i, "secret")
		e.UserID = name
		org.Agent.Send(t, e, ledger.Event{ID: "s", Type: ledger.SessionStart, UserID: name, SessionID: e.ID, Timestamp: e.Timestamp})
	}
	stranger := testbed.Shared(t).Register(t, "UTC").Admin
	for _, path := range []string{searchPath + "&q=secret", searchPath + "&type=activity", "/api/sessions?from=" + day} {
		awaitFound(t, org.Admin, path, "0 1")
		wantFound(t, org.Admin, path+"&teamId="+team, "1")
		wantFound(t, viewer.Client, path, "1")
		wantFound(t, manager.Client, path, "1")
		wantFound(t, stranger, path, "")
		viewer.Get(t, path+"&userId="+memberID(t, org, ada)).Want(t, 403)
		org.Agent.Get(t, path).Want(t, 403)
	}
}

func TestSearchFollowsAMergedMember(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	theirs := titled("theirs", 1, "budget")
	theirs.UserID = user(1)
	org.Agent.Send(t, titled("hers", 0, "budget"), theirs)
	awaitFound(t, org.Admin, searchPath+"&q=budget", "theirs hers")
	id := memberID(t, org, ada)
	org.Admin.Post(t, "/api/users/"+id+"/merge", `{"userId": %q}`, memberID(t, org, user(1))).Want(t, 200)
	awaitFound(t, org.Admin, searchPath+"&q=budget&userId="+id, "theirs hers")
	wantFound(t, org.Admin, searchPath+"&q=budget&limit=1", "theirs hers")
}

func TestSessionsAreListedWithTheirStatus(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	_, deviceID, key := enrollDevice(t, org, ada, "f")
	marker := func(kind, session string, ago time.Duration) ledger.Event {
		return ledger.Event{ID: session + kind, Type: kind, UserID: ada, SessionID: session, Timestamp: justNow.Add(-ago)}
	}
	working := marker(ledger.Activity, "busy", 0)
	working.Duration = 3600 * second
	key.Send(t, marker(ledger.SessionStart, "busy", 0), working)
	org.Agent.Send(t, marker(ledger.SessionStart, "away", time.Minute), marker(ledger.SessionStart, "also", time.Minute),
		marker(ledger.SessionStart, "done", time.Hour), marker(ledger.SessionEnd, "done", 30*time.Minute),
		marker(ledger.Activity, "unmarked", 0), marker(ledger.SessionStart, "old", 40*24*time.Hour))
	const path = "/api/sessions?limit=1"
	awaitFound(t, org.Admin, path, "busy away also done")
	for filter, want := range map[string]string{
		"status=Active": "busy", "status=idle": "away also", "status=Completed": "done", "deviceId=" + deviceID: "busy",
	} {
		wantFound(t, org.Admin.Oddly(), path+"&"+filter, want)
	}
	org.Admin.Get(t, path).Want(t, 200, `"email":"`+ada, `"status":"Active"`, `"endTime":null`, `"total":4`)
	org.Admin.Get(t, path+"&status=Completed").Want(t, 200, `"totalDuration":1800`, `"total":1`)
	type count struct{ Total int }
	compared := testbed.Decode[struct {
		count
		Previous count
	}](t, org.Admin.Get(t, path+"&status=Idle&compare=previous").Want(t, 200))
	if compared.Total != 2 || compared.Previous.Total != 1 {
		t.Errorf("got %+v, want 2 and 1 before", compared)
	}
	org.Admin.Get(t, path+"&status=asleep").Want(t, 400, "asleep")
	org.Admin.Get(t, path+"&compare=next").Want(t, 400, "compare")
}

// The rows that a session leaves behind when it moves or ends outnumber a page.
func TestSessionListSkipsReplacedRows(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	var starts, ends []ledger.Event
	var all []string
	for i := 59; i >= 0; i-- {
		id := fmt.Sprintf("s%02d", i)
		start := ledger.Event{ID: id, Type: ledger.SessionStart, UserID: ada, SessionID: id, Timestamp: justNow.Add(time.Duration(i/3-60) * time.Minute)}
		starts = append(starts, start)
		all = append(all, id)
		if i > 1 {
			ends = append(ends, ledger.Event{ID: id, Type: ledger.SessionEnd, UserID: ada, SessionID: id, Timestamp: justNow})
		}
	}
	org.Agent.Send(t, starts...)
	awaitFound(t, org.Admin, "/api/sessions?limit=2&status=Idle", strings.Join(all, " "))
	org.Agent.Send(t, ends...)
	awaitFound(t, org.Admin, "/api/sessions?limit=1&status=Idle", "s01 s00")
}
