package tests

import (
	"fmt"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/oauth2-proxy/mockoidc"

	"sluice/internal/testbed"
)

func wantLocation(t *testing.T, r testbed.Reply, want string) {
	t.Helper()
	if got := r.Want(t, http.StatusSeeOther).Header.Get("Location"); got != want {
		t.Errorf("got a redirect to %q, want %q", got, want)
	}
}

func TestEachRoleSeesOnlyTheSettingsThatItMayUse(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	all := strings.Fields("organization members teams roles usage audit projects keys devices catalog prices data account my-devices")
	for permission, panels := range map[string]string{
		"read.own": "", "read.teams": "", "read.audit": "audit", "manage.organization": "organization usage",
		"manage.people": "members", "manage.teams": "teams", "manage.roles": "roles", "manage.projects": "projects",
		"manage.keys": "keys", "manage.devices": "devices", "manage.catalog": "catalog prices", "manage.data": "data",
	} {
		c := hire(t, org, newRole(t, org, permission, permission)).Client
		open := append(strings.Fields(panels), "account", "my-devices")
		wantLocation(t, askForPage(t, c, "GET", "/settings", ""), "/settings/"+open[0])
		menu := string(askForPage(t, c, "GET", "/settings/account", "").Body)
		for _, panel := range all {
			path, want := "/settings/"+panel, http.StatusForbidden
			if slices.Contains(open, panel) {
				want = http.StatusOK
			}
			if got, listed := askForPage(t, c, "GET", path, "").Status, strings.Contains(menu, `"`+path+`"`); got != want || listed != (want == http.StatusOK) {
				t.Errorf("with %s, %s got %d, want %d; in the menu: %t", permission, path, got, want, listed)
			}
		}
	}
	for _, path := range []string{"/operator", "/operator/organizations", "/operator/plans", "/operator/report", "/operator/storage"} {
		askForPage(t, org.Admin, "GET", path, "").Want(t, 403)
	}
}

func TestAFormDoesNoMoreThanTheAPIWould(t *testing.T) {
	t.Parallel()
	org, other := testbed.Shared(t).Register(t, "UTC"), testbed.Shared(t).Register(t, "UTC")
	recruiter := hire(t, org, newRole(t, org, "Recruiter", "manage.people"))
	askForPage(t, recruiter.Client, "POST", "/settings/members?id=new", "do=invite&email=a@example.com&role=Admin").Want(t, 403, `role="alert"`, "a@example.com")
	askForPage(t, recruiter.Client, "POST", "/settings/teams", "do=create&name=Mine").Want(t, 403)
	_, device, _ := enrollDevice(t, org, ada, "")
	askForPage(t, recruiter.Client, "POST", "/settings/my-devices?id="+device, "do=revoke&confirmed=on").Want(t, 404)
	askForPage(t, other.Admin, "POST", "/settings/members?id="+recruiter.id, "do=deactivate&confirmed=on").Want(t, 404)
	askForPage(t, org.Admin, "POST", "/settings/members?id="+org.UserID, "do=deactivate&confirmed=on").Want(t, 409, `role="alert"`)
	askForPage(t, org.Admin, "POST", "/settings/keys", "do=revoke&confirmed=on&item=none").Want(t, 404, `role="alert"`)
	askForPage(t, org.Admin, "POST", "/settings/keys", "do=fly").Want(t, 400, "fly")
	askForPage(t, org.Admin, "POST", "/settings/teams?id=new", "do=create&name=%00%ff").Want(t, 400, "Name ")
	askForPage(t, org.Admin, "GET", "/settings/audit?from=soon", "").Want(t, 400, "soon", `name="from"`)
}

func TestANewKeyIsShownOnlyToItsMaker(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	made := askForPage(t, org.Admin, "POST", "/settings/keys?id=new", "do=create&name=CI&scope=ingest")
	wantLocation(t, made, "/settings/keys")
	receipt := (&http.Response{Header: made.Header}).Cookies()[0]
	if !receipt.HttpOnly || receipt.SameSite != http.SameSiteLaxMode || receipt.MaxAge > 60 {
		t.Errorf("got the cookie %s with %+v", receipt.Name, receipt)
	}
	shows := func(c testbed.Client) bool {
		page := askForPage(t, c.As(c.Bearer+"; "+receipt.Name+"="+receipt.Value), "GET", "/settings/keys", "").Want(t, 200)
		return strings.Contains(string(page.Body), `id="secret"`)
	}
	if maker, next := shows(org.Admin), shows(hire(t, org, "Admin").Client); !maker || next {
		t.Errorf("shown to its maker: %t; to the browser's next user: %t", maker, next)
	}
}

func TestLongListsArePagedWithTheirFilter(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	var events strings.Builder
	for i := range 60 {
		fmt.Fprintf(&events, `{"userId": "temp-%02d", "timestamp": %q}`+"\n", i, at(0))
	}
	org.Agent.Post(t, batch, "%s", events.String()).Want(t, 202)
	whoIs(t, org, "zoe")
	first := askForPage(t, org.Admin, "GET", "/settings/members?q=temp", "").Want(t, 200, "temp-49", `rel="next"`)
	next := html.UnescapeString(regexp.MustCompile(`href="([^"]+)" rel="next"`).FindStringSubmatch(string(first.Body))[1])
	page := askForPage(t, org.Admin, "GET", next, "").Want(t, 200, "temp-50", "temp-59", "First page")
	if got := regexp.MustCompile(`temp-49|>zoe<|rel="next"`).Find(page.Body); got != nil {
		t.Errorf("the last page holds %s", got)
	}
}

func TestSigningInReturnsToALocalPageOnly(t *testing.T) {
	t.Parallel()
	s := testbed.Shared(t)
	org := s.Register(t, "UTC")
	const wanted = "/settings/members?q=ada"
	login := "/login?next=" + url.QueryEscape(wanted)
	wantLocation(t, s.Get(t, wanted), login)
	wantLocation(t, s.Do(t, testbed.Request{Method: "POST", Path: "/settings/members", Header: http.Header{"Referer": {s.URL + wanted}}}), login)
	s.Get(t, login).Want(t, 200, `name="next" value="`+wanted+`"`)
	for next, want := range map[string]string{
		wanted: wanted, "": "/", "https://example.com/": "/", "//example.com": "/", `/\example.com`: "/", "/\t/example.com": "/", "/a\r\nX: y": "/",
	} {
		wantLocation(t, s.Post(t, "/login", "%s", url.Values{"email": {org.Email}, "password": {testbed.Password}, "next": {next}}.Encode()), want)
	}
}

func TestSingleSignOnReturnsToTheWantedPage(t *testing.T) {
	t.Parallel()
	provider, err := mockoidc.Run()
	testbed.Must(t, err)
	defer func() { _ = provider.Shutdown() }()
	s := testbed.NewServer(t, "--role", "query")
	made := testbed.Sluice(t, "org", "create", "--data", s.Data, "--name", "Acme", "--email", ada, "--password", testbed.Password)
	s.Env = []string{"SLUICE_OIDC_CLIENT_SECRET=" + provider.ClientSecret}
	s.Args = append(s.Args, "--public-url", s.URL, "--oidc-issuer", provider.Issuer(), "--oidc-client-id", provider.ClientID,
		"--oidc-organization", strings.Fields(made.Stdout)[1], "--oidc-scopes", "email", "--oidc-default-role", "User")
	s.Start(t)
	link := s.URL + "/login/sso?next=%2Fsettings%2Faccount"
	s.Get(t, "/login?next=/settings/account").Want(t, 200, link)
	if page := shown(newBrowser(t, nil).Get(link)); !strings.Contains(page, "You signed in with single sign-on") {
		t.Errorf("want the account's page without a password form, got %s", page)
	}
}

func TestOpenRegistrationUsesTheSetUpForm(t *testing.T) {
	t.Parallel()
	s, email := testbed.Shared(t), freshEmail()
	s.Get(t, "/login").Want(t, 200, "Create an organization")
	form := url.Values{"organizationName": {"Initech"}, "name": {"Peter"}, "email": {email}, "password": {testbed.Password}, "repeat": {testbed.Password}}
	page := shown(newBrowser(t, nil).PostForm(s.URL+"/setup", form))
	key := regexp.MustCompile(`id="secret">([^<]+)<`).FindStringSubmatch(page)
	if key == nil || strings.Contains(page, `href="/operator"`) {
		t.Fatalf("want an Admin's page with a key, got %s", page)
	}
	sendSeconds(t, s.As(key[1]), ada, 1).Want(t, 202)
}
