package tests

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"sluice/internal/testbed"
)

// markup would add an element to any page that took it for HTML.
const markup = `"><img id=injected src=x>`

// clerk fills in the settings' forms in Chromium.
type clerk struct {
	*testbed.Browser
	t *testing.T
}

func newClerk(t *testing.T, url string) clerk { return clerk{testbed.NewBrowser(t, url), t} }

// adminClerk is signed in to a new organization, at its settings.
func adminClerk(t *testing.T) (clerk, *testbed.Org) {
	s := testbed.Shared(t)
	org, c := s.Register(t, "Europe/Berlin"), newClerk(t, s.URL)
	c.SignIn(org.Email, testbed.Password)
	c.visit("Settings")
	return c, org
}

// visit follows the last link with each text in turn, which prefers the settings' menu to the top one.
func (c clerk) visit(texts ...string) {
	c.t.Helper()
	for _, text := range texts {
		c.press(fmt.Sprintf("/descendant::a[.='%s'][last()]", text), 200)
	}
}

func (c clerk) press(selector string, want int) {
	c.t.Helper()
	if got := c.Follow(selector); got != want {
		c.t.Fatalf("%s: got %d, want %d:\n%s", selector, got, want, c.Text("main"))
	}
}

// fillIn takes pairs of a field's name and value.
func (c clerk) fillIn(form string, fields ...string) {
	c.t.Helper()
	for pair := range slices.Chunk(fields, 2) {
		c.Fill(fmt.Sprintf("%s [name=%s]", form, pair[0]), pair[1])
	}
}

// send fills in a form, and presses its button.
func (c clerk) send(form string, want int, fields ...string) {
	c.t.Helper()
	c.fillIn(form, fields...)
	c.press(form+" button", want)
}

// save is send for a form that succeeds with that confirmation.
func (c clerk) save(form, confirmation string, fields ...string) {
	c.t.Helper()
	c.send(form, 200, fields...)
	c.Await(".receipt", confirmation)
}

// agree answers the question that a form has led to.
func (c clerk) agree(question, confirmation string) {
	c.t.Helper()
	c.Await("h1", question)
	c.save(".entries", confirmation)
}

func (c clerk) wantValue(selector, want string) {
	c.t.Helper()
	if got := c.Eval(fmt.Sprintf("document.querySelector(%q).value", selector)); got != want {
		c.t.Errorf("%s holds %q, want %q", selector, got, want)
	}
}

// inspect wants the texts on the page, and the page sound.
func (c clerk) inspect(name string, texts ...string) {
	c.t.Helper()
	c.Await("main", texts...)
	faults := c.Eval(`[
		...document.querySelectorAll("#injected, [style], style, script:not([src])"),
		...[...document.querySelectorAll("input:not([type=hidden]), select, textarea")].filter(e => !e.labels.length),
		...[...document.querySelectorAll("[id]")].filter(e => document.getElementById(e.id) !== e),
	].map(e => e.outerHTML).join()`)
	if faults != "" {
		c.t.Errorf("%s has elements that are injected, inline, unlabelled or share an id: %s", c.Path(), faults)
	}
	c.Screenshot("settings-" + name)
}

func TestFirstRunLeadsFromThePrintedLinkToTheOperatorsPages(t *testing.T) {
	t.Parallel()
	s := testbed.NewServer(t)
	c := newClerk(t, s.URL)
	s.Args = slices.DeleteFunc(s.Args, func(flag string) bool { return flag == "--open-registration" })
	s.Start(t)
	c.Open("/")
	c.inspect("login-new", "no SuperAdmin yet")
	c.visit("Set it up")
	founder := []string{"organizationName", "Acme", "name", "Ada Lovelace", "email", ada, "timezone", "Europe/Berlin",
		"password", testbed.Password, "repeat", testbed.Password}
	c.send(".entries", 403, append(founder, "setupToken", "sls_wrong")...)
	c.inspect("setup-refused", "Set-up token is wrong")
	c.wantValue("#organizationName", "Acme")
	c.wantValue("#password", "")

	c.Open(s.Await(t, `(/setup\?token=\w+)\n`))
	c.inspect("setup", "Set up Sluice")
	c.save(".entries", "first key", founder...)
	c.inspect("first-key", "Organization key")
	key := c.Text("#secret")
	if c.Path() != "/settings/keys" {
		t.Errorf("set-up ended at %s", c.Path())
	}
	c.visit("Operator", "Report")
	c.inspect("report-empty", "No organization has events")
	s.As(key).Post(t, "/api/agent/ai-usage", `{"userId": %q, "aiApplication": "Claude", "duration": 600}`, ada).Want(t, 202)
	s.Get(t, "/setup").Want(t, 200, "Registration is closed")
	s.Post(t, "/setup", "organizationName=A&name=A&email=a@example.com&password=12345678&repeat=12345678").Want(t, 403)
	if page := s.Get(t, "/login").Want(t, 200); strings.Contains(string(page.Body), "/setup") {
		t.Error("the sign-in page still points to the set-up")
	}
	if output := s.Output(); strings.Contains(output, key) || strings.Contains(output, testbed.Password) {
		t.Errorf("a secret is in the output:\n%s", output)
	}
	operate(t, c, s)
}

// operate goes through the SuperAdmin's pages.
func operate(t *testing.T, c clerk, s *testbed.Server) {
	testbed.Sluice(t, "org", "create", "--data", s.Data, "--name", "Globex"+markup, "--email", "hank@example.com", "--password", testbed.Password)
	logIn := func() testbed.Reply {
		return s.Post(t, "/api/auth/login", `{"email": "hank@example.com", "password": %q}`, testbed.Password)
	}
	c.visit("Plans", "New plan")
	c.send("#create", 400, "name", "Starter", "maxUsers", "few", "maxMonthlyEvents", "1,000,000")
	c.inspect("plan-refused", `Members "few" is not a whole number`)
	c.save("#create", "created", "maxUsers", "25")
	c.visit("Starter")
	c.save("#save", "saved", "maxProjects", "1")
	c.inspect("plan", "Delete")
	c.visit("Plans", "New plan")
	c.save("#create", "created", "name", "Trial")
	c.visit("Trial")
	c.send("#delete", 200)
	c.agree("Delete the plan Trial?", "deleted")
	c.inspect("plans", "1,000,000")

	subscribe := func(name string) {
		c.visit("Organizations", name)
		c.save("#save", "saved", "planId", c.Eval(`[...document.querySelectorAll("option")].find(o => o.text == "Starter").value`), "planEndsAt", "2099-01-01")
	}
	subscribe("Globex" + markup)
	s.As(logIn().Field(t, "token")).Get(t, "/api/organization").Want(t, 200, `"effectivePlanName":"Starter"`, `"planEndsAt":"2099-01-01`)
	c.inspect("tenant", markup)
	c.send("#suspend", 200)
	c.agree("Suspend Globex", "suspended")
	logIn().Want(t, 403)
	c.visit("Organizations")
	c.inspect("tenants", "Suspended", "until 1 Jan 2099")
	c.visit("Globex" + markup)
	c.save("#restore", "restored")
	logIn().Want(t, 200)

	testbed.Eventually(t, func() string {
		c.Open("/operator/report")
		return testbed.Unless(c.Has(".listing") && strings.Contains(c.Text(".listing"), "10 min"), "the report lacks the event")
	})
	c.inspect("report", "All together", "Acme", markup)
	c.send(".fields", 400, "from", "2030-01-02", "to", "2030-01-01")
	c.Await(".refusal", "2030-01-02")
	c.visit("Storage and jobs")
	c.inspect("storage", "Hot", "Apply retention")
	subscribe("Acme")
	c.visit("Settings", "Plan and usage")
	c.inspect("usage", "Starter", "1,000,000", "Reached")
}

func TestAnInvitationLeadsToAnAccountOfOnesOwn(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	email, url := freshEmail(), testbed.Shared(t).URL
	c.visit("Members", "Invite someone")
	c.inspect("invite", "sends no email")
	c.save("#invite", "invited as Viewer", "email", email, "name", "Grace Hopper", "role", "Viewer")
	c.inspect("invited", "shown only now")
	link := strings.TrimPrefix(c.Text("#secret"), url)
	c.Open(c.Path())
	if c.Has("#secret") {
		t.Error("the link is shown a second time")
	}

	guest := newClerk(t, url)
	guest.Open(link)
	guest.inspect("accept", "Join Org of", email)
	guest.send(".entries", 400, "password", testbed.Password, "repeat", "something else")
	guest.Await(".refusal", "differ")
	guest.save(".entries", "Welcome", "password", testbed.Password, "repeat", testbed.Password)
	guest.inspect("account-viewer", "Grace Hopper", "Viewer")
	if got := guest.Open(link); got != 401 {
		t.Errorf("a used link got %d", got)
	}
	guest.inspect("accept-used", "does not work")

	guest.Open("/settings/my-devices")
	guest.inspect("own-devices-empty", "No device")
	_, _, device := enrollDevice(t, org, email, "")
	guest.visit("Your devices")
	guest.inspect("own-devices", "Active")
	guest.visit("pc")
	guest.send("#revoke", 200)
	guest.agree("Revoke pc?", "revoked")
	sendSeconds(t, device, email, 1).Want(t, 401)

	other := testbed.Shared(t).Register(t, "UTC")
	_, token := inviteAs(t, other.Admin, email, "Admin")
	acceptWith(t, other.Admin, token, testbed.Password).Want(t, 200)
	guest.visit("Account")
	guest.send("#password", 403, "currentPassword", "wrong", "newPassword", "a new passphrase", "repeat", "a new passphrase")
	guest.inspect("account-refused", "Current password is wrong")
	guest.save("#password", "changed", "currentPassword", testbed.Password, "newPassword", "a new passphrase", "repeat", "a new passphrase")
	logInTo(t, org, email, "a new passphrase").Want(t, 200)
	guest.save("td form", "switched")
	guest.inspect("account", "Audit log")
	guest.Await("dl", "Org of "+other.Email)
}

func TestPeopleAreAdministeredInTheBrowser(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	member, twin := "/api/users/"+whoIs(t, org, ada), "/api/users/"+whoIs(t, org, "ada-laptop")
	whoIs(t, org, "linus@example.com")
	name := "Ada" + markup

	c.visit("Roles", "New role")
	c.Click(`[value="read.audit"]`)
	c.send("#create", 400, "name", "Auditor", "level", "100")
	c.inspect("role-refused", "Level 100 is not from 0 to 99")
	c.save("#create", "created", "level", "20")
	c.inspect("roles", "Auditor")
	c.visit("Manager")
	c.inspect("role-built-in", "read.teams")
	c.visit("Roles", "Auditor")
	c.Click(`[value="read.totals"]`)
	c.save("#save", "saved")
	c.inspect("role", "Level 20")
	org.Admin.Get(t, "/api/roles/"+c.Eval(`new URLSearchParams(location.search).get("id")`)).Want(t, 200, "read.audit", "read.totals")

	c.visit("Members")
	c.inspect("members", "linus@example.com", "No login")
	c.send(".fields", 200, "q", "nobody")
	c.inspect("members-empty", "Nobody matches")
	c.send(".fields", 200, "q", "ADA@")
	c.visit(ada)
	c.save("#save", "saved", "name", name, "role", "Auditor")
	c.save("#alias", "added", "name", `CORP\ada`)
	c.send("#merge", 400, "member", "ada-lap")
	c.inspect("member", name, `corp\ada`, "has the email, alias or name")
	c.send("#merge", 200, "member", "Ada-Laptop")
	c.inspect("merge", "cannot be undone")
	org.Admin.Get(t, twin).Want(t, 200, `"name":"ada-laptop"`)
	c.agree("Merge ada-laptop into "+name, "merged")
	org.Admin.Get(t, member).Want(t, 200, "ada-laptop", `"role":"Auditor"`)
	c.save(`td form:has([value^="corp"])`, "removed")
	if strings.Contains(c.Text(".listing"), "corp") {
		t.Error("the alias is still listed")
	}
	c.send("#deactivate", 200)
	c.agree("Deactivate Ada", "deactivated")
	org.Admin.Get(t, member).Want(t, 200, `"status":"deactivated"`)
	c.save("#reactivate", "active again")
	c.save("#save", "saved", "role", "Manager")
	c.visit("Roles", "Auditor")
	c.send("#delete", 200)
	c.agree("Delete the role Auditor?", "deleted")

	c.visit("Teams")
	c.inspect("teams-empty", "No teams yet")
	c.visit("New team")
	c.inspect("team-new", "New team")
	c.save("#create", "created", "name", "Design")
	c.inspect("team-empty", "Nobody is in this team")
	c.save("#add", "in the team", "member", ada)
	c.save("#add", "in the team", "member", "linus@example.com")
	c.save("#save", "renamed", "name", "Platform")
	c.inspect("team", name, "Manages the team")
	c.save("td form", "left the team")
	org.Admin.Get(t, "/api/teams").Want(t, 200, `"name":"Platform"`, `"memberCount":1`)
	c.visit("Teams")
	c.inspect("teams", "Platform")
	c.visit("Platform")
	c.send("#delete", 200)
	c.agree("Delete the team Platform?", "deleted")
	c.Await("main", "No teams yet")

	c.visit("Audit log")
	c.inspect("audit", "user.merge", "role.delete", markup)
	c.send(".fields", 200, "who", org.Email, "entityType", "team")
	if got := c.Text(".listing"); !strings.Contains(got, "team.delete") || strings.Contains(got, "user.merge") {
		t.Errorf("filtered by team, the log shows:\n%s", got)
	}
	c.send(".fields", 200, "to", "2020-01-01")
	c.inspect("audit-empty", "No entry matches")
}

func TestDataIsAdministeredInTheBrowser(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	c.Click("#save-storeWindowTitles")
	c.send("#save", 400, "name", "Acme"+markup, "timezone", "Mars/Olympus", "retentionDays", "400")
	c.inspect("general-refused", `Time zone "Mars/Olympus" is not`)
	c.Fill("#save-timezone", "Asia/Tokyo")
	c.Enter() // the field at fault has the focus
	awaitText(t, org.Admin, "/api/organization", `"timezone":"Asia/Tokyo","storeWindowTitles":false,"retentionDays":400`)
	c.Open("/settings")
	c.wantValue("#save-name", "Acme"+markup)
	c.inspect("general", org.ID)
	c.visit("Plan and usage")
	c.inspect("usage-unlimited", "No limit")

	c.visit("Projects", "New project")
	c.inspect("project-new", "Store window titles")
	c.save("#create", "created", "name", "Lab")
	c.visit("Lab")
	c.save("#save", "saved", "name", "Research"+markup)
	c.inspect("project", markup)
	c.visit("Projects")
	c.inspect("projects", "Research", "Not stored")

	c.visit("Keys", "New key")
	c.inspect("key-new", "It can")
	c.save("#create", "created", "name", "Grafana"+markup, "scope", "read")
	key := org.Admin.As(c.Text("#secret"))
	key.Get(t, "/api/admindashboard").Want(t, 200)
	c.inspect("key-shown", "Read analytics")
	c.press(`[aria-label^="Revoke… Grafana"]`, 200)
	key.Get(t, "/api/admindashboard").Want(t, 200)
	c.agree("Revoke the key Grafana"+markup, "revoked")
	key.Get(t, "/api/admindashboard").Want(t, 401)
	c.inspect("keys", "Revoked")

	c.visit("Devices")
	c.inspect("devices-empty", "No devices yet")
	_, id, device := enrollDevice(t, org, ada, "")
	org.Agent.Post(t, "/api/agent/heartbeat", `{"deviceId": "kiosk #1/a&b"}`).Want(t, 202)
	awaitText(t, org.Admin, "/api/devices", "kiosk")
	c.visit("Devices", "pc")
	c.save("#save", "renamed", "name", "Laptop"+markup)
	c.inspect("device", id)
	c.send("#revoke", 200)
	c.agree("Revoke Laptop", "revoked")
	sendSeconds(t, device, ada, 1).Want(t, 401)
	c.inspect("devices", markup, "Revoked", "kiosk")
	c.visit("kiosk #1/a&b")
	c.send("#revoke", 200)
	c.agree("Forget kiosk", "forgotten")
}

func TestAFormOnAnotherSiteChangesNothing(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	// Another port is the same site to a cookie, so the browser does send the admin's.
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><form method=post action="%s/settings/teams">
			<input name=do value=create><input name=name value=Forged><button>Send</button></form>`, org.Admin.URL)
	}))
	defer other.Close()
	c.Eval(fmt.Sprintf(`document.querySelector(".brand").href = %q`, other.URL))
	c.press(".brand", 200)
	c.press("button", 403)
	c.Await("main", "another site")
	c.TakeFaults() // the requests to the other server
	org.Admin.Get(t, "/api/teams").Want(t, 200, `"items":[]`)
}
