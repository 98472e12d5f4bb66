package tests

import (
	"os"
	"path/filepath"
	"testing"

	"sluice/internal/testbed"
)

func wantFile(t *testing.T, path, want string) {
	t.Helper()
	if text, err := os.ReadFile(path); string(text) != want {
		t.Errorf("%s has %.40q (%v), want %.40q", path, text, err, want)
	}
}

func TestABackupReplacesOnlyABackup(t *testing.T) {
	t.Parallel()
	server, dir := testbed.Serve(t), t.TempDir()
	backup := func(file string) testbed.Result { return testbed.Sluice(t, "backup", "--data", server.Data, file) }
	notes, link := filepath.Join(dir, "notes.txt"), filepath.Join(dir, "link")
	const text = "Remember the Sluice backup, format 1\n"
	testbed.Must(t, os.WriteFile(notes, []byte(text), 0o600))
	wantOneLine(t, backup(notes), "is not a backup of Sluice")
	wantFile(t, notes, text)

	// The lock is empty, and a file named restoring would keep the server from starting.
	testbed.Must(t, os.Symlink(server.Data, link))
	for _, name := range []string{"engines.json", "lock", "restoring", "clickhouse/config.d", "postgres/data/standby.signal"} {
		wantOneLine(t, backup(filepath.Join(link, name)), "among the server's own files")
	}

	// An empty file is what mktemp makes.
	file := filepath.Join(server.Data, "backups", "nightly")
	testbed.Must(t, os.WriteFile(file, nil, 0o600))
	for range 2 {
		succeed(t, backup(file), "Wrote")
	}
}

func TestBenchReplacesOnlyAReportAndOnlyWithAnother(t *testing.T) {
	t.Parallel()
	server, dir := testbed.Shared(t), t.TempDir()
	bench := func(flags ...string) testbed.Result {
		return testbed.Sluice(t, append([]string{"bench", "--url", server.URL, "--organizations", "1", "--devices", "1", "--batch", "1", "--duration", "1s"}, flags...)...)
	}
	files := map[string]string{"--json": filepath.Join(dir, "report.json"), "--html": filepath.Join(dir, "report.html")}
	succeed(t, bench("--json", files["--json"], "--html", files["--html"]), "")
	for flag, file := range files {
		report, err := os.ReadFile(file)
		testbed.Must(t, err)
		wantOneLine(t, bench(flag, file, "--compare", "nothing"), "nothing")
		wantFile(t, file, string(report))

		const other = `{"config": {"port": 80}}`
		testbed.Must(t, os.WriteFile(file, []byte(other), 0o600))
		wantOneLine(t, bench(flag, file), "is not a report of sluice bench")
		wantFile(t, file, other)
	}
}
