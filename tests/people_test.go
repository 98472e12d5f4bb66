package tests

import (
	"crypto/rand"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"sluice/internal/testbed"
)

// colleague is a member with a login.
type colleague struct {
	testbed.Client
	id, email, path, refreshToken string
}

// freshEmail has no account yet, though accounts are shared by all tests.
func freshEmail() string { return strings.ToLower(rand.Text()[:12]) + "@example.com" }

func inviteAs(t *testing.T, by testbed.Client, email, role string) (id, token string) {
	t.Helper()
	r := by.Post(t, "/api/users", `{"email": %q, "name": %[1]q, "role": %q}`, email, role).Want(t, 201, `"status":"invited"`)
	return r.Field(t, "id"), r.Field(t, "inviteToken")
}

func acceptWith(t *testing.T, c testbed.Client, token, password string) testbed.Reply {
	t.Helper()
	return c.As("").Post(t, "/api/auth/accept", `{"inviteToken": %q, "password": %q}`, token, password)
}

func logInTo(t *testing.T, org *testbed.Org, email, password string) testbed.Reply {
	t.Helper()
	return org.Admin.As("").Post(t, "/api/auth/login", `{"email": %q, "password": %q, "organizationId": %q}`, email, password, org.ID)
}

func hire(t *testing.T, org *testbed.Org, role string) colleague {
	t.Helper()
	email := freshEmail()
	id, token := inviteAs(t, org.Admin, email, role)
	r := acceptWith(t, org.Admin, token, testbed.Password).Want(t, 200, id, org.ID)
	return colleague{org.Admin.As(r.Field(t, "token")), id, email, "/api/users/" + id, r.Field(t, "refreshToken")}
}

// enrollDevice registers a device for a name, who becomes a member if need be.
func enrollDevice(t *testing.T, org *testbed.Org, name, fingerprint string) (userID, deviceID string, key testbed.Client) {
	t.Helper()
	r := org.Agent.Post(t, "/api/devices/register", `{"name": "pc", "userId": %q, "fingerprint": %q}`, name, fingerprint).Want(t, 201)
	return r.Field(t, "userId"), r.Field(t, "deviceId"), org.Agent.As(r.Field(t, "apiKey"))
}

func whoIs(t *testing.T, org *testbed.Org, name string) string {
	t.Helper()
	id, _, _ := enrollDevice(t, org, name, "")
	return id
}

func sendSeconds(t *testing.T, c testbed.Client, name string, seconds int) testbed.Reply {
	t.Helper()
	return c.Post(t, batch, `{"userId": %q, "timestamp": %q, "duration": %d}`, name, at(seconds), seconds)
}

// awaitSeconds waits for the activeSeconds that a read of the test's day totals.
func awaitSeconds(t *testing.T, c testbed.Client, path string, want float64) {
	t.Helper()
	if !strings.Contains(path, "?") {
		path += "?"
	}
	testbed.Eventually(t, func() string {
		r := c.Get(t, path+"&from="+day+"&to="+day).Want(t, 200)
		got := testbed.Decode[struct {
			Totals struct{ ActiveSeconds float64 }
		}](t, r).Totals.ActiveSeconds
		return testbed.Unless(got == want, "%s: got %v active seconds, want %v", path, got, want)
	})
}

// wantListed pages through a list two at a time, and wants these ids in any order.
func wantListed(t *testing.T, c testbed.Client, path string, want ...string) {
	t.Helper()
	if !strings.Contains(path, "?") {
		path += "?"
	}
	var got []string
	cursor := ""
	for {
		page := testbed.Decode[struct {
			Items      []struct{ ID string }
			NextCursor string
		}](t, c.Get(t, path+"&limit=2&cursor="+cursor).Want(t, 200))
		for _, item := range page.Items {
			got = append(got, item.ID)
		}
		cursor = page.NextCursor
		if cursor == "" || len(got) > len(want) {
			break
		}
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Fatalf("%s: got %v, want %v", path, got, want)
	}
}

// atOnce makes calls concurrently, and counts those that succeed.
func atOnce(t *testing.T, calls ...func() (testbed.Reply, error)) (succeeded int) {
	t.Helper()
	replies, errs := make([]testbed.Reply, len(calls)), make([]error, len(calls))
	var running sync.WaitGroup
	for i, call := range calls {
		running.Go(func() { replies[i], errs[i] = call() })
	}
	running.Wait()
	for i, r := range replies {
		if errs[i] != nil || r.Status >= 500 {
			t.Fatalf("call %d: %v %d %s", i, errs[i], r.Status, r.Body)
		}
		if r.Status < 300 {
			succeeded++
		}
	}
	return succeeded
}

func later(c testbed.Client, method, path, body string) func() (testbed.Reply, error) {
	return func() (testbed.Reply, error) { return c.Try(testbed.Request{Method: method, Path: path, Body: body}) }
}

func TestInvitationWorksOnceAndKeepsHistory(t *testing.T) {
	t.Parallel()
	org, email := testbed.Shared(t).Register(t, "UTC"), freshEmail()
	sendSeconds(t, org.Agent, email, 7).Want(t, 202)
	id, first := inviteAs(t, org.Admin, strings.ToUpper(email), "user")
	again, token := inviteAs(t, org.Admin, email, "VIEWER")
	if known := whoIs(t, org, email); id != known || again != known {
		t.Fatalf("invited %s and %s, want the member %s whom the event made", id, again, known)
	}
	logInTo(t, org, email, testbed.Password).Want(t, 401)
	org.Admin.As(token).Get(t, "/api/me").Want(t, 401)
	acceptWith(t, org.Admin, first, testbed.Password).Want(t, 401, "invalid_invite_token")
	acceptWith(t, org.Admin, token, "short").Want(t, 400, "at least 8")

	accept := later(org.Admin.As(""), "POST", "/api/auth/accept", fmt.Sprintf(`{"inviteToken": %q, "password": %q}`, token, testbed.Password))
	if n := atOnce(t, accept, accept, accept); n != 1 {
		t.Fatalf("the token worked %d times, want once", n)
	}
	me := org.Admin.As(logInTo(t, org, email, testbed.Password).Want(t, 200, id).Field(t, "token"))
	me.Get(t, "/api/users/"+id).Want(t, 200, `"role":"Viewer"`, `"status":"active"`, `"hasLogin":true`, `"inviteExpiresAt":null`)
	awaitSeconds(t, me, "/api/analytics/user/"+id, 7)
	org.Admin.Post(t, "/api/users", `{"email": %q}`, email).Want(t, 409, "already_member")
}

func TestAddressesGainNothingInAnotherOrganization(t *testing.T) {
	t.Parallel()
	const guess = "not the account's password"
	ours, theirs := testbed.Shared(t).Register(t, "UTC"), testbed.Shared(t).Register(t, "UTC")

	id, token := inviteAs(t, ours.Admin, theirs.Email, "User")
	acceptWith(t, ours.Admin, token, guess).Want(t, 401, "account_exists")
	logInTo(t, theirs, theirs.Email, guess).Want(t, 401)
	logInTo(t, ours, theirs.Email, testbed.Password).Want(t, 401, "not_a_member")
	acceptWith(t, ours.Admin, token, testbed.Password).Want(t, 200, id, ours.ID)

	// Their account is now a member here, whose address we can edit, alias and merge.
	mine, alias := freshEmail(), freshEmail()
	ours.Admin.Call(t, "PATCH", "/api/users/"+id, `{"email": %q}`, mine).Want(t, 200)
	ours.Admin.Post(t, "/api/users/"+id+"/aliases", `{"name": %q}`, alias).Want(t, 201)
	for _, email := range []string{mine, alias} {
		ours.Admin.Post(t, "/api/users", `{"email": %q}`, email).Want(t, 409, "already_member")
		logInTo(t, theirs, email, testbed.Password).Want(t, 401, "invalid_login")
	}
	ours.Admin.Call(t, "DELETE", "/api/users/"+id+"/aliases?name="+theirs.Email, "").Want(t, 204)
	twin, token := inviteAs(t, ours.Admin, theirs.Email, "Admin")
	acceptWith(t, ours.Admin, token, testbed.Password).Want(t, 409, "already_member")
	for _, former := range []string{id, twin} {
		ours.Admin.Post(t, "/api/users/"+ours.UserID+"/merge", `{"userId": %q}`, former).Want(t, 200)
	}
	ours.Admin.Call(t, "PATCH", "/api/users/"+ours.UserID, `{"email": %q}`, theirs.Email).Want(t, 200)
	logInTo(t, theirs, ours.Email, testbed.Password).Want(t, 401, "not_a_member")
	logInTo(t, ours, ours.Email, testbed.Password).Want(t, 200, ours.UserID)
	logInTo(t, theirs, theirs.Email, testbed.Password).Want(t, 200, theirs.UserID)
	theirs.Admin.Get(t, "/api/users/"+theirs.UserID).Want(t, 200, `"aliases":["`+theirs.Email+`"]`, `"role":"Admin"`)

	// Making the account for an address first does not answer their invitation to it.
	early := hire(t, ours, "User")
	inviteAs(t, theirs.Admin, early.email, "Admin")
	logInTo(t, theirs, early.email, testbed.Password).Want(t, 401, "not_a_member")

	ours.Admin.Post(t, "/api/users/"+ours.UserID+"/merge", `{"userId": %q}`, theirs.UserID).Want(t, 404)
	ours.Admin.Post(t, "/api/users/"+theirs.UserID+"/merge", `{"userId": %q}`, early.id).Want(t, 404)
	ours.Admin.Post(t, early.path+"/aliases", `{"name": %q}`, theirs.UserID).Want(t, 201)
	if got := whoIs(t, theirs, theirs.UserID); got != theirs.UserID {
		t.Errorf("our alias made their id name %s", got)
	}
}

func TestNewEmailOrDeactivationWithdrawsAnInvitation(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	for body, want := range map[string]int{
		`{"email": "` + freshEmail() + `"}`:    401,
		`{"status": "deactivated"}`:            401,
		`{"name": "Grace", "role": "Manager"}`: 200,
	} {
		id, token := inviteAs(t, org.Admin, freshEmail(), "User")
		org.Admin.Call(t, "PATCH", "/api/users/"+id, body).Want(t, 200)
		status := map[int]string{200: `"status":"invited"`, 401: `"status":"active"`}[want]
		org.Admin.Call(t, "PATCH", "/api/users/"+id, `{"status": "active"}`).Want(t, 200, `"hasLogin":false`, status)
		acceptWith(t, org.Admin, token, testbed.Password).Want(t, want)
	}
}

func TestAliasesNameOneMember(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	id, _, device := enrollDevice(t, org, ada, "")
	path, other := "/api/users/"+id, whoIs(t, org, "bob")
	sendSeconds(t, device, `corp\ada`, 1).Want(t, 422)
	for range 2 {
		org.Admin.Post(t, path+"/aliases", `{"name": " CORP\\Ada "}`).Want(t, 201, `"aliases":["ada@example.com","corp\\ada"]`)
	}
	sendSeconds(t, device, `Corp\ADA`, 1).Want(t, 202, `"accepted":1`)
	org.Admin.Call(t, "PATCH", path, `{"email": "Lovelace@example.com"}`).Want(t, 200, `"email":"Lovelace@example.com"`)
	for _, name := range []string{ada, `corp\ada`, "lovelace@example.com"} {
		if got := whoIs(t, org, name); got != id {
			t.Errorf("%s: got member %s, want %s", name, got, id)
		}
	}
	org.Admin.Post(t, path+"/aliases", `{"name": "BOB"}`).Want(t, 409, "alias_taken", other, "merge")
	org.Admin.Post(t, path+"/aliases", `{"name": %q}`, other).Want(t, 409, "alias_taken")
	org.Admin.Call(t, "PATCH", "/api/users/"+other, `{"email": %q}`, ada).Want(t, 409, "alias_taken", id, "merge")

	remove := func(name string) testbed.Reply {
		return org.Admin.Call(t, "DELETE", path+"/aliases?name="+url.QueryEscape(name), "")
	}
	remove("lovelace@example.com").Want(t, 409, "alias_is_email")
	remove("bob").Want(t, 404)
	remove(`CORP\ada`).Want(t, 204)
	if whoIs(t, org, `corp\ada`) == id {
		t.Error("a removed alias still names the member")
	}
	for i := range 98 {
		org.Admin.Post(t, path+"/aliases", `{"name": "login%d"}`, i).Want(t, 201)
	}
	org.Admin.Post(t, path+"/aliases", `{"name": "one more"}`).Want(t, 409, "the limit is 100")
}

func TestUsersAreListedAndChecked(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	var twins []string
	for _, name := range []string{`corp\a`, "b_%@example.com", "c"} {
		twins = append(twins, whoIs(t, org, name))
		org.Admin.Call(t, "PATCH", "/api/users/"+twins[len(twins)-1], `{"name": "Émile O'Hara"}`).Want(t, 200)
	}
	r := org.Admin.Post(t, "/api/users", `{"email": "zoe@example.com"}`).Want(t, 201, `"name":"zoe@example.com"`, `"role":"User"`)
	zoe := r.Field(t, "id")
	org.Admin.Call(t, "DELETE", "/api/users/"+twins[2], "").Want(t, 204)
	for query, want := range map[string][]string{
		"":                                   {org.UserID, zoe, twins[0], twins[1], twins[2]},
		"q=" + url.QueryEscape("éMILE"):      twins,
		"q=" + url.QueryEscape(`CORP\`):      {twins[0]},
		"q=%25":                              {twins[1]},
		"status=Invited":                     {zoe},
		"status=deactivated":                 {twins[2]},
		"role=ADMIN":                         {org.UserID},
		"q=zoe&role=" + r.Field(t, "roleId"): {zoe},
	} {
		wantListed(t, org.Admin.Oddly(), "/api/users?"+query, slices.Clone(want)...)
	}
	for _, query := range []string{"status=gone", "cursor=x", "q=%00", "role=%ff", "limit=0"} {
		org.Admin.Get(t, "/api/users?"+query).Want(t, 400, "invalid_parameter", strings.Split(query, "=")[0])
	}
	for body, field := range map[string]string{
		`{"email": "nobody"}`: "email", `{"name": " "}`: "name", `{"name": "a\u0000"}`: "name",
		`{"role": "Boss"}`: "role", `{"role": 50}`: "role", `{"status": "invited"}`: "status",
	} {
		org.Admin.Call(t, "PATCH", "/api/users/"+zoe, body).Want(t, 400, `"detail":"`+field)
	}
	org.Admin.Post(t, "/api/users", `{"email": "yan@example.com", "role": "Boss"}`).Want(t, 400)
	wantListed(t, org.Admin, "/api/users?q=yan@")
	org.Admin.Get(t, "/api/users/nonsense").Want(t, 404)
	org.Agent.Get(t, "/api/users/"+zoe).Want(t, 403)
}

func TestMergeMovesWhatTheFormerHad(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	kept, keptDevice, _ := enrollDevice(t, org, `corp\ada`, "same")
	former, path := hire(t, org, "Manager"), "/api/users/"+kept
	_, _, twinKey := enrollDevice(t, org, former.email, "same")
	_, movedDevice, movedKey := enrollDevice(t, org, former.email, "other")
	both, one := newTeam(t, org, "Both", kept, former.id), newTeam(t, org, "One", former.id)

	org.Admin.Post(t, path+"/merge", `{"userId": %q}`, strings.ToUpper(kept)).Want(t, 400)
	org.Admin.Post(t, path+"/merge", `{"userId": %q}`, former.id).
		Want(t, 200, `"id":"`+kept, `"email":"`+former.email, `"role":"Manager"`, `"hasLogin":true`)
	org.Admin.Get(t, former.path).Want(t, 404)
	former.Get(t, "/api/me").Want(t, 401)
	me := org.Admin.As(logInTo(t, org, former.email, testbed.Password).Want(t, 200, kept).Field(t, "token"))
	wantListed(t, me, "/api/teams", both, one)

	sendSeconds(t, twinKey, "", 1).Want(t, 202)
	sendSeconds(t, movedKey, former.id, 2).Want(t, 202)
	sendSeconds(t, org.Agent, former.id, 4).Want(t, 202)
	sendSeconds(t, org.Agent, former.email, 8).Want(t, 202)
	awaitSeconds(t, me, "/api/analytics/user/"+kept, 15)
	for fingerprint, want := range map[string]string{"same": keptDevice, "other": movedDevice} {
		if _, got, _ := enrollDevice(t, org, former.email, fingerprint); got != want {
			t.Errorf("fingerprint %s: got device %s, want %s", fingerprint, got, want)
		}
	}
	wantListed(t, org.Admin, "/api/users", org.UserID, kept)
}

func TestMergeNeitherPromotesNorRevives(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	merge := func(kept, former string) testbed.Reply {
		return org.Admin.Post(t, "/api/users/"+kept+"/merge", `{"userId": %q}`, former).Want(t, 200)
	}
	plain, second := hire(t, org, "User"), hire(t, org, "Admin")
	invited, token := inviteAs(t, org.Admin, freshEmail(), "Admin")
	merge(invited, plain.id).Want(t, 200, `"role":"User"`, `"status":"active"`)
	acceptWith(t, org.Admin, token, testbed.Password).Want(t, 401)
	merge(invited, second.id).Want(t, 200, `"role":"User"`)
	logInTo(t, org, second.email, testbed.Password).Want(t, 401, "not_a_member")

	gone := hire(t, org, "Admin")
	_, _, key := enrollDevice(t, org, gone.email, "")
	_, theirs := inviteAs(t, gone.Client, freshEmail(), "Admin")
	org.Admin.Call(t, "DELETE", gone.path, "").Want(t, 204)
	invited, token = inviteAs(t, org.Admin, freshEmail(), "User")
	merge(invited, gone.id).Want(t, 200, `"hasLogin":false`, `"role":"User"`)
	logInTo(t, org, gone.email, testbed.Password).Want(t, 401)
	sendSeconds(t, key, "", 1).Want(t, 401)
	acceptWith(t, org.Admin, token, testbed.Password).Want(t, 200, invited)
	org.Admin.Call(t, "PATCH", "/api/users/"+invited, `{"role": "Admin"}`).Want(t, 200)
	acceptWith(t, org.Admin, theirs, testbed.Password).Want(t, 401)
}

func TestLastAdminStays(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	self := "/api/users/" + org.UserID
	// None of these can sign in.
	invited, _ := inviteAs(t, org.Admin, freshEmail(), "Admin")
	org.Admin.Call(t, "PATCH", "/api/users/"+whoIs(t, org, ada), `{"role": "Admin"}`).Want(t, 200)
	other := hire(t, org, "Admin")
	org.Admin.Call(t, "DELETE", other.path, "").Want(t, 204)
	org.Admin.Call(t, "PATCH", self, `{"role": "User"}`).Want(t, 409, "last_admin")
	org.Admin.Call(t, "DELETE", self, "").Want(t, 409, "last_admin")
	org.Admin.Post(t, "/api/users/"+invited+"/merge", `{"userId": %q}`, org.UserID).Want(t, 409, "last_admin")
	org.Admin.Call(t, "PATCH", self, `{"name": "Still here", "role": "admin"}`).Want(t, 200)

	org.Admin.Call(t, "PATCH", other.path, `{"status": "active"}`).Want(t, 200)
	other.Client = other.As(logInTo(t, org, other.email, testbed.Password).Want(t, 200).Field(t, "token"))
	const demote, promote = `{"role": "User"}`, `{"role": "Admin"}`
	for round := range 20 {
		// Each demotes themselves, or in odd rounds the other.
		first, second := self, other.path
		if round%2 == 1 {
			first, second = second, first
		}
		if n := atOnce(t, later(org.Admin, "PATCH", first, demote), later(other.Client, "PATCH", second, demote)); n != 1 {
			t.Fatalf("round %d: %d of two Admins were demoted, want 1", round, n)
		}
		if org.Admin.Call(t, "PATCH", other.path, promote).Status != 200 {
			other.Call(t, "PATCH", self, promote).Want(t, 200)
		}
	}
	if n := atOnce(t, later(org.Admin, "DELETE", self, ""), later(other.Client, "POST", self+"/merge", `{"userId": "`+other.id+`"}`)); n != 1 {
		t.Fatalf("%d of two Admins left, want 1", n)
	}
}

// withinFiveSeconds waits for a call to get a status, and holds it to the promised time.
func withinFiveSeconds(t *testing.T, status int, call func() testbed.Reply) {
	t.Helper()
	start := time.Now()
	testbed.Eventually(t, func() string {
		r := call()
		return testbed.Unless(r.Status == status, "got %d %s, want %d", r.Status, r.Body, status)
	})
	if took := time.Since(start); took > 5*time.Second {
		t.Errorf("the change took %s to apply", took)
	}
}
