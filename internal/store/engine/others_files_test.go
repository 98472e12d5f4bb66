package engine_test

import (
	"os"
	"path/filepath"
	"testing"

	"sluice/internal/store/engine"
)

func put(t *testing.T, path, text string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(text), 0o600))
}

// A project's folder, as given by "--data .", often has these.
func TestAStartDestroysNoFileThatWasInTheFolder(t *testing.T) {
	dir := t.TempDir()
	script, config := filepath.Join(dir, "postgres", "init-db.sh"), filepath.Join(dir, "clickhouse", "users.xml")
	put(t, script, "mine")
	put(t, config, "mine")
	c := engine.Config{DataDir: dir, Postgres: true, ClickHouse: true}
	for range 2 { // the first refusal must not make a data folder of it
		e, err := engine.Start(t.Context(), c)
		wantError(t, err, "users.xml exists and is not Sluice's")
		if err == nil {
			must(t, e.Stop())
		}
	}
	c.ClickHouse = false
	must(t, os.Rename(config, config+".away"))
	start(t, c)
	for _, path := range []string{script, config + ".away"} {
		if text, err := os.ReadFile(path); string(text) != "mine" {
			t.Errorf("%s has %.20q (%v)", path, text, err)
		}
	}
}
