package tests

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

func succeed(t *testing.T, r testbed.Result, want string) {
	t.Helper()
	if r.Code != 0 || !strings.Contains(r.Stdout, want) {
		t.Fatalf("got %+v, want success and %q", r, want)
	}
}

// moved is an organization as its credentials reach it on another server.
func moved(org *testbed.Org, to *testbed.Server) *testbed.Org {
	there := *org
	there.Admin, there.Agent = to.As(org.Admin.Bearer), to.As(org.Agent.Bearer)
	return &there
}

func TestBackupUnderLoadRestoresTheLedgersFigures(t *testing.T) {
	t.Parallel()
	server, dir := testbed.Serve(t), t.TempDir()
	org, busy := server.Operator(t), server.Register(t, "Asia/Tokyo")
	file, data := filepath.Join(dir, "sluice.backup"), filepath.Join(dir, "restored")

	// One load ends as the backup begins, with its last events still in the stream. The other goes on.
	background, l := startLoad(t, busy, server.URL), startLoad(t, org, server.URL)
	_, _, device := enrollDevice(t, org, user(0), "print")
	sendOTLP(t, busy.Agent, personalRequests("tool", user(0))[1:3]...)
	l.awaitRequests(t, 200)
	l.finish(t)
	succeed(t, testbed.Sluice(t, "backup", "--data", server.Data, file), "Wrote "+file)
	background.finish(t)
	org.Admin.Get(t, "/api/audit?action=backup.create").Want(t, 200, "sluice.backup")
	server.Stop(t)

	whole, err := os.ReadFile(file)
	testbed.Must(t, err)
	flipped := slices.Clone(whole)
	flipped[len(whole)/2] ^= 1
	for want, contents := range map[string][][]byte{
		"truncated or damaged": {whole[:len(whole)-1], whole[:len(whole)/2], whole[:30], flipped, append(slices.Clone(whole), 0)},
		"not a backup":         {nil, []byte("id,timestamp\n")},
		"has format 2":         {[]byte("Sluice backup, format 2\n")},
	} {
		for _, content := range contents {
			testbed.Must(t, os.WriteFile(file+".bad", content, 0o600))
			wantOneLine(t, testbed.Sluice(t, "restore", "--data", data, file+".bad"), want)
		}
	}
	if _, err := os.Stat(data); err == nil {
		t.Fatal("a refused restore made its folder")
	}
	wantOneLine(t, testbed.Sluice(t, "restore", "--data", server.Data, file), "not empty")
	wantOneLine(t, testbed.Sluice(t, "backup", "--data", server.Data, file), "no server is running")
	succeed(t, testbed.Sluice(t, "restore", "--data", data, file), "Restored")

	restored := testbed.NewServerIn(t, data)
	restored.Start(t)
	l.org, background.org = moved(org, restored), moved(busy, restored)
	l.org.Settle(t, l.model, l.from, l.to)
	testbed.Eventually(t, func() string { return l.usersDiffer(t) })
	logInTo(t, l.org, org.Email, testbed.Password).Want(t, 200)
	restored.As(device.Bearer).Send(t, ledger.Event{ID: "after", Timestamp: nine, WindowTitle: "Afterwards"})
	awaitFound(t, l.org.Admin, searchPath+"&q=afterwards", "after")
	l.org.Admin.Get(t, "/api/events?q=resume").Want(t, 200, "Résumé")
	l.org.Admin.Get(t, "/api/audit").Want(t, 200, "backup.restore", "organization.create")
	restored.Register(t, "UTC").SettleDay(t, day, ledger.Figures{}) // its numbers are new

	// Whatever part of the other load is there, its summaries are those of its events.
	background.org.SettleDay(t, nine.In(busy.Zone).Format(time.DateOnly), ledger.Figures{AIRequests: 1, Events: 1, InputTokens: 16, ActiveUsers: 1, AIUsers: 1})
	there := ledger.New(knownAI)
	there.Add(allPages[ledger.Event](t, background.org.Admin, "/api/events?limit=1000&to="+daysAgo(-2))...)
	background.org.Settle(t, there, background.from, background.to)
}

func TestBackupSaysThatEnginesAreExternal(t *testing.T) {
	t.Parallel()
	server, file := testbed.Serve(t, "--nats-url", testbed.StartNATS(t, "").URL), filepath.Join(t.TempDir(), "backup")
	wantOneLine(t, testbed.Sluice(t, "backup", "--data", server.Data, file), "does not embed NATS, and sluice backup is for embedded engines")
	wantOneLine(t, testbed.Run(t, []string{"SLUICE_POSTGRES_URL=postgres://db"}, testbed.Binary("sluice"), "backup", file), "their own tools")
}
