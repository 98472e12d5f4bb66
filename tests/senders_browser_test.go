package tests

import (
	"strings"
	"testing"

	"sluice/internal/client/recipe"
	"sluice/internal/testbed"
)

func TestTheRecipesStayInReachAfterTheFirstEvent(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	org := server.Register(t, "UTC")
	org.Agent.Send(t, activity(0))
	awaitPage(t, org.Admin, "/", "No activity in these days")
	wantRecipes := func(b *testbed.Browser, v recipe.Values) {
		t.Helper()
		for _, r := range recipe.All(v) {
			for _, f := range r.Forms {
				if got := b.Eval(`document.getElementById("script-` + r.ID + "-" + f.ID() + `").textContent`); got != f.Text {
					t.Errorf("got\n%s\nwant\n%s", got, f.Text)
				}
			}
		}
	}

	admin := testbed.NewBrowser(t, server.URL)
	admin.SignIn(org.Email, testbed.Password)
	followText(t, admin, "//nav", "Connect")
	admin.Screenshot("connect")
	followText(t, admin, "//main", "Make a key")
	key := admin.Text("#secret")
	server.As(key).Send(t, activity(1))
	wantRecipes(admin, recipe.Values{URL: server.URL, Key: key, User: org.Email})
	admin.Click("#sender-claude summary")
	admin.Click("#sender-copilot-chat summary")
	admin.Click("#sender-copilot summary")
	admin.Screenshot("connect-key")
	admin.Open("/senders")
	if strings.Contains(admin.Eval("document.body.textContent"), key) {
		t.Error("the key is shown again")
	}

	// An address that would need escaping gives way to the member's id.
	email := "o'brien-" + org.ID + "@example.com"
	id, invitation := inviteAs(t, org.Admin, email, "User")
	token := acceptWith(t, org.Admin, invitation, testbed.Password).Want(t, 200).Field(t, "token")
	member := testbed.NewBrowser(t, server.URL)
	member.SignIn(email, testbed.Password)
	followText(t, member, "//nav", "Connect")
	member.Await("main", "Ask an admin")
	wantRecipes(member, recipe.Values{URL: server.URL, User: id})
	member.Screenshot("connect-member")
	askForPage(t, server.As(token), "POST", "/senders", "").Want(t, 403)
}
