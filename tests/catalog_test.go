package tests

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"sluice/internal/admin"
	"sluice/internal/catalog"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

func catalogOf(t *testing.T, c testbed.Client, query string) admin.Catalog {
	t.Helper()
	return testbed.Decode[admin.Catalog](t, c.Get(t, "/api/catalog"+query).Want(t, 200))
}

// awaitToolTimes waits until the tools' AI seconds read like "Claude 30, Wiki 10".
func awaitToolTimes(t *testing.T, c testbed.Client, want string) {
	t.Helper()
	testbed.Eventually(t, func() string {
		var got []string
		type tool struct {
			Name         string
			TotalAIUsage float64
		}
		for _, tool := range testbed.Decode[struct{ Items []tool }](t, c.Get(t, "/api/analytics/seats?from="+day).Want(t, 200)).Items {
			got = append(got, fmt.Sprint(tool.Name, " ", tool.TotalAIUsage))
		}
		return testbed.Unless(strings.Join(got, ", ") == want, "got tools %q, want %s", got, want)
	})
}

func TestCatalogChangesRelabelHistoryLikeTheModel(t *testing.T) {
	t.Parallel()
	org, other := testbed.Shared(t).Register(t, "Asia/Kathmandu"), testbed.Shared(t).Register(t, "Asia/Kathmandu")
	g := &generator{Rand: rand.New(rand.NewPCG(*seed, 9)), zone: org.Zone, users: 3, days: 35, recent: true, start: nine}
	from, to := g.span()
	events := g.events(400)
	settle := func(o *testbed.Org, known func(ledger.Event) bool) {
		t.Helper()
		model := ledger.New(known)
		model.Add(events...)
		o.Settle(t, model, from, to)
	}
	org.Agent.Send(t, events...)
	settle(org, knownAI)

	id := org.Admin.Post(t, "/api/catalog", `{"name": "Own", "domains": ["HTTPS://GitHub.com:443/a?b"], "applications": ["C:\\VS\\CODE.EXE"]}`).
		Want(t, 201, `"domains":["github.com"]`, `"applications":["code"]`, `"builtin":false`, `"approved":"undecided"`).Field(t, "id")
	other.Agent.Send(t, events...)
	settle(org, func(e ledger.Event) bool {
		return knownAI(e) || e.Domain == "github.com" || e.Application == "Code.exe"
	})
	settle(other, knownAI)

	org.Admin.Call(t, "PATCH", "/api/catalog/"+id, `{"applications": []}`).Want(t, 200, "github.com")
	org.Admin.Call(t, "DELETE", "/api/catalog/claude", "").Want(t, 204)
	settle(org, func(e ledger.Event) bool { return knownAI(e) && e.Domain != "claude.ai" || e.Domain == "github.com" })

	org.Admin.Call(t, "DELETE", "/api/catalog/"+id, "").Want(t, 204)
	org.Admin.Post(t, "/api/catalog/claude/restore", "").Want(t, 200, `"disabled":false`)
	settle(org, knownAI)
	org.Admin.Get(t, "/api/audit").Want(t, 200, "tool.create", "tool.update", "tool.delete")
}

func TestOwnClaimsBeatBuiltinOnes(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	site, wiki, named := activity(0), activity(1), activity(2)
	site.Domain, wiki.Domain, wiki.Duration = "claude.ai", "ai.wiki.example", 20*second
	named.Type, named.AIApplication, named.Duration = ledger.AIUsage, "chatgpt", 5*second
	org.Agent.Send(t, site, wiki, named)
	awaitToolTimes(t, org.Admin, "Claude 30, ChatGPT 5")

	own := org.Admin.Post(t, "/api/catalog", `{"name": "Assistant", "domains": ["claude.ai"]}`).Want(t, 201).Field(t, "id")
	org.Admin.Post(t, "/api/catalog", `{"name": "chatgpt", "domains": ["*.wiki.example"]}`).
		Want(t, 201, `"id":"chatgpt"`, `"overridden":true`, `"chatgpt.com"`, `"wiki.example"`)
	awaitToolTimes(t, org.Admin, "Assistant 30, ChatGPT 25")

	org.Admin.Call(t, "PATCH", "/api/catalog/chatgpt", `{"name": "GPT", "applications": [], "approved": "yes"}`).Want(t, 200)
	org.Admin.Call(t, "PATCH", "/api/catalog/"+own, `{"disabled": true}`).Want(t, 200)
	awaitToolTimes(t, org.Admin, "Claude 30, GPT 25")

	org.Admin.Post(t, "/api/catalog/chatgpt/restore", "").Want(t, 200, `"name":"ChatGPT"`, `"overridden":false`, `"approved":"yes"`)
	awaitToolTimes(t, org.Admin, "Claude 30, ChatGPT 5")
}

func TestOnlyAChangeOfWhatMatchesRelabels(t *testing.T) {
	t.Parallel()
	// Without an aggregator, a relabelling stays under way.
	engines := testbed.StartEngines(t)
	org := testbed.Serve(t, append(engines.Flags(), "--role", "ingest,processor,query")...).Register(t, "UTC")
	org.Admin.Call(t, "PATCH", "/api/catalog/claude", `{"approved": "no", "seats": 4, "seatPriceUsd": 20, "vendor": "Us", "domains": ["Claude.AI."]}`).Want(t, 200)
	org.Admin.Get(t, "/api/catalog").Want(t, 200, `"relabelling":{"underWay":false,"reachedBack":null}`)
	org.Admin.Call(t, "PATCH", "/api/catalog/claude", `{"domains": []}`).Want(t, 200)
	org.Admin.Get(t, "/api/catalog").Want(t, 200, `"relabelling":{"underWay":true,"reachedBack":null}`)

	testbed.Serve(t, append(engines.Flags(), "--role", "aggregator")...)
	testbed.Eventually(t, func() string {
		return testbed.Unless(!catalogOf(t, org.Admin, "").Relabelling.UnderWay, "still under way")
	})
}

// The history is longer than the aggregator takes in one step.
func TestRenamingAToolNeverLowersTheAITime(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	const users, perUser = 11, 2000
	for u := range users {
		events := make([]ledger.Event, perUser)
		for i := range events {
			events[i] = activity(5 * i)
			events[i].UserID, events[i].Domain = user(u), "claude.ai"
		}
		org.Agent.Send(t, events...)
	}
	awaitToolTimes(t, org.Admin, "Claude 660000")
	org.Admin.Call(t, "PATCH", "/api/catalog/claude", `{"name": "Helper"}`).Want(t, 200)
	testbed.Eventually(t, func() string {
		org.Admin.Get(t, "/api/admindashboard?from="+day).Want(t, 200, `"totalAIUsage":660000`)
		return testbed.Unless(!catalogOf(t, org.Admin, "").Relabelling.UnderWay, "still under way")
	})
	awaitToolTimes(t, org.Admin, "Helper 660000")
}

func TestCatalogIsListedWholeOrInPages(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	org.Admin.Post(t, "/api/catalog", `{"name": "Zed's helper"}`).Want(t, 201, `"domains":[]`)
	whole := catalogOf(t, org.Admin, "").Items
	if len(whole) != len(catalog.BuiltinTools())+1 || whole[0].Name != "Zed's helper" {
		t.Fatalf("got %d tools, first %+v; want the own one and then all that are built in", len(whole), whole[0])
	}
	var paged []catalog.Entry
	cursor := new("")
	for cursor != nil {
		page := catalogOf(t, org.Admin, "?limit=20&cursor="+*cursor)
		paged, cursor = append(paged, page.Items...), page.NextCursor
	}
	if !slices.EqualFunc(whole, paged, func(a, b catalog.Entry) bool { return a.ID == b.ID }) {
		t.Errorf("got %d tools in pages, want the same %d", len(paged), len(whole))
	}
	org.Admin.Get(t, "/api/catalog?cursor=nonsense").Want(t, 400, "cursor")
}

func TestCatalogNamesBadInput(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	id := org.Admin.Post(t, "/api/catalog", `{"name": "Wiki", "domains": ["wiki.example"], "applications": ["Wiki.app"]}`).Want(t, 201).Field(t, "id")
	for body, want := range map[string]string{
		`{}`:                  "name is required",
		`{"name": "Unknown"}`: "is kept",
		`{"name": "a", "domains": ["two words"]}`:                                    "two words",
		`{"name": "a", "domains": ["a.com,b.com"]}`:                                  "a.com,b.com",
		`{"name": "a", "domains": "a.com"}`:                                          "domains must be a list",
		`{"name": "a", "applications": ["a\u0000"]}`:                                 "NUL",
		`{"name": "a", "approved": "maybe"}`:                                         "maybe",
		`{"name": "a", "seats": -1}`:                                                 "seats is -1",
		`{"name": "a", "seats": 1.5}`:                                                "seats must be a whole number",
		`{"name": "a", "seatPriceUsd": 1e9}`:                                         "seatPriceUsd",
		`{"name": "a", "domains": [` + strings.Repeat(`"a.com",`, 100) + `"b.com"]}`: "the limit is 100",
	} {
		org.Admin.Post(t, "/api/catalog", body).Want(t, 400, want)
	}
	org.Admin.Post(t, "/api/catalog", `{"name": "WIKI"}`).Want(t, 409, "name_taken")
	org.Admin.Post(t, "/api/catalog", `{"name": "b", "domains": ["wiki.example"]}`).Want(t, 409, "domain_taken", "Wiki")
	org.Admin.Call(t, "PATCH", "/api/catalog/claude", `{"applications": ["wiki.exe"]}`).Want(t, 409, "application_taken")
	org.Admin.Call(t, "PATCH", "/api/catalog/"+id, `{"name": "claude"}`).Want(t, 409, "name_taken")

	stranger := testbed.Shared(t).Register(t, "UTC").Admin
	for _, method := range []string{"GET", "DELETE"} {
		stranger.Call(t, method, "/api/catalog/"+id, "").Want(t, 404)
	}
	stranger.Call(t, "PATCH", "/api/catalog/"+id, `{"seats": 1}`).Want(t, 404)
}

func TestSeatsAreSetBesideUseForThoseWhoMaySeeThem(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	viewer := hire(t, org, "Viewer")
	for i, domain := range []string{"claude.ai", "claude.ai", "chatgpt.com"} {
		e := activity(i)
		e.UserID, e.Domain = user(i), domain
		org.Agent.Send(t, e)
	}
	awaitToolTimes(t, org.Admin, "Claude 60, ChatGPT 30")
	org.Admin.Call(t, "PATCH", "/api/catalog/claude", `{"approved": "yes", "seats": 5, "seatPriceUsd": 19.99}`).Want(t, 200, `"seatPriceUsd":19.99`)
	org.Admin.Call(t, "PATCH", "/api/catalog/cursor", `{"seats": 2, "seatPriceUsd": 40}`).Want(t, 200)
	org.Admin.Oddly().Call(t, "PATCH", "/api/catalog/chatgpt", `{"approved": false}`).Want(t, 200, `"approved":"no"`)

	path := "/api/analytics/seats?from=" + day
	org.Admin.Get(t, path).Want(t, 200,
		`"approved":"yes","seatPriceUsd":19.99,"seats":5,"unusedSeats":3,"seatCostUsd":99.95,"unusedSeatCostUsd":59.97`,
		`"approved":"no"}`, `"name":"Cursor"`,
		`"totals":{"seats":7,"unusedSeats":5,"seatCostUsd":179.95,"unusedSeatCostUsd":139.97}`)
	for _, r := range []testbed.Reply{
		viewer.Get(t, path), viewer.Get(t, "/api/catalog"), viewer.Get(t, "/api/catalog/claude"),
	} {
		r.Want(t, 200, `"approved":"yes"`)
		if strings.Contains(string(r.Body), `"seat`) {
			t.Errorf("a Viewer sees seats in %.300s", r.Body)
		}
	}
	if r := org.Admin.Get(t, path+"&userId="+memberID(t, org, user(0))).Want(t, 200, "Claude"); strings.Contains(string(r.Body), "unusedSeats") {
		t.Errorf("one person's report counts unused seats: %s", r.Body)
	}
	viewer.Call(t, "PATCH", "/api/catalog/claude", `{"seats": 1}`).Want(t, 403)
	org.Agent.Get(t, "/api/catalog").Want(t, 403)

	org.Admin.Call(t, "PATCH", "/api/catalog/cursor", `{"seats": null}`).Want(t, 200, `"seatPriceUsd":40`)
	awaitToolTimes(t, org.Admin, "Claude 60, ChatGPT 30")
}
