package tests

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/audit"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// wantTrail wants an entity's actions in the audit log, oldest first.
func wantTrail(t *testing.T, org *testbed.Org, entityID string, want ...string) {
	t.Helper()
	var got []string
	for _, e := range slices.Backward(testbed.Decode[paging.List[audit.Entry]](t, org.Admin.Get(t, "/api/audit?limit=1000").Want(t, 200)).Items) {
		if e.EntityID == entityID && e.Action != "organization.create" {
			got = append(got, e.Action)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("audited for %q: got %q, want %q", entityID, got, want)
	}
}

// awaitText waits until a path's reply has the text.
func awaitText(t *testing.T, c testbed.Client, path, text string) {
	t.Helper()
	testbed.Eventually(t, func() string {
		r := c.Get(t, path)
		return testbed.Unless(strings.Contains(string(r.Body), text), "%s: got %s, want %s", path, r.Body, text)
	})
}

func issueKey(t *testing.T, org *testbed.Org, scope, project string) (id string, key testbed.Client) {
	t.Helper()
	r := org.Admin.Oddly().Post(t, "/api/keys", `{"name": "ci", "scope": %q, "projectId": %q}`, scope, project).Want(t, 201)
	return r.Field(t, "id"), org.Admin.As(r.Field(t, "apiKey"))
}

func TestOrganizationSettingsApplyAndAreChecked(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	const path = "/api/organization"
	org.Admin.Get(t, path).Want(t, 200, org.ID, `"status":"active"`, `"storeWindowTitles":true`, `"planName":"Unlimited"`, `"planEndsAt":null`)
	for body, want := range map[string]string{
		`{"name": " "}`: "name is required", `{"timezone": "Mars/Olympus"}`: "Mars/Olympus", `{"timezone": ""}`: "timezone is required",
		`{"retentionDays": 0}`: "from 1 to 36500", `{"storeWindowTitles": "no"}`: "storeWindowTitles must be true or false",
	} {
		org.Admin.Call(t, "PATCH", path, body).Want(t, 400, want)
	}
	user := hire(t, org, "User")
	user.Get(t, path).Want(t, 200)
	user.Call(t, "PATCH", path, `{"name": "Mine"}`).Want(t, 403)
	org.Agent.Get(t, path).Want(t, 403)

	// 09:00 UTC is the day before in Honolulu.
	org.Agent.Send(t, activity(0))
	figures := ledger.Figures{Events: 1, Active: 30 * second, ActiveUsers: 1}
	org.SettleDay(t, day, figures)
	const change = `{"name": "Acme", "timezone": "Pacific/Honolulu", "status": "suspended"}`
	for range 2 {
		org.Admin.Call(t, "PATCH", path, change).Want(t, 200, `"name":"Acme"`, `"status":"active"`)
	}
	org.SettleDay(t, nine.AddDate(0, 0, -1).Format(time.DateOnly), figures)

	org.Admin.Call(t, "PATCH", path, `{"retentionDays": 7, "confirm": true}`).Want(t, 200, `"effectiveRetentionDays":7`, "Honolulu")
	org.Agent.Do(t, testbed.Batch(activity(1))).Want(t, 422, "too_old")
	wantTrail(t, org, org.ID, "organization.update", "organization.update")
}

func TestSameEventInTwoProjectsIsTwoEvents(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	project := org.Admin.Post(t, "/api/projects", `{"name": "Lab"}`).Want(t, 201).Field(t, "id")
	_, lab := issueKey(t, org, "ingest", project)
	_, reader := issueKey(t, org, "read", project)
	for range 2 {
		org.Agent.Send(t, activity(0))
		lab.Send(t, activity(0))
	}
	awaitPassAt(t, org) // so that the copies have had their chance to count
	org.SettleDay(t, day, ledger.Figures{Events: 2, Active: 60 * second, ActiveUsers: 1})
	awaitSeconds(t, org.Admin, "/api/admindashboard?projectId="+project, 30)
	awaitSeconds(t, reader, "/api/admindashboard", 30)
}

func TestProjectsHaveSettingsThatCanOnlyBeStricter(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	org, other := server.Register(t, "UTC"), server.Register(t, "UTC")
	first := testbed.Decode[paging.List[tenant.Project]](t, org.Admin.Get(t, "/api/projects").Want(t, 200, `"isDefault":true`)).Items[0].ID
	quiet := org.Admin.Post(t, "/api/projects", `{"name": "Quiet", "storeWindowTitles": false}`).Want(t, 201).Field(t, "id")
	third := org.Admin.Post(t, "/api/projects", `{"name": "Third"}`).Want(t, 201).Field(t, "id")
	path := "/api/projects/" + quiet
	wantListed(t, org.Admin, "/api/projects", first, quiet, third)
	org.Admin.Get(t, "/api/projects?cursor=x").Want(t, 400, "cursor")
	org.Admin.Post(t, "/api/projects", `{}`).Want(t, 400, "name is required")
	org.Admin.Post(t, "/api/projects", `{"name": "QUIET"}`).Want(t, 409, "name_taken")
	org.Admin.Call(t, "PATCH", path, `{"name": "third"}`).Want(t, 409, "third")
	other.Admin.Get(t, path).Want(t, 404)
	other.Admin.Call(t, "PATCH", path, `{"name": "Ours"}`).Want(t, 404)

	_, key := issueKey(t, org, "ingest", quiet)
	send := func(c testbed.Client, title string) {
		c.Send(t, ledger.Event{ID: org.ID + title, UserID: ada, Timestamp: nine, WindowTitle: title})
	}
	send(org.Agent, "a")
	send(key, "b")
	org.Admin.Call(t, "PATCH", path, `{"storeWindowTitles": true}`).Want(t, 200, `"name":"Quiet"`, `"effectiveStoreWindowTitles":true`)
	send(key, "c")
	org.Admin.Call(t, "PATCH", "/api/organization", `{"storeWindowTitles": false}`).Want(t, 200)
	org.Admin.Get(t, path).Want(t, 200, `"storeWindowTitles":true`, `"effectiveStoreWindowTitles":false`)
	send(key, "d")
	org.SettleDay(t, day, ledger.Figures{Events: 4, ActiveUsers: 1})
	got := server.SQL(t, fmt.Sprintf("SELECT DISTINCT window_title FROM events WHERE window_title != '' AND startsWith(id, '%s') ORDER BY 1", org.ID))
	if got != "a\nc" {
		t.Errorf("got titles %q, want a and c", got)
	}
	wantTrail(t, org, quiet, "project.create", "project.update")
}

func TestKeysAreShownOnceListedAndRevoked(t *testing.T) {
	t.Parallel()
	org, other := testbed.Shared(t).Register(t, "UTC"), testbed.Shared(t).Register(t, "UTC")
	id, key := issueKey(t, org, "INGEST", "")
	readID, reader := issueKey(t, org, "read", "")
	_, _, device := enrollDevice(t, org, ada, "")
	list := func(query string) []tenant.KeyInfo {
		r := org.Admin.Get(t, "/api/keys"+query).Want(t, 200)
		if strings.Contains(string(r.Body), key.Bearer) {
			t.Fatal("the list holds a key")
		}
		return testbed.Decode[paging.List[tenant.KeyInfo]](t, r).Items
	}
	keys := list("")
	if k := keys[1]; k.ID != id || k.Scope != "ingest" || len(k.Prefix) != 12 || !strings.HasPrefix(key.Bearer, k.Prefix) || k.LastUsedAt != nil {
		t.Errorf("got %+v", k)
	}
	wantListed(t, org.Admin, "/api/keys", keys[0].ID, id, readID)
	wantListed(t, org.Admin, "/api/keys?scope=read&projectId="+keys[0].ProjectID, readID)
	org.Admin.Get(t, "/api/keys?scope=all").Want(t, 400, "all")
	org.Admin.Post(t, "/api/keys", `{"name": "x", "scope": "device"}`).Want(t, 400, "devices/register")
	other.Admin.Post(t, "/api/keys", `{"name": "x", "scope": "read", "projectId": %q}`, keys[0].ProjectID).Want(t, 404)
	other.Admin.Call(t, "DELETE", "/api/keys/"+id, "").Want(t, 404)
	org.Admin.Call(t, "DELETE", "/api/keys/nonsense", "").Want(t, 404)

	key.Send(t, activity(0))
	reader.Do(t, testbed.Batch(activity(0))).Want(t, 403)
	testbed.Eventually(t, func() string { return testbed.Unless(list("")[1].LastUsedAt != nil, "the key has no lastUsedAt") })
	for range 2 {
		org.Admin.Call(t, "DELETE", "/api/keys/"+id, "").Want(t, 204)
	}
	key.Do(t, testbed.Batch(activity(0))).Want(t, 401)
	if list("")[1].RevokedAt == nil {
		t.Error("the key has no revokedAt")
	}
	wantTrail(t, org, id, "key.create", "key.revoke")

	deviceKey := list("?scope=device")[0]
	org.Admin.Call(t, "DELETE", "/api/keys/"+deviceKey.ID, "").Want(t, 204)
	device.Do(t, testbed.Batch(activity(0))).Want(t, 401)
	org.Admin.Get(t, "/api/devices/"+*deviceKey.DeviceID).Want(t, 200, `"status":"revoked"`)
}

func TestNobodyMakesAKeyThatOutdoesThem(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	role := newRole(t, org, "Keys", tenant.ManageKeys)
	keeper := hire(t, org, "Keys")
	keeper.Post(t, "/api/keys", `{"name": "x", "scope": "read"}`).Want(t, 403, tenant.ReadEveryone)
	org.Admin.Call(t, "PATCH", "/api/roles/"+role, `{"permissions": ["manage.keys", "read.everyone"]}`).Want(t, 200)
	keeper.Post(t, "/api/keys", `{"name": "x", "scope": "read"}`).Want(t, 201)
	keeper.Post(t, "/api/keys", `{"name": "x", "scope": "ingest"}`).Want(t, 403, tenant.ManagePeople)
	org.Agent.Post(t, "/api/keys", `{"name": "x", "scope": "ingest"}`).Want(t, 403)
}

func TestDevicesAreListedEditedAndRevoked(t *testing.T) {
	t.Parallel()
	org, other := testbed.Shared(t).Register(t, "UTC"), testbed.Shared(t).Register(t, "UTC")
	const registration = `{"name": "Ada's laptop", "type": "mac", "agentVersion": "1.2", "fingerprint": "f1", "userId": "ada@example.com"}`
	r := org.Agent.Post(t, "/api/devices/register", registration).Want(t, 201)
	id, owner, key := r.Field(t, "deviceId"), r.Field(t, "userId"), org.Agent.As(r.Field(t, "apiKey"))
	_, spare, _ := enrollDevice(t, org, "bob", "")
	const kiosk = "lobby/kiosk 100%"
	path, kioskPath := "/api/devices/"+id, "/api/devices/"+url.PathEscape(kiosk)
	org.Admin.Get(t, path).Want(t, 200, `"type":"mac"`, `"agentVersion":"1.2"`, `"fingerprint":"f1"`, `"status":"active"`, `"lastSeen":null`, ada)

	key.Post(t, "/api/agent/heartbeat", `{"status": "idle"}`).Want(t, 202)
	org.Agent.Post(t, "/api/agent/heartbeat", `{"deviceId": %q}`, kiosk).Want(t, 202)
	awaitText(t, org.Admin, path, `"status":"idle","lastSeen":"`)
	awaitText(t, org.Admin, kioskPath, `"registered":false`)
	wantListed(t, org.Admin, "/api/devices", id, spare, kiosk)
	for _, filter := range []string{"q=LAPTOP", "type=Mac", "status=idle", "userId=" + owner} {
		wantListed(t, org.Admin, "/api/devices?"+filter, id)
	}
	wantListed(t, org.Admin, "/api/devices?registered=false", kiosk)
	for _, bad := range []string{"registered=maybe", "q=%00", "cursor=%21", "cursor=AA"} {
		org.Admin.Get(t, "/api/devices?"+bad).Want(t, 400, "invalid_parameter")
	}
	org.Admin.Get(t, "/api/devices/%00").Want(t, 404)
	for _, method := range []string{"GET", "PATCH", "DELETE"} {
		other.Admin.Call(t, method, path, `{"name": "Ours"}`).Want(t, 404)
	}

	org.Admin.Call(t, "PATCH", path, `{"name": "Old laptop"}`).Want(t, 200, `"name":"Old laptop"`, `"type":"mac"`)
	org.Admin.Call(t, "DELETE", path, "").Want(t, 204)
	key.Do(t, testbed.Batch(activity(0))).Want(t, 401)
	wantListed(t, org.Admin, "/api/devices?status=revoked", id)
	org.Agent.As(org.Agent.Post(t, "/api/devices/register", registration).Want(t, 201, id).Field(t, "apiKey")).Send(t, activity(0))
	org.Admin.Get(t, path).Want(t, 200, `"revokedAt":null`)
	wantTrail(t, org, id, "device.register", "device.update", "device.revoke", "device.register")

	org.Admin.Call(t, "DELETE", kioskPath, "").Want(t, 204)
	org.Admin.Get(t, kioskPath).Want(t, 404)
	wantTrail(t, org, kiosk) // a name is no opaque id
	wantTrail(t, org, "", "device.forget")
}

func TestPeopleSeeTheirTeamsDevicesAndRevokeOnlyTheirOwn(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	user, manager := hire(t, org, "User"), hire(t, org, "Manager")
	org.Admin.Call(t, "PUT", teamPlace(newTeam(t, org, "Team", user.id), manager.id), `{"manager": true}`).Want(t, 204)
	_, own, _ := enrollDevice(t, org, user.email, "")
	outsider, foreign, _ := enrollDevice(t, org, ada, "")
	for _, c := range []colleague{user, manager} {
		wantListed(t, c.Client, "/api/devices", own)
		c.Get(t, "/api/devices?userId="+outsider).Want(t, 403)
		c.Call(t, "DELETE", "/api/devices/"+foreign, "").Want(t, 404)
	}
	manager.Call(t, "DELETE", "/api/devices/"+own, "").Want(t, 403, tenant.ManageDevices)
	user.Call(t, "DELETE", "/api/devices/"+own, "").Want(t, 204)
	_, reader := issueKey(t, org, "read", "")
	reader.Get(t, "/api/devices").Want(t, 403)
}
