package tests

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/testbed"
)

// balancer sends the two requests of a double click to two processes. As when a
// server is slow, the browser never gets the reply to the first.
type balancer struct {
	first, second http.Handler
	click         atomic.Pointer[doubleClick]
}

type doubleClick struct {
	// together holds the first request back until the second has come. Otherwise the
	// second is made once the first has been answered.
	together           bool
	requests           atomic.Int32
	mayClick, secondIn chan struct{}
	firstDone          chan struct{}
}

func (b *balancer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	click := b.click.Load()
	if click == nil || r.Method != http.MethodPost {
		b.second.ServeHTTP(w, r)
		return
	}
	if click.requests.Add(1) > 1 {
		b.click.Store(nil)
		close(click.secondIn)
		b.second.ServeHTTP(w, r)
		return
	}
	body, _ := io.ReadAll(r.Body) // a part of it would fail the test
	ctx, cancel := context.WithTimeout(context.Background(), testbed.Patience)
	defer cancel()
	dropped := r.Clone(ctx)
	dropped.Body = io.NopCloser(bytes.NewReader(body))
	if click.together {
		close(click.mayClick)
		select {
		case <-click.secondIn:
		case <-ctx.Done():
		}
	}
	b.first.ServeHTTP(httptest.NewRecorder(), dropped)
	close(click.firstDone)
	if !click.together {
		close(click.mayClick)
	}
	<-r.Context().Done()
}

// doubleClick fills in a form as clerk.send does, and returns once both requests have been made.
func (b *balancer) doubleClick(c clerk, together bool, form string, fields ...string) {
	c.t.Helper()
	click := &doubleClick{together: together, mayClick: make(chan struct{}), secondIn: make(chan struct{}), firstDone: make(chan struct{})}
	await := func(step chan struct{}) {
		select {
		case <-step:
		case <-time.After(testbed.Patience):
			c.t.Fatalf("%s made %d requests, want 2", form, click.requests.Load())
		}
	}
	c.fillIn(form, fields...)
	b.click.Store(click)
	c.DoubleClick(form+" button", func() { await(click.mayClick) })
	await(click.secondIn)
	await(click.firstDone)
}

func TestADoubleClickActsOnceAcrossTwoProcessesWithoutJavaScript(t *testing.T) {
	t.Parallel()
	s := testbed.Serve(t, "--role", "query")
	engines := s.Embedded(t)
	other := testbed.Serve(t, "--role", "query", "--postgres-url", engines.Postgres, "--clickhouse-url", engines.ClickHouse)
	b := &balancer{first: proxyTo(t, s.URL), second: proxyTo(t, other.URL)}
	front := httptest.NewServer(b)
	t.Cleanup(front.Close)
	c, guest := newClerk(t, front.URL), newClerk(t, front.URL)
	c.DisableScripts()
	guest.DisableScripts()
	postgres, err := pgx.Connect(t.Context(), engines.Postgres)
	testbed.Must(t, err)
	defer postgres.Close(context.Background())
	_, err = postgres.Exec(t.Context(), `SET sluice.all_orgs = 'on'`)
	testbed.Must(t, err)
	wantAudited := func(action string, want int) {
		t.Helper()
		var got int
		testbed.Must(t, postgres.QueryRow(t.Context(), `SELECT count(*) FROM audit_log WHERE action = $1`, action).Scan(&got))
		if got != want {
			t.Errorf("%s was done %d times, want %d", action, got, want)
		}
	}
	const together, inTurn = true, false
	password := []string{"password", testbed.Password, "repeat", testbed.Password}

	c.Open(s.Await(t, `(/setup\?token=\w+)\n`))
	b.doubleClick(c, together, ".entries", append(password, "organizationName", "Acme", "name", "Ada", "email", ada, "timezone", "UTC")...)
	c.Await(".receipt", "first key")
	wantAudited("organization.create", 1)
	admin := s.As(s.Post(t, "/api/auth/login", `{"email": %q, "password": %q}`, ada, testbed.Password).Want(t, 200).Field(t, "token"))

	// The same form, opened again, acts again.
	for i, timing := range []bool{together, inTurn} {
		c.Open("/settings/keys?id=new")
		b.doubleClick(c, timing, "#create", "name", "Grafana", "scope", "read")
		c.Await(".receipt", "The key is created")
		s.As(c.Text("#secret")).Get(t, "/api/admindashboard").Want(t, 200)
		wantAudited("key.create", i+1)
	}
	c.Open("/")
	b.doubleClick(c, together, "#report form")
	c.Await("#command", "slk_")
	wantAudited("key.create", 3)

	c.Open("/settings/members?id=new")
	b.doubleClick(c, together, "#invite", "email", "grace@example.com")
	c.Await(".receipt", "is invited")
	wantAudited("user.invite", 1)
	guest.Open(strings.TrimPrefix(c.Text("#secret"), front.URL))
	b.doubleClick(guest, together, ".entries", password...)
	guest.Await(".receipt", "You have joined")
	wantAudited("user.accept", 1)

	for _, kind := range []string{"team", "project"} {
		c.Open("/settings/" + kind + "s?id=new")
		b.doubleClick(c, together, "#create", "name", "Design")
		c.Await(".receipt", "is created")
		wantAudited(kind+".create", 1)
	}

	kept, _ := inviteAs(t, admin, "linus@example.com", "User")
	inviteAs(t, admin, "linus@example.org", "User")
	c.Open("/settings/members?id=" + kept)
	b.doubleClick(c, together, "#merge", "member", "linus@example.org")
	c.Await("h1", "Merge linus@example.org into")
	b.doubleClick(c, together, ".entries")
	c.Await(".receipt", "is merged")
	wantAudited("user.merge", 1)

	c.Open("/exports")
	b.doubleClick(c, together, "#new-export")
	c.Await("#exports", "made")
	wantAudited("export.create", 1)
	b.doubleClick(c, together, "#exports form")
	c.Await("#report", "None yet")
	wantAudited("export.delete", 1)

	c.Open("/settings/members?id=" + kept)
	c.send("#erase", 200)
	b.doubleClick(c, together, ".entries")
	c.Await(".receipt", "being erased")
	wantAudited("user.erase", 1)

	// Here the first click ends the sign-in that the second one comes with.
	doomed := s.Register(t, "UTC")
	guest.SignIn(doomed.Email, testbed.Password)
	guest.Open("/settings/data")
	guest.send("#delete", 200, "name", "Org of "+doomed.Email)
	b.doubleClick(guest, inTurn, ".entries")
	guest.Await("h1", "Deleting the organization")

	var stored []byte
	testbed.Must(t, postgres.QueryRow(t.Context(), `SELECT string_agg(reply, '') FROM form_claims`).Scan(&stored))
	if readable := regexp.MustCompile(`sluice_|Location|/settings`).Find(stored); len(stored) == 0 || readable != nil {
		t.Errorf("Postgres holds %d bytes of replies, and in them %q", len(stored), readable)
	}
}

func TestTheSecondHalfOfADoubleClickPressesNothingOnTheNextPage(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	older, newer := completedExport(t, org.Admin), completedExport(t, org.Admin)
	c.Open("/exports")
	// As in a tall window, the list needs no scrolling, so the next row takes the first one's place.
	const makeRoom = `document.querySelector("#new-export").remove()`
	c.Eval(makeRoom)
	c.DoubleClick("#delete-"+newer, func() {
		c.Await(`#exports li:only-child #delete-`+older, "Delete")
		c.Eval(`new Promise((done) => (document.readyState === "complete" ? done() : addEventListener("load", done)))`)
		c.Eval(makeRoom)
		c.Eval(`addEventListener("click", (event) => (window.second = [event.target.id, event.defaultPrevented]))`)
	})
	if got, want := c.Eval("window.second"), "delete-"+older+",true"; got != want {
		t.Errorf("the second click's target, and whether it was stopped: got %s, want %s", got, want)
	}
	org.Admin.Get(t, "/api/exports/"+older).Want(t, 200)
}

func TestARepeatedFormShowsItsPageToNobodyElse(t *testing.T) {
	t.Parallel()
	s := testbed.Shared(t)
	org := s.Register(t, "UTC")
	send := func(token string) testbed.Reply {
		return s.Do(t, testbed.Request{
			Method: "POST", Path: "/", Body: "pageSecret=of+one+page&drawnFor=" + org.UserID,
			Header: http.Header{"Cookie": {"sluice_token=" + token}},
		})
	}
	key := regexp.MustCompile(`slk_\w+`).Find(send(org.Admin.Bearer).Want(t, 200, "slk_").Body)
	send(org.Admin.Bearer).Want(t, 200, string(key))
	send(hire(t, org, "Admin").Bearer).Want(t, 409)
	wantLocation(t, send(""), "/login")
}

func TestTheSecondClickOnSwitchSucceedsThoughItComesAsTheOtherMember(t *testing.T) {
	t.Parallel()
	s := testbed.Shared(t)
	a, b := s.Register(t, "UTC"), s.Register(t, "UTC")
	_, invitation := inviteAs(t, b.Admin, a.Email, "Admin")
	acceptWith(t, b.Admin, invitation, testbed.Password).Want(t, 200)
	click := func(token string) (switched string) {
		reply := s.Do(t, testbed.Request{
			Method: "POST", Path: "/settings/account", Body: "pageSecret=of+one+page&drawnFor=" + a.UserID + "&do=switch&item=" + b.ID,
			Header: http.Header{"Cookie": {"sluice_token=" + token}},
		})
		wantLocation(t, reply, "/settings/account")
		for _, cookie := range (&http.Response{Header: reply.Header}).Cookies() {
			if cookie.Name == "sluice_token" && cookie.HttpOnly && cookie.Path == "/" && cookie.MaxAge > 0 && cookie.SameSite == http.SameSiteLaxMode {
				return cookie.Value
			}
		}
		t.Fatalf("got the cookies %q", reply.Header["Set-Cookie"])
		return ""
	}
	first := click(a.Admin.Bearer)
	if second := click(first); second != first {
		t.Error("the second click got another token")
	}
}
