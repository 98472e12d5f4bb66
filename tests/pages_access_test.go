package tests

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"sluice/internal/testbed"
)

// workNow sends a minute of a user's that has just passed.
func workNow(t *testing.T, org *testbed.Org, user string) {
	t.Helper()
	window := spent(user, "claude.ai", 1, 0)
	window.Timestamp = time.Now().Add(-2 * time.Minute)
	org.Agent.Send(t, window)
}

func proxyTo(t *testing.T, server string) *httputil.ReverseProxy {
	target, err := url.Parse(server)
	testbed.Must(t, err)
	return httputil.NewSingleHostReverseProxy(target)
}

// forgiveRefusals forgets what Chromium logs of a refresh that was refused.
func (c clerk) forgiveRefusals() {
	for _, fault := range c.TakeFaults() {
		if !strings.Contains(fault, "the server responded with a status of") {
			c.t.Errorf("in the browser: %s", fault)
		}
	}
}

func TestAnOpenPageStopsShowingWhatItsVisitorMayNoLongerSee(t *testing.T) {
	t.Parallel()
	s := testbed.Shared(t)
	type world struct {
		org       *testbed.Org
		manager   colleague
		team, ann string
	}
	demote := func(t *testing.T, w world) {
		w.org.Admin.Call(t, "PATCH", w.manager.path, `{"role": "User"}`).Want(t, 200)
	}
	for name, tc := range map[string]struct {
		path   string
		change func(*testing.T, world)
		then   string
	}{
		"demoted, at a colleague": {"/people/ANN", demote, "That did not work"},
		"demoted, at the list":    {"/people", demote, "My activity"},
		"out of the team": {"/people", func(t *testing.T, w world) {
			w.org.Admin.Call(t, "DELETE", teamPlace(w.team, w.manager.id), "").Want(t, 204)
		}, "No active people"},
		"team deleted": {"/people?teamId=TEAM", func(t *testing.T, w world) {
			w.org.Admin.Call(t, "DELETE", "/api/teams/"+w.team, "").Want(t, 204)
		}, "That did not work"},
		"deactivated": {"/people", func(t *testing.T, w world) {
			w.org.Admin.Call(t, "DELETE", w.manager.path, "")
		}, "Sign in"},
		"suspended": {"/people", func(t *testing.T, w world) {
			s.Operator(t).Admin.Call(t, "PATCH", standingPath(w.org), `{"status": "suspended"}`).Want(t, 200)
		}, "Sign in"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := world{org: s.Register(t, "UTC")}
			w.manager, w.ann = hire(t, w.org, "Manager"), whoIs(t, w.org, "archer")
			w.team = newTeam(t, w.org, "Skunkworks", w.manager.id, w.ann)
			workNow(t, w.org, w.ann)
			c := newClerk(t, s.URL)
			c.SignIn(w.manager.email, testbed.Password)
			c.Open(strings.NewReplacer("ANN", w.ann, "TEAM", w.team).Replace(tc.path))
			c.Await("main", "archer", "1 min")

			tc.change(t, w)
			c.Await("body", tc.then)
			if page := c.Eval("document.documentElement.outerHTML"); strings.Contains(page, "archer") || strings.Contains(page, "Skunkworks") {
				t.Errorf("the page still names the colleague or the team:\n%s", page)
			}
			c.forgiveRefusals()
		})
	}
}

func TestAnOutageLeavesAPageAndItsOpenMenuAsTheyAre(t *testing.T) {
	t.Parallel()
	s := testbed.Shared(t)
	var down atomic.Bool
	sluice := proxyTo(t, s.URL)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if down.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		sluice.ServeHTTP(w, r)
	}))
	t.Cleanup(proxy.Close)
	org, c := s.Register(t, "UTC"), newClerk(t, proxy.URL)
	c.SignIn(org.Email, testbed.Password)
	c.Click("#range summary")
	c.Fill(`#range [name="from"]`, day)
	down.Store(true)
	c.Await(".offline main", "Not updating", "Send your first event")
	workNow(t, org, "ann")
	down.Store(false)
	c.Await("body:not(.offline) main", "1 min")
	c.wantValue(`#range[open] [name="from"]`, day)
	c.forgiveRefusals()
}

func TestAPageKeptForTheBackButtonIsLoadedAnew(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	colleague := hire(t, org, "Admin")
	c.visit("Members")
	c.Await("main", colleague.email)
	colleague.Call(t, "PATCH", "/api/users/"+org.UserID, `{"role": "User"}`).Want(t, 200)
	// Whether a browser keeps a page is its own choice, so the test sends the event that says it did.
	c.Eval(`setTimeout(() => dispatchEvent(new PageTransitionEvent("pageshow", {persisted: true})))`)
	c.Await("main", "Forbidden")
}
