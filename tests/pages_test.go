package tests

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

func daysAgo(n int) string { return time.Now().UTC().AddDate(0, 0, -n).Format(time.DateOnly) }

// askForPage makes a request as the browser of the client's user would.
func askForPage(t *testing.T, c testbed.Client, method, path, form string) testbed.Reply {
	t.Helper()
	if method == "POST" {
		form += "&drawnFor=" + c.Get(t, "/api/me").Want(t, 200).Field(t, "id")
	}
	return c.As("").Do(t, testbed.Request{Method: method, Path: path, Body: form, Header: http.Header{"Cookie": {"sluice_token=" + c.Bearer}}})
}

var (
	htmlTag  = regexp.MustCompile(`(?s)<svg role.*?</figure>|<[^>]*>`)
	pageLink = regexp.MustCompile(`<a [^>]*href="(/[^"]*)"`)
	nextLink = regexp.MustCompile(`rel="next" href="([^"]*)"`)
)

// pageText is a page without its markup and its chart.
func pageText(r testbed.Reply) string {
	return html.UnescapeString(strings.Join(strings.Fields(htmlTag.ReplaceAllString(string(r.Body), " ")), " "))
}

// awaitPage waits until a page says each of the texts, and returns all that it says.
func awaitPage(t *testing.T, c testbed.Client, path string, texts ...string) (said string) {
	t.Helper()
	testbed.Eventually(t, func() string {
		said = pageText(askForPage(t, c, "GET", path, "").Want(t, 200))
		i := slices.IndexFunc(texts, func(text string) bool { return !strings.Contains(said, text) })
		return testbed.Unless(i < 0, "%s lacks %q: %s", path, texts[max(i, 0)], said)
	})
	return said
}

// spent is some minutes of a user's on a domain, some days before nine.
func spent(user, domain string, minutes, daysBefore int) ledger.Event {
	return ledger.Event{
		ID: domain, UserID: user, DeviceID: "pc of " + user, Application: "chrome", Domain: domain,
		Timestamp: nine.AddDate(0, 0, -daysBefore), Duration: ledger.Millis(minutes) * 60 * second,
	}
}

var thatDay = "from=" + day + "&to=" + day

func TestOverviewTellsAdoptionGrowthSpendAndUnusedSeats(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	org.Admin.Call(t, "PATCH", "/api/catalog/claude", `{"seats": 5, "seatPriceUsd": 25}`).Want(t, 200)
	org.Admin.Call(t, "PATCH", "/api/catalog/grok", `{"approved": "no"}`).Want(t, 200)
	org.Agent.Send(t,
		spent("ann", "claude.ai", 180, 0), spent("bob", "grok.com", 20, 0), spent("cy", "example.com", 600, 0),
		spent("ann", "claude.ai", 100, 1), spent("bob", "example.com", 900, 1),
		ledger.Event{ID: "paid", Type: ledger.AIRequest, UserID: "ann", Timestamp: nine, Model: "big", InputTokens: 1000, Cost: 12_500_000_000},
		ledger.Event{ID: "free", Type: ledger.AIRequest, UserID: "ann", Timestamp: nine, Model: "local", InputTokens: 40_000})

	awaitPage(t, org.Admin, "/?"+thatDay,
		"Adoption 67% ↑ 17 pts 2 of 3 people", "AI time 3 h 20 min ↑ 100%", "AI share 25% ↑ 15 pts",
		"Spend on calls $12.50 + 40k unpriced tokens", "Spend on seats $125 a month, for 5 seats", "Unused seats 4 $100 a month",
		"Grok (1 person)", "Claude $100 4 of 5")
	awaitPage(t, org.Admin, "/models?"+thatDay, "big $12.50", "local Unpriced")
	if said := awaitPage(t, org.Admin, "/tools?show=unused&"+thatDay, "Claude Not reviewed 1 3 h – $125 4 of 5 $100"); strings.Contains(said, "Grok") {
		t.Errorf("a tool without seats is among those with unused ones: %s", said)
	}
	if said := awaitPage(t, org.Admin, "/tools/people?name=Grok&"+thatDay, "bob 20 min"); strings.Contains(said, " ann ") {
		t.Errorf("someone who never used Grok is among its users: %s", said)
	}
	if said := awaitPage(t, org.Admin, "/?range=7d", "No activity in these days"); strings.Contains(said, "first event") {
		t.Errorf("an organization with data is taken for a new one: %s", said)
	}
}

func TestListsSortAndPage(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	org.Agent.Send(t, spent("ann", "claude.ai", 1, 0), spent("ann", "example.com", 9, 0), spent("bob", "grok.com", 3, 0), spent("cy", "poe.com", 2, 0))
	awaitPage(t, org.Admin, "/?"+thatDay, "3 of 3 people")
	awaitPage(t, org.Admin, "/devices", "All (3)")

	rowName := regexp.MustCompile(`<th scope="row">\s*<a [^>]*>([^<]*)`)
	for path, want := range map[string]string{
		"/people?":                      "bob,cy,ann",
		"/people?orderBy=activeSeconds": "ann,bob,cy",
		"/tools?":                       "Grok,Poe,Claude",
		"/tools?orderBy=name":           "Claude,Grok,Poe",
		"/devices?orderBy=person":       "pc of ann,pc of bob,pc of cy",
	} {
		var got []string
		pages := 0
		for next := []string{"", path + "&limit=2&" + thatDay}; next != nil && pages < 5; pages++ {
			page := string(askForPage(t, org.Admin, "GET", html.UnescapeString(next[1]), "").Want(t, 200).Body)
			for _, row := range rowName.FindAllStringSubmatch(page, -1) {
				got = append(got, row[1])
			}
			next = nextLink.FindStringSubmatch(page)
		}
		if strings.Join(got, ",") != want || pages != 2 {
			t.Errorf("%s: got %v on %d pages, want %s on 2", path, got, pages, want)
		}
	}
}

func TestABadParameterShowsItsMessageAndKeepsTheNavigation(t *testing.T) {
	t.Parallel()
	org, other := testbed.Shared(t).Register(t, "UTC"), testbed.Shared(t).Register(t, "UTC")
	org.Agent.Send(t, activity(0))
	awaitPage(t, org.Admin, "/?"+thatDay, "Adoption")
	for path, want := range map[string]string{
		"/?from=soon":                            `from "soon" is not a date`,
		"/exports?from=2026-03-02&to=2026-03-01": "is after to",
		"/models?range=ever":                     `range "ever" is not one of today, 7d`,
		"/?chart=pie":                            `chart "pie" is not one of`,
		"/people?orderBy=height":                 `orderBy "height"`,
		"/tools?orderBy=height":                  `orderBy "height"`,
		"/tools/people":                          "name is required",
		"/devices?show=%3Cb%3E":                  `show "<b>" is not one of`,
		"/devices?cursor=-1":                     `cursor "-1"`,
		"/sessions?status=asleep":                `"asleep"`,
		"/search?limit=0":                        `limit "0"`,
		"/search?type=dream":                     `"dream"`,
	} {
		if got := pageText(askForPage(t, org.Admin, "GET", path, "").Want(t, 400, `href="/settings"`)); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
	askForPage(t, org.Admin, "POST", "/exports", "report=gossip&format=csv").Want(t, 400, "gossip")
	askForPage(t, other.Admin, "GET", "/people/"+org.UserID, "").Want(t, 404)
	askForPage(t, other.Admin, "GET", "/exports/"+org.UserID+"/file", "").Want(t, 404)
}

func TestNoRoleIsOfferedALinkThatItMayNotFollow(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	org.Admin.Post(t, "/api/roles", `{"name": "Helpdesk", "permissions": ["read.own", "read.teams", "manage.devices", "manage.teams"]}`).Want(t, 201)
	org.Admin.Call(t, "PATCH", "/api/catalog/claude", `{"seats": 50, "seatPriceUsd": 25, "approved": "no"}`).Want(t, 200)
	org.Admin.Post(t, "/api/teams", `{"name": "Strangers"}`).Want(t, 201)
	team := org.Admin.Post(t, "/api/teams", `{"name": "Ours"}`).Want(t, 201).Field(t, "id")
	visitors := map[string]testbed.Client{"Admin": org.Admin}
	work := func(user string) {
		window := spent(user, "claude.ai", 1, 0)
		window.Timestamp, window.SessionID = time.Now().Add(-2*time.Minute), "s"
		start, call := window, window
		start.ID, start.Type, start.Duration = "start", ledger.SessionStart, 0
		call.ID, call.Type, call.Model, call.Cost = "call", ledger.AIRequest, "big", 1_000_000_000
		org.Agent.Send(t, window, start, call)
	}
	work("outsider")
	for _, role := range []string{"Manager", "Viewer", "User", "Helpdesk"} {
		c := hire(t, org, role)
		org.Admin.Call(t, "PUT", "/api/teams/"+team+"/members/"+c.id, "").Want(t, 204)
		visitors[role] = c.Client
		work(c.id)
	}
	awaitPage(t, org.Admin, "/", "5 of 5 people")
	awaitPage(t, org.Admin, "/devices", "All (5)")

	outsiderShown := false
	for role, c := range visitors {
		seen, queue := map[string]bool{}, []string{"/"}
		for len(queue) > 0 {
			path := queue[0]
			queue = queue[1:]
			page := askForPage(t, c, "GET", path, "")
			if page.Status != 200 {
				t.Errorf("a link leads the %s to %s: %d %s", role, path, page.Status, pageText(page))
			}
			namesOutsider := strings.Contains(string(page.Body), "outsider")
			outsiderShown = outsiderShown || namesOutsider
			if namesOutsider && role != "Admin" && role != "Helpdesk" {
				t.Errorf("%s names a stranger to the %s", path, role)
			}
			for _, link := range pageLink.FindAllStringSubmatch(string(page.Body), -1) {
				to, err := url.Parse(html.UnescapeString(link[1]))
				testbed.Must(t, err)
				// Each page, each person and each team is worth one visit.
				for _, key := range []string{to.Path, "user " + to.Query().Get("userId"), "team " + to.Query().Get("teamId")} {
					if !seen[key] && !strings.HasPrefix(to.Path, "/settings") {
						seen[key] = true
						queue = append(queue, to.String())
					}
				}
			}
		}
		if len(seen) < len(sectionNames) {
			t.Errorf("the %s reached only %v", role, seen)
		}
	}
	if !outsiderShown {
		t.Error("no page names the outsider even to the Admin, so a leak would not be seen")
	}
	awaitPage(t, visitors["Viewer"], "/", "5 of 5 people", "My activity")
	awaitPage(t, visitors["Manager"], "/", "4 of 4 people", "4 online now")
	awaitPage(t, visitors["User"], "/", "Active time 1 min")
	askForPage(t, visitors["User"], "GET", "/people/"+org.UserID, "").Want(t, 403)
	askForPage(t, visitors["Manager"], "POST", "/", "").Want(t, 403, "manage.keys")
}
