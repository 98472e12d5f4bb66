package web

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"sluice/internal/auth"
	"sluice/internal/tenant"
	"sluice/internal/testbed"
)

// colleague is the signed-in browser of a new member of b's organization, whose role has
// just these permissions.
func (b *browser) colleague(permissions ...string) *browser {
	b.t.Helper()
	api := server.As(b.grant.Token)
	role := rand.Text()
	api.Post(b.t, "/api/roles", `{"name": %q, "permissions": %s}`, role, must(json.Marshal(permissions))).Want(b.t, 201)
	email := rand.Text() + "@example.com"
	token := api.Post(b.t, "/api/users", `{"email": %q, "role": %q}`, email, role).Want(b.t, 201).Field(b.t, "inviteToken")
	grant, err := gate.Accept(b.t.Context(), token, testbed.Password)
	testbed.Must(b.t, err)
	other := &browser{t: b.t, email: email, grant: grant, cookies: map[string]*http.Cookie{}}
	other.signIn()
	return other
}

// shows reports whether a page, which must open, holds the text.
func (b *browser) shows(path, text string) bool {
	b.t.Helper()
	return strings.Contains(string(b.get(path).Want(b.t, 200).Body), text)
}

func TestAnExportOfEverythingIsOfferedOnlyToARoleThatMayMakeIt(t *testing.T) {
	owner := newBrowser(t, auth.NewOrganization{})
	project := server.As(owner.grant.Token).Post(t, "/api/projects", `{"name": "Lab"}`).Want(t, 201).Field(t, "id")
	eraser := owner.colleague(tenant.ManageData, tenant.ManagePeople, tenant.ManageProjects)
	exporter := owner.colleague(tenant.ManageData, tenant.ManagePeople, tenant.ManageProjects, tenant.ReadEveryone, tenant.ReadAudit)
	const exportForm = `id="export"`
	for _, path := range []string{dataPath, membersPath + "?id=" + owner.grant.UserID, "/settings/projects?id=" + project} {
		if eraser.shows(path, exportForm) {
			t.Errorf("%s offers an export to a role that may not read everything", path)
		}
		if !exporter.shows(path, exportForm) {
			t.Errorf("%s offers no export to a role that may make it", path)
		}
	}
	if !eraser.shows(membersPath+"?id="+eraser.grant.UserID, exportForm) {
		t.Error("a member is not offered their own data")
	}
}

func TestTheDevicesPageLinksToJustTheOwnersWhomItsVisitorMayRead(t *testing.T) {
	owner := newBrowser(t, auth.NewOrganization{})
	manager := owner.colleague(tenant.ManageDevices, tenant.ReadTeams)
	enroll := func(name string) (userID string) {
		reply := server.As(owner.grant.APIKey).Post(t, "/api/devices/register", `{"name": "pc", "userId": %q}`, name)
		return reply.Want(t, 201).Field(t, "userId")
	}
	inside := enroll("inside")
	outside := enroll("outside")
	api := server.As(owner.grant.Token)
	team := api.Post(t, "/api/teams", `{"name": "Support"}`).Want(t, 201).Field(t, "id")
	for _, id := range []string{manager.grant.UserID, inside} {
		api.Call(t, "PUT", "/api/teams/"+team+"/members/"+id, "{}").Want(t, 204)
	}

	manager.get("/devices").Want(t, 200, "inside", "outside")
	if !manager.shows("/devices", "/people/"+inside) {
		t.Error("there is no link to a member of the visitor's team")
	}
	if manager.shows("/devices", "/people/"+outside) {
		t.Error("there is a link to someone whom the visitor may not read")
	}
}
