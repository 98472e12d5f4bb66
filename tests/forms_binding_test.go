package tests

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sluice/internal/testbed"
)

func (c clerk) newTab() clerk { return clerk{c.NewTab(), c.t} }

// adminOfTwo is signed in to a, and may switch to b.
func adminOfTwo(t *testing.T) (c clerk, a, b *testbed.Org) {
	c, a = adminClerk(t)
	b = testbed.Shared(t).Register(t, "UTC")
	_, token := inviteAs(t, b.Admin, a.Email, "Admin")
	acceptWith(t, b.Admin, token, testbed.Password).Want(t, 200)
	return c, a, b
}

func (c clerk) switchOrganization() {
	c.t.Helper()
	c.Open("/settings/account")
	c.save("td form", "switched")
}

func TestAFormIsRefusedAfterASwitchInAnotherTab(t *testing.T) {
	t.Parallel()
	c, a, b := adminOfTwo(t)
	open := func(path string) clerk {
		tab := c.newTab()
		tab.Open(path)
		return tab
	}
	deleting, saving, inviting := open("/settings/data"), open("/settings/organization"), open("/settings/members?id=new")
	deleting.send("#delete", 200, "name", "Org of "+a.Email)
	deleting.Await("h1", "Delete Org of "+a.Email)
	exporting, leaving := open("/settings/account"), open("/settings/teams")
	audited := b.Admin.Get(t, "/api/audit").Want(t, 200).Body
	c.switchOrganization()
	before := b.Admin.Get(t, "/api/audit").Want(t, 200).Body
	if slices.Equal(audited, before) {
		t.Fatal("the audit log does not show what is done in the organization")
	}

	deleting.send(".entries", 409)
	deleting.inspect("other-member", "Nothing was done", "now signed in to Org of "+b.Email)
	saving.send("#save", 409, "name", "Renamed")
	inviting.send("#invite", 409, "email", freshEmail())
	exporting.send("#export", 409)
	leaving.send("header", 409)
	if after := b.Admin.Get(t, "/api/audit").Want(t, 200).Body; !slices.Equal(before, after) {
		t.Errorf("the other organization's audit log became %s", after)
	}
	a.Admin.Get(t, "/api/organization").Want(t, 200, "Org of "+a.Email)

	// The refusal is itself drawn for the member who is signed in.
	leaving.send("header", 200)
	leaving.Await("h1", "Sign in")
}

// crawl follows each kind of link once, and lists the forms that post.
const crawl = `(async () => {
	const forms = [], seen = new Set(), queue = ["/", ...%s];
	for (const path of queue) {
		const reply = await fetch(path);
		const page = new DOMParser().parseFromString(await reply.text(), "text/html");
		for (const form of [...page.forms].filter((f) => f.method === "post")) {
			const fields = new FormData(form);
			const to = new URL(form.getAttribute("action") ?? "", reply.url);
			const action = fields.get("do") ?? form.querySelector("button").value;
			forms.push({ Page: path, To: to.pathname + to.search, Do: action, Members: fields.getAll("drawnFor"), Secrets: fields.getAll("pageSecret") });
		}
		for (const link of page.querySelectorAll('a[href^="/"]')) {
			const to = new URL(link.getAttribute("href"), location.origin);
			const shared = /^\/(operator|settings\/catalog)/.test(to.pathname); // these lists are long
			const id = to.searchParams.get("id");
			const kind = to.pathname + (shared && id && id !== "new" ? "one" : id);
			if (!seen.has(kind)) queue.push(to.pathname + to.search);
			seen.add(kind);
		}
	}
	return JSON.stringify(forms);
})()`

func TestEveryFormOnEveryPageIsBoundToItsMember(t *testing.T) {
	t.Parallel()
	s := testbed.Shared(t)
	c, org, _ := adminOfTwo(t)
	newTeam(t, org, "Design", whoIs(t, org, ada))
	newRole(t, org, "Auditor", "read.audit")
	enrollDevice(t, org, org.Email, "")
	org.Admin.Post(t, "/api/projects", `{"name": "Lab"}`).Want(t, 201)
	org.Admin.Post(t, "/api/prices", "%s", priceBody("big", "1", "1", "1")).Want(t, 201)
	completedExport(t, org.Admin)

	operator, operating := s.Operator(t), newClerk(t, s.URL)
	plan := strings.TrimPrefix(subscribe(t, operator, org, `"maxUsers": 100`), "/api/admin/plans/")
	operating.SignIn(operator.Email, testbed.Password)

	type form struct {
		Page, To, Do     string
		Members, Secrets []string
	}
	anyID := regexp.MustCompile(`[0-9a-f-]{36}`)
	reached := map[string]bool{}
	walk := func(c clerk, who *testbed.Org, start ...string) {
		c.Open("/settings/account")
		paths, err := json.Marshal(start)
		testbed.Must(t, err)
		var forms []form
		testbed.Must(t, json.Unmarshal([]byte(c.Eval(fmt.Sprintf(crawl, paths))), &forms))
		tried := map[string]bool{}
		for _, f := range forms {
			reached[routeOf("POST "+anyID.ReplaceAllString(f.To, "{id}"))] = true
			if !slices.Equal(f.Members, []string{who.UserID}) || len(f.Secrets) != 1 {
				t.Errorf("%+v is not bound to %s", f, who.UserID)
			}
			if tried[f.To+f.Do] {
				continue
			}
			tried[f.To+f.Do] = true
			for _, binding := range []string{"", "&drawnFor=", "&drawnFor=" + org.ID} {
				s.Do(t, testbed.Request{
					Method: "POST", Path: f.To, Body: "confirmed=on&do=" + f.Do + binding,
					Header: http.Header{"Cookie": {"sluice_token=" + who.Admin.Bearer}},
				}).Want(t, 409, "Nothing was done")
			}
		}
	}
	walk(c, org, "/settings")
	walk(operating, operator, "/operator/organizations?id="+org.ID, "/operator/plans?id="+plan)

	// Each route has a rule, so this shows that the walk missed none.
	for _, r := range pageRules {
		if route := routeOf(r.call); strings.HasPrefix(route, "POST") && r.may != anyCaller && !reached[route] {
			t.Errorf("the walk found no form for %s", route)
		}
	}
}

func TestAnOpenPageNeverShowsAnotherOrganizationUnderItsName(t *testing.T) {
	t.Parallel()
	c, a, b := adminOfTwo(t)
	workNow(t, a, "ann")
	workNow(t, b, "bob")
	watching := c.newTab()
	watching.Open("/people")
	watching.Await("main", "ann")
	watching.Eval(`window.drawnBefore = true`)
	c.switchOrganization()
	watching.Await("main", "bob")
	if name, same := watching.Text(".org"), watching.Eval("window.drawnBefore"); name != "Org of "+b.Email || same == "true" {
		t.Errorf("Bob is shown under %q; on the page that was drawn before: %s", name, same)
	}
}
