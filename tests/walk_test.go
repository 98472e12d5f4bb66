package tests

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/jackc/pgx/v5"

	"sluice/internal/testbed"
)

// who is a set of callers.
type who uint

const (
	noCredential who = 1 << iota
	orgKey
	deviceKey
	readKey
	userRole
	viewerRole
	managerRole
	adminRole
	superAdminRole
	// hiddenFromOtherRoles has them refused with 404 instead of 403.
	hiddenFromOtherRoles

	anyAdmin  = adminRole | superAdminRole
	anyRole   = userRole | viewerRole | managerRole | anyAdmin
	anySender = anyRole | orgKey | deviceKey
	anyReader = anyRole | readKey
	anyCaller = noCredential | anySender | readKey
)

// rule says that these callers get this status and leave this entry in the audit
// log, and that all others are refused and leave none.
type rule struct {
	// call is a method, a path and maybe a body. For its {things}, see walkTenant.make.
	call   string
	may    who
	status int
	action string
}

var (
	placeholder = regexp.MustCompile(`\{\w+\}`)
	opaqueID    = regexp.MustCompile(`^([0-9a-f-]{36})?$`)
	// pageSecret is all that differs between two drawings of a page.
	pageSecret = regexp.MustCompile(`name="pageSecret" value="\w+"`)
)

// routeOf drops all that two spellings of a route may differ in.
func routeOf(call string) string {
	words := strings.Fields(call)
	path, _, _ := strings.Cut(words[1], "?")
	return words[0] + " " + placeholder.ReplaceAllString(path, "{}")
}

func TestEveryRouteHoldsEveryCallerToItsRule(t *testing.T) {
	t.Parallel()
	w := newWalk(t)
	for _, gap := range ruleGaps(w.mounted()) {
		t.Error(gap)
	}
	w.checkDescriptions(t)
	for _, name := range tenantsIDs { // so that every list has something to leak
		w.strangers.thing(t, name, false)
	}
	for _, r := range slices.Concat(pageRules, apiRules) {
		for _, fault := range w.faults(t, r) {
			t.Errorf("%s\n%s", r.call, fault)
		}
	}
	for want, wrong := range map[string]rule{
		"Viewer: got 200":            {`GET /api/projects`, anyAdmin, 200, ""},
		`want "team.create"`:         {`GET /api/teams`, anyAdmin | managerRole, 200, "team.create"},
		"SuperAdmin: another tenant": {`GET /api/admin/organizations/{org}`, superAdminRole, 200, ""},
		"another tenant's data":      {`GET /api/admin/organizations`, anyAdmin, 200, ""},
	} {
		if got := strings.Join(w.faults(t, wrong), "\n"); !strings.Contains(got, want) {
			t.Errorf("the wrong rule %+v: got %q, want %q", wrong, got, want)
		}
	}
}

func TestRouteWithoutARuleWouldBeFound(t *testing.T) {
	t.Parallel()
	got := strings.Join(ruleGaps([]string{"GET /api/me", "PUT /api/me", "GET /secrets"}), "\n")
	for _, want := range []string{"PUT /api/me has no rule", "PUT /api/me is not in openapi.yaml", "GET /secrets has no rule", "GET /api/audit is not mounted"} {
		if !strings.Contains(got, want) || strings.Contains(got, "GET /api/me") {
			t.Errorf("got\n%s\nwant %q, and nothing of GET /api/me", got, want)
		}
	}
}

func describedRoutes() map[string]*openapi3.Operation {
	described := map[string]*openapi3.Operation{}
	for path, item := range testbed.OpenAPI().Paths.Map() {
		for method, operation := range item.Operations() {
			described[routeOf(method+" "+path)] = operation
		}
	}
	return described
}

func ruled(rules []rule, route string) bool {
	return slices.ContainsFunc(rules, func(r rule) bool { return routeOf(r.call) == route })
}

// ruleGaps lists where the server's routes, the rules and openapi.yaml differ.
func ruleGaps(mounted []string) (gaps []string) {
	described := describedRoutes()
	for _, route := range mounted {
		page := ruled(pageRules, route) && !strings.Contains(route, " /api/")
		if !page && !ruled(apiRules, route) {
			gaps = append(gaps, route+" has no rule in walk_rules_test.go")
		}
		if !page && described[route] == nil {
			gaps = append(gaps, route+" is not in openapi.yaml")
		}
	}
	named := slices.Collect(maps.Keys(described))
	for _, r := range slices.Concat(pageRules, apiRules) {
		named = append(named, routeOf(r.call))
	}
	for _, route := range slices.Compact(slices.Sorted(slices.Values(named))) {
		if !slices.Contains(mounted, route) {
			gaps = append(gaps, route+" is not mounted")
		}
	}
	return gaps
}

// mounted lists the routes of the server's own routers.
func (w *walk) mounted() (routes []string) {
	for _, m := range regexp.MustCompile(`msg=route method=(\S+) path="?([^\s"]+)`).FindAllStringSubmatch(w.server.Output(), -1) {
		routes = append(routes, routeOf(m[1]+" "+m[2]))
	}
	return routes
}

// checkDescriptions wants each operation's security and x-permission to admit
// just those whom some rule for it does.
func (w *walk) checkDescriptions(t *testing.T) {
	for route, operation := range describedRoutes() {
		var may who
		for _, r := range apiRules {
			if routeOf(r.call) == route {
				may |= r.may
			}
		}
		security := *cmp.Or(operation.Security, &testbed.OpenAPI().Security)
		needs, _ := operation.Extensions["x-permission"].([]any)
		for _, c := range w.callers {
			admitted := len(security) == 0 || slices.ContainsFunc(security, func(s openapi3.SecurityRequirement) bool {
				_, takes := s[c.scheme]
				return takes || len(s) == 0
			})
			if c.who&anyRole != 0 && len(needs) > 0 {
				admitted = admitted && slices.ContainsFunc(c.permissions, func(p string) bool { return slices.Contains(needs, any(p)) })
			}
			if admitted != (may&c.who != 0) {
				t.Errorf("%s: openapi.yaml and the rules disagree on %s", route, c.name)
			}
		}
	}
}

// faults tries a rule with every caller, and lists how the server departs from it.
func (w *walk) faults(t *testing.T, r rule) (faults []string) {
	// Earlier rules have changed or deleted the things that they named.
	maps.DeleteFunc(w.ours.latest, func(name, _ string) bool { return name != "{managedTeam}" })
	for _, c := range w.callers {
		for _, fault := range append(w.strangerFaults(t, r, c), w.ownFault(t, r, c)) {
			if fault != "" {
				faults = append(faults, c.name+": "+fault)
			}
		}
	}
	return faults
}

// ownFault makes the call with things of the caller's own organization.
func (w *walk) ownFault(t *testing.T, r rule, c *walkCaller) string {
	allowed := r.may&c.who != 0
	reply, entries := w.call(t, c, c.fill(t, r.call, allowed, nil))
	status, action := r.status, r.action
	switch {
	case allowed:
	case ruled(pageRules, routeOf(r.call)) && c.who&anyRole == 0:
		status, action = http.StatusSeeOther, ""
	case c.who == noCredential:
		status, action = http.StatusUnauthorized, ""
	case c.who&anyRole != 0 && r.may&hiddenFromOtherRoles != 0:
		status, action = http.StatusNotFound, ""
	default:
		status, action = http.StatusForbidden, ""
	}
	recorded := func(e walkEntry) bool {
		// On a route that is open to all, the body says who acts.
		return e.Action == action && e.Address == "127.0.0.1" && (e.Member == c.id || r.may == anyCaller || c.who&(orgKey|readKey) != 0 && e.ByKey)
	}
	switch {
	case reply.Status != status:
		return fmt.Sprintf("got %d %.300s, want %d", reply.Status, reply.Body, status)
	case action == "" && len(entries) > 0, action != "" && !slices.ContainsFunc(entries, recorded):
		return fmt.Sprintf("the audit log got %+v, want %q from the caller", entries, action)
	case slices.ContainsFunc(entries, func(e walkEntry) bool { return !opaqueID.MatchString(e.Entity) }):
		return fmt.Sprintf("the audit log got %+v, want only opaque ids", entries)
	// A SuperAdmin's log tells what they did to other organizations.
	case r.may != superAdminRole && (c.who != superAdminRole || !strings.Contains(r.call, "/audit")) && w.strangers.shownIn(reply):
		return fmt.Sprintf("got another tenant's data in %s", reply.Body)
	}
	if action == "auth.logout" && r.may != anyCaller {
		c.bearer = c.tenant.login(t, c.email).Field(t, "token")
	}
	return ""
}

// strangerFaults makes the call with each id in turn another tenant's, and wants
// the reply that an id gets which never existed: 404, unless the caller is refused.
func (w *walk) strangerFaults(t *testing.T, r rule, c *walkCaller) (faults []string) {
	const unknown = "6b1f0f0e-52f4-4c47-8f0b-3f6a1d7c9e21"
	for _, name := range placeholder.FindAllString(r.call, -1) {
		if !slices.Contains(tenantsIDs, name) {
			continue
		}
		foreign := w.strangers.thing(t, name, false)
		call := c.fill(t, r.call, false, map[string]string{name: foreign})
		got, entries := w.call(t, c, call)
		want, _ := w.call(t, c, strings.ReplaceAll(call, foreign, unknown))
		if got.Status != want.Status || strings.ReplaceAll(string(got.Body), foreign, unknown) != string(want.Body) || len(entries) > 0 ||
			got.Status != http.StatusNotFound && (r.may&c.who != 0 || got.Status < http.StatusMultipleChoices) {
			faults = append(faults, fmt.Sprintf("another tenant's %s got %d %.300s and the entries %+v; an unknown one got %d %.300s; want the same 404",
				name, got.Status, got.Body, entries, want.Status, want.Body))
		}
	}
	return faults
}

type walkEntry struct {
	Action, Member, Entity, Address string
	ByKey                           bool
}

// call returns the reply, and what was added meanwhile to any organization's audit
// log, but for the ends of jobs. A page gets the credential as a cookie.
func (w *walk) call(t *testing.T, c *walkCaller, call string) (testbed.Reply, []walkEntry) {
	words := append(strings.SplitN(call, " ", 3), "")
	client, request := w.server.As(c.bearer), testbed.Request{Method: words[0], Path: words[1], Body: words[2]}
	if !strings.HasPrefix(request.Path, "/api/") && !strings.HasPrefix(request.Path, "/v1/") {
		client, request.Header = w.server.Client, http.Header{"Cookie": {"sluice_token=" + c.bearer}}
		if request.Method == "POST" {
			request.Body += "&drawnFor=" + c.id
		}
	}
	before := time.Now()
	reply := client.Do(t, request)
	reply.Body = pageSecret.ReplaceAll(reply.Body, nil)
	rows, _ := w.postgres.Query(t.Context(), `
		SELECT action, coalesce(l.member_id::text, ''), entity_id, coalesce(host(address), ''), key_id IS NOT NULL
		FROM audit_log l LEFT JOIN audit_details USING (org, at, id)
		WHERE at >= $1 AND action NOT LIKE '%.complete'`, before) // rows carries the error
	entries, err := pgx.CollectRows(rows, pgx.RowToStructByPos[walkEntry])
	testbed.Must(t, err)
	return reply, entries
}
