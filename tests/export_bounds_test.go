package tests

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

func wantNowhere(t *testing.T, files map[string]string, texts ...string) {
	t.Helper()
	for name, content := range files {
		for _, text := range texts {
			if strings.Contains(content, text) {
				t.Errorf("%s holds %q: %s", name, text, content)
			}
		}
	}
}

func TestAProjectsExportDescribesOnlyItAndThoseWhoUsedIt(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	pilot := org.Admin.Post(t, "/api/projects", `{"name": "Pilot"}`).Want(t, 201).Field(t, "id")
	org.Admin.Post(t, "/api/projects", `{"name": "Takeover"}`).Want(t, 201)
	ofPilot := fmt.Sprintf(`, "projectId": %q`, pilot)
	unused := exportEverything(t, org.Admin, "csv", ofPilot)
	if unused["profiles.json"] != "[]\n" || !strings.Contains(unused["organization.json"], "Pilot") {
		t.Errorf("got %v, want the project and no profile", unused)
	}

	_, key := issueKey(t, org, "ingest", pilot)
	sendSeconds(t, key, "sender@example.com", 1).Want(t, 202)
	sendSeconds(t, org.Agent, "outsider@example.com", 2).Want(t, 202)
	key.Post(t, "/api/devices/register", `{"name": "pc", "userId": "owner@example.com"}`).Want(t, 201)
	sendOTLP(t, key, otelSender{"service.name": "claude-code", "user.email": "reader@example.com"}.
		sum("claude_code.token.usage", false, nine, nine.Add(1e9), "type", map[string]float64{"input": 9}))
	org.SettleDay(t, day, ledger.Figures{Events: 2, Active: 3 * second, InputTokens: 9, ActiveUsers: 3, AIUsers: 1})

	files := exportEverything(t, org.Admin, "csv", ofPilot)
	var emails []string
	for _, profile := range decodeJSON[[]struct{ Email string }](t, []byte(files["profiles.json"])) {
		emails = append(emails, profile.Email)
	}
	slices.Sort(emails)
	if want := []string{"owner@example.com", "reader@example.com", "sender@example.com"}; !slices.Equal(emails, want) {
		t.Errorf("got the profiles of %v, want %v", emails, want)
	}
	wantNowhere(t, files, "outsider@example.com", "Takeover")
	if all := exportEverything(t, org.Admin, "csv", ""); !strings.Contains(all["organization.json"], "Takeover") {
		t.Errorf("the organization's export lacks a project: %s", all["organization.json"])
	}
}

func TestAPersonsExportTellsNothingOfThoseTheyAdministered(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	admin, invited := hire(t, org, "Admin"), freshEmail()
	inviteAs(t, admin.Client, invited, "User")
	pilot := admin.Post(t, "/api/projects", `{"name": "Pilot"}`).Want(t, 201).Field(t, "id")
	org.Admin.Post(t, "/api/projects", `{"name": "Takeover"}`).Want(t, 201)
	ofAdmin := fmt.Sprintf(`, "userId": %q`, admin.id)

	id := admin.Post(t, "/api/exports", `{"report": "everything", "format": "csv", "projectId": %q}`, pilot).Want(t, 202).Field(t, "id")
	file := awaitExport(t, admin.Client, "/api/exports/"+id, "completed").FileURL
	admin.Get(t, file).Want(t, 200)
	org.Admin.Call(t, "PATCH", admin.path, `{"role": "User"}`).Want(t, 200)
	admin.Get(t, file).Want(t, 403)

	files := exportEverything(t, admin.Client, "csv", ofAdmin)
	wantNowhere(t, files, invited, "Takeover")
	if audit := files["audit.json"]; strings.Count(audit, `"user.invite"`) != 2 || !strings.Contains(audit, `"role":"Admin"`) {
		t.Errorf("want both invitations, and the details of their own: %s", audit)
	}
	narrowed := exportEverything(t, org.Admin, "csv", ofAdmin+fmt.Sprintf(`, "projectId": %q`, pilot))["audit.json"]
	if entries := decodeJSON[[]struct{ Action string }](t, []byte(narrowed)); len(entries) != 1 || entries[0].Action != "project.create" {
		t.Errorf("got %v, want only their entry about the project", entries)
	}
}
