package web

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ClickHouse/ch-go"
	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/admin"
	"sluice/internal/auth"
	"sluice/internal/directory"
	"sluice/internal/store/engine"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
	"sluice/internal/testbed"
	"sluice/query"
)

// The tests share one server, and each makes its own organization.
var (
	server     testbed.Client
	gate       *auth.Service
	clickhouse *warehouse.DB
)

func TestMain(m *testing.M) {
	engine.RunChild()
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "sluice-web-"))
	defer os.RemoveAll(dir)
	engines := must(engine.Start(ctx, engine.Config{DataDir: dir, ClickHouse: true, Postgres: true}))
	defer func() { _ = engines.Stop() }()
	clickhouse = must(warehouse.Open(ctx, engines.ClickHouseURL))
	defer clickhouse.Close()
	if err := clickhouse.Migrate(ctx); err != nil {
		panic(err)
	}
	store := must(tenant.Open(ctx, engines.PostgresURL))
	defer store.Close()

	tenants := directory.New(store)
	gate = must(auth.New(ctx, auth.Config{Store: store, Directory: tenants}))
	routes := router.New()
	reads := query.New(query.Config{Warehouse: clickhouse, Store: store, Auth: gate})
	reads.Mount(routes)
	administration := admin.New(admin.Config{Store: store, Directory: tenants, Auth: gate, Warehouse: clickhouse})
	administration.Mount(routes)
	gate.Mount(routes)
	New(Config{Query: reads, Admin: administration, Auth: gate, Store: store}).Mount(routes)
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	go func() { _ = fasthttp.Serve(listener, routes.Handler) }()
	server.URL = "http://" + listener.Addr().String()
	m.Run()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// browser keeps cookies as a browser does.
type browser struct {
	t       *testing.T
	email   string
	grant   auth.Grant
	cookies map[string]*http.Cookie
}

// newBrowser belongs to the admin of a new organization, who is not signed in.
func newBrowser(t *testing.T, o auth.NewOrganization) *browser {
	o.OrganizationName, o.Name = "<i>Acme</i>", "<b>Ada</b>"
	o.Email = rand.Text() + "@example.com"
	o.Password = testbed.Password
	grant, err := gate.CreateOrganization(t.Context(), o)
	testbed.Must(t, err)
	return &browser{t: t, email: o.Email, grant: grant, cookies: map[string]*http.Cookie{}}
}

func (b *browser) do(method, path, body string, header ...string) testbed.Reply {
	b.t.Helper()
	r := http.Request{Header: http.Header{}}
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	for _, c := range b.cookies {
		r.AddCookie(c)
	}
	reply := server.Do(b.t, testbed.Request{Method: method, Path: path, Body: body, Header: r.Header})
	for _, c := range (&http.Response{Header: reply.Header}).Cookies() {
		b.cookies[c.Name] = c
		if c.MaxAge < 0 {
			delete(b.cookies, c.Name)
		}
	}
	return reply
}

func (b *browser) get(path string) testbed.Reply { return b.do("GET", path, "") }

func (b *browser) signIn(header ...string) testbed.Reply {
	return b.do("POST", "/login", url.Values{"email": {b.email}, "password": {testbed.Password}}.Encode(), header...)
}

func wantRedirect(t *testing.T, r testbed.Reply, want string) {
	t.Helper()
	if got := r.Want(t, http.StatusSeeOther).Header.Get("Location"); got != want {
		t.Errorf("got a redirect to %s, want %s", got, want)
	}
}

func TestSigningInOpensThePagesButNotTheAPI(t *testing.T) {
	b := newBrowser(t, auth.NewOrganization{})
	wantRedirect(t, b.get("/"), "/login")
	b.get("/login").Want(t, 200, `name="password"`)
	b.do("POST", "/login", `email="><b>@example.com&password=x`).Want(t, 401, "the email or the password is wrong", "&#34;&gt;&lt;b&gt;")
	wantRedirect(t, b.signIn("X-Forwarded-Proto", "https"), "/")
	for _, name := range []string{tokenCookie, refreshCookie} {
		if c := b.cookies[name]; c == nil || !c.HttpOnly || !c.Secure || c.SameSite != http.SameSiteLaxMode {
			t.Errorf("%s is missing, or not HttpOnly, Secure and SameSite", name)
		}
	}
	b.get("/").Want(t, 200)
	b.get("/api/admindashboard").Want(t, 401)
}

func TestSigningOutEndsTheRefreshToken(t *testing.T) {
	b := newBrowser(t, auth.NewOrganization{})
	b.signIn()
	copied := b.cookies[refreshCookie]
	wantRedirect(t, b.do("POST", "/logout", memberField+"="+b.grant.UserID), "/login")
	wantRedirect(t, b.get("/"), "/login")
	b.cookies[refreshCookie] = copied
	wantRedirect(t, b.get("/"), "/login")
}

func TestTwoTabsRenewOneSignIn(t *testing.T) {
	b := newBrowser(t, auth.NewOrganization{})
	b.signIn()
	first := b.cookies[refreshCookie]
	for range 2 {
		b.cookies[tokenCookie].Value, b.cookies[refreshCookie] = "expired", first
		b.get("/").Want(t, 200)
	}
	if b.cookies[refreshCookie].Value == first.Value {
		t.Fatal("the refresh token was not replaced")
	}
	delete(b.cookies, tokenCookie)
	b.get("/").Want(t, 200)
}

func TestAKeyIsNoCookie(t *testing.T) {
	b := newBrowser(t, auth.NewOrganization{})
	b.cookies[tokenCookie] = &http.Cookie{Name: tokenCookie, Value: b.grant.APIKey}
	wantRedirect(t, b.get("/"), "/login")
}

func TestFormsFromOtherSitesAreRefused(t *testing.T) {
	b := newBrowser(t, auth.NewOrganization{})
	wantRedirect(t, b.signIn("Origin", server.URL), "/")
	for _, header := range [][]string{
		{"Origin", "https://example.com"}, {"Origin", "null"},
		{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"},
	} {
		b.signIn(header...).Want(t, 403, "another site")
		b.do("POST", "/logout", "", header...).Want(t, 403)
	}
	b.do("GET", "/", "", "Sec-Fetch-Site", "cross-site").Want(t, 200)
}

func TestOverviewGoesFromInstructionsToFigures(t *testing.T) {
	b := newBrowser(t, auth.NewOrganization{})
	b.signIn()
	b.get("/").Want(t, 200, "Send your first event", server.URL+"/api/agent/ai-usage")

	scope := must(gate.Authenticate([]byte(b.grant.Token)))
	// Tomorrow's row is today's, should midnight pass.
	testbed.Must(t, clickhouse.Do(t.Context(), ch.Query{Body: fmt.Sprintf(`
		INSERT INTO daily (org, project, user, day, events, active_ms, parts.tool, parts.ai_ms)
		SELECT %d, %d, %d, toDate(now('UTC')) + number, 1204, 12000000, ['<script>x</script>'], [60000] FROM numbers(2)`,
		scope.Org.Num, scope.Project, scope.Member.Num)}))
	today := uint16(time.Now().Unix() / (24 * 3600))
	testbed.Must(t, clickhouse.UnsettleDays(t.Context(), []warehouse.OrgDay{
		{Org: scope.Org.Num, Day: today},
		{Org: scope.Org.Num, Day: today + 1},
	}))
	testbed.Eventually(t, func() string {
		return testbed.Unless(strings.Contains(string(b.get("/").Body), "1,204 events"), "the overview is still empty")
	})
	page := b.get("/").Want(t, 200, "<strong>1,204 events</strong> today", "3 h 20 min",
		"&lt;i&gt;Acme", "&lt;b&gt;Ada", "&lt;script&gt;x")
	if got := strings.Count(string(page.Body), `class="day"`); got != 30 {
		t.Errorf("got %d days in the chart, want 30", got)
	}
	if got := regexp.MustCompile(`<script>|<style|<[bi]>| style=| on\w+=|ZgotmplZ|Sample data|first event`).Find(page.Body); got != nil {
		t.Errorf("the page holds %q", got)
	}
	if got := page.Header.Get("Content-Security-Policy"); !strings.Contains(got, "default-src 'none'") || strings.Contains(got, "unsafe") {
		t.Errorf("got the policy %q, want a strict one", got)
	}
	for _, file := range regexp.MustCompile(`/static/[\w.]+`).FindAllString(string(page.Body), -1) {
		etag := b.get(file).Want(t, 200).Header.Get("ETag")
		b.do("GET", file, "", "If-None-Match", etag).Want(t, 304)
	}
}

func TestSampleDataIsLabelled(t *testing.T) {
	b := newBrowser(t, auth.NewOrganization{Sample: true})
	b.signIn()
	b.get("/").Want(t, 200, "Sample data")
}
