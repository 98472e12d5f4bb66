package tests

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"sluice/internal/client/activitywatch/standin"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

func TestTheDesktopAgentFillsTheDashboardAndAnExportAddsNothing(t *testing.T) {
	t.Parallel()
	org, watch, home := testbed.Shared(t).Register(t, "UTC"), standin.New(t), t.TempDir()
	// The agent reaches nothing of the developer's: no keyring, display or ActivityWatch.
	env := []string{
		"HOME=" + home, "XDG_CONFIG_HOME=", "XDG_STATE_HOME=", "DISPLAY=", "DBUS_SESSION_BUS_ADDRESS=unix:path=" + home + "/no-bus",
		"SLUICE_AGENT_URL=" + org.Admin.URL, "SLUICE_AGENT_ACTIVITYWATCH_URL=" + watch.URL, "SLUICE_AGENT_HISTORY=72h",
	}
	agent := func(code int, want string, args ...string) {
		t.Helper()
		r := testbed.Run(t, env, append([]string{testbed.Binary("sluice-agent")}, args...)...)
		if r.Code != code || !strings.Contains(r.Stdout+r.Stderr, want) {
			t.Fatalf("%q: got %+v, want exit code %d and %q", args, r, code, want)
		}
	}
	defer agent(0, "", "stop")

	start := time.Now().UTC().AddDate(0, 0, -2).Truncate(24 * time.Hour).Add(9 * time.Hour)
	date := start.Format(time.DateOnly)
	watch.Add(standin.Presence, start, 0, 20, standin.Here)
	watch.Add(standin.Presence, start, 20, 30, standin.Away)
	watch.Add(standin.Windows, start, 0, 5, standin.Data{App: "code", Title: "plans.md"})
	watch.Add(standin.Windows, start, 5, 15, standin.Data{App: "chrome.exe", Title: "Claude - Google Chrome"})
	watch.Add(standin.Windows, start, 15, 30, standin.Data{App: "chrome.exe", Title: "secret - Google Chrome"})
	watch.Add(standin.Tabs, start, 0, 15, standin.Data{URL: "https://claude.ai/chat/secret", Title: "Claude"})
	watch.Add(standin.Tabs, start, 15, 30, standin.Data{URL: "https://secret.example", Title: "secret", Incognito: true})

	agent(1, "not logged in", "run")
	agent(1, "the email or the password is wrong", "login", "--user", org.Email, "--password", "wrong")
	agent(0, "Warning: the system keyring", "login", "--user", org.Email, "--password", testbed.Password)
	agent(0, "sent=8", "run", "--once")
	want := ledger.Figures{
		TotalSessions: 1, TotalDuration: 1200 * second, Active: 1200 * second, Idle: 600 * second, TotalAIUsage: 600 * second,
		Events: 8, ActiveUsers: 1, AIUsers: 1,
	}
	org.SettleDay(t, date, want)
	agent(0, "sent=0", "run", "--once") // a heartbeat

	// A roll-out by key finds the same device, and reads everything again.
	agent(0, "Logged out", "logout")
	agent(0, "Logged in", "login", "--user", org.Email, "--key", org.Agent.Bearer)
	agent(0, "It is running", "install", "--titles", "--interval", "1s")
	entry := filepath.Join(home, ".config/autostart/sluice-agent.desktop")
	if text, err := os.ReadFile(entry); err != nil || !bytes.Contains(text, []byte(`"run" "--unattended" "--titles"`)) {
		t.Fatalf("got %s (%v)", text, err)
	}
	agent(0, "running; starts with your desktop", "status")

	runImport(t, org.Agent, watch.Export(), "--user "+org.Email, 0, "ActivityWatch export", "8 events")

	watch.Add(standin.Presence, start, 30, 35, standin.Here)
	watch.Add(standin.Windows, start, 30, 35, standin.Data{App: "code", Title: "later.md"})
	// The session goes on, so it ends a second time.
	want.Active, want.Events, want.TotalDuration = 1500*second, 10, 2100*second
	org.SettleDay(t, date, want)
	if all := org.Admin.Get(t, "/api/events?from="+date).Want(t, http.StatusOK, "later.md", "claude.ai"); bytes.Contains(all.Body, []byte("secret")) {
		t.Errorf("a private window or a path reached the server: %s", all.Body)
	}
	if devices := org.Admin.Get(t, "/api/devices?registered=true").Want(t, http.StatusOK); bytes.Count(devices.Body, []byte(`"linux"`)) != 1 {
		t.Errorf("want one device in %s", devices.Body)
	}

	agent(0, "Stopped the agent", "uninstall")
	agent(0, "not running; does not start", "status")
}
