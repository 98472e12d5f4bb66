package tests

import (
	"net/http"
	"path/filepath"
	"testing"

	"sluice/internal/testbed"
)

func TestInvitingADeactivatedMemberRevokesTheirDevices(t *testing.T) {
	t.Parallel()
	org, email := testbed.Shared(t).Register(t, "UTC"), freshEmail()
	id, device, old := enrollDevice(t, org, email, "laptop")
	inviteAs(t, org.Admin, email, "User")
	sendSeconds(t, old, "", 1).Want(t, 202)

	org.Admin.Call(t, "DELETE", "/api/users/"+id, "").Want(t, 204)
	_, token := inviteAs(t, org.Admin, email, "User")
	sendSeconds(t, old, "", 2).Want(t, 401)
	acceptWith(t, org.Admin, token, testbed.Password).Want(t, 200, id)
	sendSeconds(t, old, "", 3).Want(t, 401)
	org.Admin.Get(t, "/api/devices/"+device).Want(t, 200, `"status":"revoked"`)

	_, _, renewed := enrollDevice(t, org, email, "laptop")
	sendSeconds(t, renewed, "", 4).Want(t, 202)
}

func TestInvitationsEndWithTheLoginThatMadeThem(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	merge := func(t *testing.T, kept string, former colleague) {
		org.Admin.Post(t, "/api/users/"+kept+"/merge", `{"userId": %q}`, former.id).Want(t, 200)
	}
	for name, c := range map[string]struct {
		befall func(*testing.T, colleague)
		want   int
	}{
		"deactivated and reactivated": {func(t *testing.T, inviter colleague) {
			org.Admin.Call(t, "DELETE", inviter.path, "").Want(t, 204)
			org.Admin.Call(t, "PATCH", inviter.path, `{"status": "active"}`).Want(t, 200)
		}, 401},
		"demoted and merged into an Admin": {func(t *testing.T, inviter colleague) {
			org.Admin.Call(t, "PATCH", inviter.path, `{"role": "User"}`).Want(t, 200)
			merge(t, org.UserID, inviter)
		}, 401},
		"merged with their login": {func(t *testing.T, inviter colleague) { merge(t, whoIs(t, org, "agent"), inviter) }, 200},
	} {
		t.Run(name, func(t *testing.T) {
			inviter := hire(t, org, "Admin")
			_, token := inviteAs(t, inviter.Client, freshEmail(), "Admin")
			c.befall(t, inviter)
			acceptWith(t, org.Admin, token, testbed.Password).Want(t, c.want)
		})
	}
}

func TestSignedOutTokensStayOutAfterARestore(t *testing.T) {
	t.Parallel()
	server, dir := testbed.Serve(t, "--role", "query,ingest"), t.TempDir()
	file, data := filepath.Join(dir, "sluice.backup"), filepath.Join(dir, "restored")
	org := server.Operator(t)
	logIn := func() string { return logInTo(t, org, org.Email, testbed.Password).Want(t, 200).Field(t, "token") }
	logOut := func(token string) { server.As(token).Post(t, "/api/auth/logout", "").Want(t, 204) }

	outBefore, outAfter, inBrowser := logIn(), logIn(), logIn()
	logOut(outBefore)
	succeed(t, testbed.Sluice(t, "backup", "--data", server.Data, file), "Wrote")
	begunAfter := logIn()
	logOut(begunAfter)
	logOut(outAfter)
	server.Stop(t)

	succeed(t, testbed.Sluice(t, "restore", "--data", data, file), "Restored")
	restored := testbed.NewServerIn(t, data, "--role", "query,ingest")
	restored.Start(t)
	org = moved(org, restored)
	org.Admin.Get(t, "/api/me").Want(t, 200)
	for _, token := range []string{outBefore, begunAfter} {
		restored.As(token).Get(t, "/api/me").Want(t, 401, "signed_out")
		sendSeconds(t, restored.As(token), "", 1).Want(t, 401, "signed_out")
	}

	// A browser that has renewed since the backup holds a refresh token that nobody knows.
	cookies := http.Header{"Cookie": {"sluice_token=" + inBrowser + "; sluice_refresh=slr_newer"}}
	restored.Do(t, testbed.Request{Method: "POST", Path: "/logout", Body: "drawnFor=" + org.UserID, Header: cookies}).Want(t, 303)
	restored.As(inBrowser).Get(t, "/api/me").Want(t, 401, "signed_out")

	// Only the operator can know that the backup is out of date.
	succeed(t, testbed.Sluice(t, "user", "sign-out-all", "--data", data), "sign-ins ended  2")
	withinFiveSeconds(t, 401, func() testbed.Reply { return restored.As(outAfter).Get(t, "/api/me") })
	restored.As(logIn()).Get(t, "/api/audit").Want(t, 200, "auth.logout_all")
	sendSeconds(t, org.Agent, ada, 1).Want(t, 202)
}
