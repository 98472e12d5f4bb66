package tests

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

var sectionNames = []string{"Overview", "People", "Tools", "Models", "Devices", "Sessions", "Search", "Exports"}

// followText clicks on the link or button that begins with a text, and wants a page.
func followText(t *testing.T, b *testbed.Browser, within, text string) {
	t.Helper()
	if status := b.Follow(within + `//*[self::a or self::button][starts-with(normalize-space(), "` + text + `")]`); status != 200 {
		t.Fatalf("%s led to %s: got %d, %s", text, b.Path(), status, b.Text("main"))
	}
}

func openSection(t *testing.T, b *testbed.Browser, name string) {
	t.Helper()
	followText(t, b, "//header/nav", name)
}

func pickFromMenu(t *testing.T, b *testbed.Browser, id, text string) {
	t.Helper()
	b.Click("#" + id + " summary")
	followText(t, b, `//*[@id="`+id+`"]`, text)
}

func TestALeadUsesEveryPageOfTheSampleOrganization(t *testing.T) {
	t.Parallel()
	server := testbed.NewServer(t, "--demo")
	b := testbed.NewBrowser(t, server.URL)
	server.Start(t)
	email, password := server.Await(t, `Email +(\S+)\n`), server.Await(t, `Password +(\S+)\n`)
	admin := server.As(server.Post(t, "/api/auth/login", `{"email": %q, "password": %q}`, email, password).Want(t, 200).Field(t, "token"))
	testbed.Eventually(t, func() string {
		days := testbed.Decode[ledger.Report](t, admin.Get(t, "/api/admindashboard?from="+daysAgo(58)+"&to="+daysAgo(1)).Want(t, 200)).Days
		for _, d := range days {
			if d.Events == 0 {
				return "no sample data on " + d.Date
			}
		}
		return ""
	})

	b.SignIn(email, password)
	b.Await("#figure-adoption", "of 25 people")
	b.Await("#figure-time", "↑")
	b.Await("#figure-seats", "$2,057", "70 seats")
	b.Await("#unapproved", "DeepSeek (3 people)")
	b.Await("#top-unused-seats", "Cursor")
	b.Await("#online", "Using")
	b.Screenshot("overview")

	b.Hover("#day-" + daysAgo(20))
	if got := b.Eval(`[...document.querySelectorAll(".tip")].filter(tip => getComputedStyle(tip).display != "none").map(tip => tip.parentNode.id)`); got != "day-"+daysAgo(20) {
		t.Errorf("got the tips of %q under the mouse, want that of %s", got, daysAgo(20))
	}
	b.Click("#range summary")
	b.Await("#range[open]")
	b.Screenshot("overview-menu")
	b.Press(kb.Escape)
	if b.Has("#range[open]") {
		t.Error("Escape left the menu open")
	}
	b.Follow("#figure-adoption")
	b.Await("#chart h2", "People by day")
	pickFromMenu(t, b, "range", "Last 365 days")
	b.Await("#chart h2", "People by week")
	b.Screenshot("overview-year")
	pickFromMenu(t, b, "range", "Today")
	b.Screenshot("overview-today")
	b.Click("#range summary")
	b.Fill(`#range [name="from"]`, daysAgo(3000))
	followText(t, b, "//main", "Show these dates")
	b.Await("#chart h2", "People by month")
	b.Screenshot("overview-years")
	pickFromMenu(t, b, "range", "Last 30 days")

	openSection(t, b, "People")
	b.Screenshot("people")
	pickFromMenu(t, b, "teams", "Support")
	if got := b.Eval(`document.querySelectorAll("#people tbody tr").length`); got != "3" {
		t.Errorf("got %s people in Support, want 3", got)
	}
	openSection(t, b, "Sessions")
	b.Await("#teams summary", "Support")
	pickFromMenu(t, b, "teams", "All teams")
	b.Screenshot("sessions")
	followText(t, b, "//main", "Completed")
	followText(t, b, "//main", "Next page")
	b.Follow("#sessions tbody th a")
	b.Await("#events", "Session end")

	b.Open("/people")
	b.Fill(`[name="q"]`, "okoye")
	followText(t, b, "//main", "Find")
	followText(t, b, "//main", "Ada Okoye")
	b.Await("main", "ada.okoye@example.com", "AI tools", "Applications", "laptop-101", "Recent sessions")
	b.Screenshot("person")

	openSection(t, b, "Tools")
	b.Screenshot("tools")
	followText(t, b, "//main", "Unapproved")
	followText(t, b, "//main", "DeepSeek")
	b.Await("#people", "Chen Wu", "Gus Berg", "Rosa Silva")
	b.Screenshot("tool")

	openSection(t, b, "Models")
	b.Await(`//*[@id="models"]//tr[th="llama3.3"]`, "Unpriced")
	b.Screenshot("models")

	openSection(t, b, "Devices")
	b.Await("main", "All (30)", "Silent (2)", "Outdated (4)")
	b.Screenshot("devices")
	followText(t, b, "//main", "Silent")
	b.Await("#devices", "12 days ago", "24 days ago")

	openSection(t, b, "Search")
	b.Screenshot("search")
	b.Fill(`[name="q"]`, "deepseek")
	followText(t, b, "//main", "Search")
	b.Await("#events tbody tr", "chat.deepseek.com")

	openSection(t, b, "Exports")
	b.Click(`[name="report"][value="sessions"]`)
	b.Follow("#new-export button")
	b.Await("#exports", "Ready")
	b.Screenshot("exports")
	name, file := b.Download("#exports a")
	if lines := strings.Count(string(file), "\n"); !strings.HasSuffix(name, ".csv") || lines < 500 || !strings.Contains(string(file), "ada.okoye@example.com") {
		t.Errorf("got %s with %d lines: %.300s", name, lines, file)
	}
	followText(t, b, "//main", "Delete")
	b.Await("#report", "None yet")

	followText(t, b, "//header", "Sign out")
	b.Open("/people")
	if !strings.HasPrefix(b.Path(), "/login") {
		t.Errorf("got %s after signing out", b.Path())
	}
}

func TestANewOrganizationGetsAKeyAndSeesItsFirstEventArrive(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	b, org := testbed.NewBrowser(t, server.URL), server.Register(t, "Asia/Tokyo")
	b.SignIn(org.Email, testbed.Password)
	for _, name := range sectionNames {
		openSection(t, b, name)
		if name != "Exports" {
			b.Await("main", "Send your first event")
		}
		b.Screenshot("empty-" + strings.ToLower(name))
	}
	for name, path := range map[string]string{"person": "/people/" + org.UserID, "tool": "/tools/people?name=Claude"} {
		b.Open(path)
		b.Await("main", "Send your first event")
		b.Screenshot("empty-" + name)
	}

	b.Open("/")
	followText(t, b, "//main", "Make a key")
	b.Eval(`document.querySelector("#sender-codex summary").click()`) // the pointer would come to rest on the chart
	b.Screenshot("empty-key")
	command := regexp.MustCompile(`(?s)^curl '` + server.URL + `(\S+)'.*Bearer (\S+)".*-d '(.*)'$`).FindStringSubmatch(b.Text("#command"))
	if command == nil {
		t.Fatalf("got the command %s", b.Text("#command"))
	}
	send := func() { server.As(command[2]).Post(t, command[1], command[3]).Want(t, 202) }
	send()
	b.Await("#top-tools", "Claude", "1 min")
	b.Await("#command", command[2])
	b.Await("#sender-codex[open]", server.URL, command[2], "/v1/logs")

	// The chart takes the keyboard, and keeps it while the figures change.
	b.Eval(`document.querySelector("#figure-cost").focus()`)
	b.Press(kb.Tab + kb.ArrowLeft)
	b.Eval(`window.held = document.activeElement`)
	send()
	b.Await("#figure-time", "2 min")
	want := "day-" + time.Now().In(org.Zone).AddDate(0, 0, -1).Format(time.DateOnly) + ",true,block"
	if got := b.Eval(`[held.id, held === document.activeElement, getComputedStyle(held.querySelector(".tip")).display]`); got != want {
		t.Errorf("got the focus and tip %s, want %s", got, want)
	}
	b.Screenshot("first-event")

	b.Open("/?from=" + day + "&to=" + day)
	b.Await("main", "No activity in these days")
	b.Screenshot("empty-range")
	followText(t, b, "//main", "Show the latest activity")
	b.Await("#top-tools", "Claude")
	if status := b.Open("/people?from=yesterday"); status != 400 {
		t.Errorf("got %d for a bad date", status)
	}
	b.Screenshot("refused")
}

func TestHTMLInWhatPeopleSendStaysText(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	b, org := testbed.NewBrowser(t, server.URL), server.Register(t, "UTC")
	marked := func(what string) string {
		return `"><img src=x class=injected onerror=alert(1)><script>alert(1)</script>` + what + strings.Repeat("w", 80)
	}
	title, name, device, application := marked("title"), marked("name"), marked("device"), marked("application")
	tool, model, team := marked("tool"), marked("model"), marked("team")
	org.Admin.Call(t, "PATCH", "/api/users/"+org.UserID, `{"name": %q}`, name).Want(t, 200)
	org.Admin.Post(t, "/api/teams", `{"name": %q}`, team).Want(t, 201)
	start := ledger.Event{ID: "s", Type: ledger.SessionStart, UserID: org.UserID, DeviceID: device, SessionID: marked("session"), Timestamp: time.Now().Add(-time.Minute)}
	call, window := start, start
	call.ID, call.Type, call.AIApplication, call.Model, call.InputTokens = "c", ledger.AIRequest, tool, model, 10
	window.ID, window.Type, window.Timestamp, window.Duration = "w", ledger.AIUsage, start.Timestamp.Add(time.Second), 30*second
	window.WindowTitle, window.Application, window.AIApplication = title, application, tool
	org.Agent.Send(t, start, call, window)
	testbed.Eventually(t, func() string {
		return testbed.Unless(strings.Contains(string(org.Admin.Get(t, "/api/devices").Body), "injected"), "the device is not listed")
	})

	b.SignIn(org.Email, testbed.Password)
	check := func(texts ...string) {
		t.Helper()
		b.Await("main", texts...)
		if b.Has(".injected, body script") {
			t.Errorf("%s took text for HTML", b.Path())
		}
		b.Screenshot("html-" + regexp.MustCompile(`[a-z]*`).FindString(b.Path()[1:]))
	}
	check(name, tool, application) // these arrive by the page's own refresh
	b.Click("#teams summary")
	check(team)
	for section, texts := range map[string][]string{
		"People": {name}, "Tools": {tool}, "Models": {model, tool, name}, "Devices": {device, name},
		"Sessions": {device, name}, "Search": {title, application, device, name, model},
	} {
		openSection(t, b, section)
		check(texts...)
	}
	b.Open("/people/" + org.UserID)
	check(name, tool, model, application, device)
	b.Follow("#top-applications tbody a")
	check(title, "Application: "+application)
	openSection(t, b, "Tools")
	b.Follow("#tools tbody a")
	check(tool, name)
}

func TestTheBrowserNoticesScriptThatThePolicyBlocks(t *testing.T) {
	t.Parallel()
	b := testbed.NewBrowser(t, testbed.Shared(t).URL)
	b.Open("/login")
	b.Eval(`document.body.append(Object.assign(document.createElement("script"), {text: "document.title = 'ran'"}))`)
	testbed.Eventually(t, func() string {
		return testbed.Unless(strings.Contains(strings.Join(b.TakeFaults(), ""), "Content Security Policy"), "no fault was noticed")
	})
	if b.Eval("document.title") == "ran" {
		t.Error("an inline script ran")
	}
}
