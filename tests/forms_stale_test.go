package tests

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	"sluice/internal/testbed"
)

func TestAStaleFormSavesOnlyWhatItsVisitorChanged(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	operator, operating := testbed.Shared(t).Operator(t), newClerk(t, org.Admin.URL)
	operating.SignIn(operator.Email, testbed.Password)
	create := func(path, body string) string { return org.Admin.Post(t, path, "%s", body).Want(t, 201).Field(t, "id") }
	member, team := hire(t, org, "Admin").id, newTeam(t, org, "Design")
	role := newRole(t, org, "Auditor", "read.audit", "manage.keys")
	project, price := create("/api/projects", `{"name": "Lab"}`), create("/api/prices", priceBody("big", "1", "1", "1"))
	tool := create("/api/catalog", `{"name": "Bot", "domains": ["a.example.com", "b.example.com"]}`)
	_, device, _ := enrollDevice(t, org, ada, "")
	plan := strings.TrimPrefix(subscribe(t, operator, org, `"maxUsers": 100`), "/api/admin/plans/")

	for _, tc := range []struct {
		page, form string
		// typed is a field and its value, and ticked a box to click.
		typed  []string
		ticked string
		// api is where a colleague makes their change, after the page is drawn.
		api, change string
		want        []string
	}{
		{"/settings/organization", "#save", []string{"name", "Acme"}, "", "/api/organization", `{"storeWindowTitles": false, "timezone": "Asia/Tokyo"}`,
			[]string{`"name":"Acme"`, `"storeWindowTitles":false`, "Asia/Tokyo"}},
		{"/settings/members?id=" + member, "#save", []string{"name", "Grace"}, "", "/api/users/" + member, `{"role": "User"}`,
			[]string{`"name":"Grace"`, `"role":"User"`}},
		{"/settings/roles?id=" + role, "#save", nil, `[value="read.totals"]`, "/api/roles/" + role, `{"level": 5, "permissions": ["read.audit", "manage.teams"]}`,
			[]string{`"level":5`, `"permissions":["manage.teams","read.audit","read.own","read.totals"]`}},
		{"/settings/projects?id=" + project, "#save", []string{"name", "Research"}, "", "/api/projects/" + project, `{"storeWindowTitles": false}`,
			[]string{"Research", `"storeWindowTitles":false`}},
		{"/settings/teams?id=" + team, "#save", nil, "", "/api/teams/" + team, `{"name": "Platform"}`, []string{"Platform"}},
		{"/settings/devices?id=" + device, "#save", nil, "", "/api/devices/" + device, `{"name": "Laptop"}`, []string{"Laptop"}},
		{"/settings/catalog?id=" + tool, "#terms", []string{"seats", "7"}, "", "/api/catalog/" + tool, `{"approved": "no"}`,
			[]string{`"seats":7`, `"approved":"no"`}},
		{"/settings/catalog?id=" + tool, "#save", []string{"vendor", "Initech"}, "", "/api/catalog/" + tool, `{"domains": ["c.example.com"], "disabled": true}`,
			[]string{"Initech", `"domains":["c.example.com"]`, `"disabled":true`}},
		{"/settings/prices?id=" + price, "#save", []string{"inputUsdPerMillion", "3"}, "", "/api/prices/" + price, `{"outputUsdPerMillion": 9}`,
			[]string{`"inputUsdPerMillion":3`, `"outputUsdPerMillion":9`}},
		{"/operator/plans?id=" + plan, "#save", []string{"maxDevices", "50"}, "", "/api/admin/plans/" + plan, `{"maxUsers": null}`,
			[]string{`"maxDevices":50`, `"maxUsers":null`}},
		{"/operator/organizations?id=" + org.ID, "#save", []string{"planStartsAt", "2020-01-01"}, "", standingPath(org), `{"planEndsAt": "2099-01-01"}`,
			[]string{`"planStartsAt":"2020-01-01`, `"planEndsAt":"2099-01-01`}},
	} {
		c, colleague := c, org.Admin
		if strings.HasPrefix(tc.page, "/operator") {
			c, colleague = operating, operator.Admin
		}
		c.Open(tc.page)
		colleague.Call(t, "PATCH", tc.api, tc.change).Want(t, 200)
		if tc.ticked != "" {
			c.Click(tc.ticked)
		}
		c.send(tc.form, 200, tc.typed...)
		got := string(colleague.Get(t, tc.api).Want(t, 200).Body)
		for _, want := range tc.want {
			if !strings.Contains(got, want) {
				t.Errorf("after %s at %s: got %s, want %s", tc.form, tc.page, got, want)
			}
		}
	}
}

func TestAColleaguesChangeOutlastsAnErrorAndAQuestion(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	sendSeconds(t, org.Agent, ada, 1).Want(t, 202)
	awaitSeconds(t, org.Admin, "/api/admindashboard", 1)
	change := func(body string) { org.Admin.Call(t, "PATCH", "/api/organization", body).Want(t, 200) }

	change(`{"name": "Acme"}`)
	c.send("#save", 400, "retentionDays", "few")
	change(`{"timezone": "Europe/Paris"}`)
	c.send("#save", 200, "retentionDays", "10")
	change(`{"storeWindowTitles": false}`)
	c.agree("Shorten retention?", "saved")
	org.Admin.Get(t, "/api/organization").Want(t, 200, `"name":"Acme"`, `"timezone":"Europe/Paris","storeWindowTitles":false,"retentionDays":10`)
}

func TestTwoChangesToOneFieldAreShownToTheSecondSaver(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	member := hire(t, org, "Admin")
	c.Open("/settings/members?id=" + member.id)
	org.Admin.Call(t, "PATCH", member.path, `{"role": "User"}`).Want(t, 200)
	c.send("#save", 409, "role", "Manager", "name", "Grace")
	c.inspect("conflict", "Nothing was saved", "Role is now “User”")
	org.Admin.Get(t, member.path).Want(t, 200, `"role":"User"`, `"name":"`+member.email)
	c.save("#save", "saved")
	org.Admin.Get(t, member.path).Want(t, 200, `"role":"Manager"`, `"name":"Grace"`)
}

func TestAStaleButtonIsRefused(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	// An invitation would set the address that the page had, end a deactivation, or give a role that the page did not show.
	for change, want := range map[string]string{`{"email": "new@example.com"}`: `"email":"new@example.com"`, `{"status": "deactivated"}`: `"status":"deactivated"`, `{"role": "Admin"}`: `"status":"active"`} {
		id := whoIs(t, org, freshEmail())
		c.Open("/settings/members?id=" + id)
		org.Admin.Call(t, "PATCH", "/api/users/"+id, change).Want(t, 200)
		c.send("#invite", 409)
		c.inspect("page-changed", "changed while your page was open")
		org.Admin.Get(t, "/api/users/"+id).Want(t, 200, want)
	}
}

func TestAnAnswerIsNotAppliedToWhoeverHasTheNameByThen(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	kept, colleague := whoIs(t, org, "kept"), whoIs(t, org, "colleague")
	for name, ask := range map[string]func(name string){
		"laptop1": func(name string) {
			c.Open("/settings/members?id=" + kept)
			c.send("#merge", 200, "member", name)
		},
		"laptop2": func(name string) {
			c.Open("/settings/data")
			c.send("#events", 200, "member", name, "from", day, "to", day)
		},
	} {
		id := whoIs(t, org, name)
		ask(name)
		c.Await("h1", name)
		org.Admin.Post(t, "/api/users/"+colleague+"/merge", `{"userId": %q}`, id).Want(t, 200)
		c.send(".entries", 409)
		c.inspect("answer-refused", "changed while your page was open")
	}
	org.Admin.Get(t, "/api/users/"+colleague).Want(t, 200)
	wantListed(t, org.Admin, "/api/jobs")
}

func TestFormsSavedAtOnceKeepEachOthersChanges(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	const rounds = 5
	for i := range rounds {
		c.Open("/settings/organization")
		name, days := fmt.Sprint("Acme ", i), fmt.Sprint(2000+i)
		drawn := c.Eval(`new URLSearchParams(new FormData(document.querySelector("#save")))`)
		var saves sync.WaitGroup
		for field, value := range map[string]string{"name": name, "retentionDays": days} {
			form, err := url.ParseQuery(drawn)
			testbed.Must(t, err)
			form.Set(field, value)
			saves.Go(func() {
				reply, err := org.Admin.As("").Try(testbed.Request{
					Method: "POST", Path: "/settings/organization", Body: form.Encode(),
					Header: http.Header{"Cookie": {"sluice_token=" + org.Admin.Bearer}},
				})
				if err != nil || reply.Status != http.StatusSeeOther {
					t.Errorf("saving the %s: got %d, %v", field, reply.Status, err)
				}
			})
		}
		saves.Wait()
		org.Admin.Get(t, "/api/organization").Want(t, 200, name, `"retentionDays":`+days)
	}
}
