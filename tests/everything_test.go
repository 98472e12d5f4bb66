package tests

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// exportEverything returns the zip's files by name.
func exportEverything(t *testing.T, c testbed.Client, format, more string) map[string]string {
	t.Helper()
	id := c.Post(t, "/api/exports", `{"report": "everything", "format": %q%s}`, format, more).Want(t, 202).Field(t, "id")
	body := c.Get(t, awaitExport(t, c, "/api/exports/"+id, "completed").FileURL).Want(t, 200).Body
	archive, err := zip.NewReader(bytes.NewReader(body), int64(len(body)))
	testbed.Must(t, err)
	if len(archive.File) == 0 {
		t.Fatal("the export holds no file")
	}
	files := map[string]string{}
	for _, f := range archive.File {
		content, err := fs.ReadFile(archive, f.Name)
		testbed.Must(t, err)
		files[f.Name] = string(content)
	}
	return files
}

func TestAnyoneExportsAllThatIsHeldAboutThemAndNoMore(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	me, colleague := hire(t, org, "User"), hire(t, org, "User")
	newTeam(t, org, "Couriers", me.id)
	me.Post(t, "/api/devices/register", `{"name": "link's phone"}`).Want(t, 201)
	project := org.Admin.Post(t, "/api/projects", `{"name": "Pilot"}`).Want(t, 201).Field(t, "id")
	_, key := issueKey(t, org, "ingest", project)
	org.Agent.Do(t, personalRequests("link", me.email)[0]).Want(t, 202)
	key.Do(t, personalRequests("ganon", colleague.email)[0]).Want(t, 202)
	org.SettleDay(t, day, ledger.Figures{TotalSessions: 2, Active: 120 * second, Events: 4, ActiveUsers: 2})

	want := func(files map[string]string, texts map[string]string, absent ...string) {
		t.Helper()
		for name, text := range texts {
			if !strings.Contains(files[name], text) {
				t.Errorf("%s lacks %q: %s", name, text, files[name])
			}
		}
		for name, content := range files {
			for _, text := range absent {
				if strings.Contains(content, text) && name != "organization.json" {
					t.Errorf("%s holds %q: %s", name, text, content)
				}
			}
		}
	}
	mine := exportEverything(t, me.Client, "csv", fmt.Sprintf(`, "userId": %q`, me.id))
	want(mine, map[string]string{
		"profiles.json": `"teams":["Couriers"]`, "devices.json": "link's phone", "audit.json": "team.member_add",
		"sessions.csv": "link-session-0", "summaries.csv": "link.example", "events.csv": "Diary of link", "organization.json": org.ID,
	}, "ganon", colleague.email, org.Email)
	if got := len(csvRows(t, []byte(mine["events.csv"]))); got != 6 {
		t.Errorf("got %d events, want 6", got)
	}
	if entries := decodeJSON[[]struct{ Action string }](t, []byte(mine["audit.json"])); entries[0].Action != "user.invite" {
		t.Errorf("got the entries %v, want the invitation first", entries)
	}
	want(exportEverything(t, org.Admin, "json", fmt.Sprintf(`, "projectId": %q`, project)),
		map[string]string{"events.json": "Diary of ganon", "audit.json": "project.create"}, "link")
	all := exportEverything(t, org.Admin, "parquet", "")
	want(all, map[string]string{"profiles.json": colleague.email, "audit.json": "organization.create"})
	if got := len(parquetRows(t, []byte(all["events.parquet"]))); got != 12 {
		t.Errorf("got %d events, want 12", got)
	}
	me.Post(t, "/api/exports", `{"report": "everything", "format": "csv"}`).Want(t, 403)
	org.Admin.Post(t, "/api/exports", `{"report": "everything", "format": "csv", "from": %q}`, day).Want(t, 400, "covers all dates")
}
