package engine_test

import (
	"bufio"
	"bytes"
	"database/sql"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"sluice/internal/store/engine"
)

// server is the engines' parent, in a process of its own.
type server struct {
	cmd    *exec.Cmd
	stdin  io.Closer
	stdout *bufio.Reader
	stderr bytes.Buffer
}

func spawnServer(t *testing.T, dir string) *server {
	t.Helper()
	skipIfShort(t)
	_, err := engine.Fetch(t.Context(), os.Stderr) // keeps the progress line out of stderr
	must(t, err)
	s := &server{cmd: exec.Command("/proc/self/exe", serveCommand, dir)}
	s.cmd.Stderr = &s.stderr
	s.stdin, err = s.cmd.StdinPipe()
	must(t, err)
	stdout, err := s.cmd.StdoutPipe()
	must(t, err)
	s.stdout = bufio.NewReader(stdout)
	must(t, s.cmd.Start())
	t.Cleanup(s.kill)
	return s
}

func (s *server) ready(t *testing.T) (postgres, clickHouse *sql.DB) {
	t.Helper()
	line, _ := s.stdout.ReadString('\n')
	urls := strings.Fields(line)
	if len(urls) != 2 {
		s.kill()
		t.Fatalf("the server did not start: %s", &s.stderr)
	}
	return open(t, urls[0]), open(t, urls[1])
}

func (s *server) kill() {
	_ = s.cmd.Process.Kill()
	_ = s.cmd.Wait()
}

// workingIn counts the live processes whose working directory is under dir.
func workingIn(dir string) (n int) {
	links, _ := filepath.Glob("/proc/[0-9]*/cwd")
	for _, link := range links {
		if cwd, _ := os.Readlink(link); strings.HasPrefix(cwd, dir) {
			n++
		}
	}
	return n
}

func TestNormalRunIsSilentAndLeavesNoProcess(t *testing.T) {
	dir := t.TempDir()
	must(t, os.Chmod(dir, 0o700))
	for range 2 {
		s := spawnServer(t, dir)
		s.ready(t)
		must(t, s.stdin.Close())
		must(t, s.cmd.Wait())
		if s.stderr.Len() > 0 {
			t.Errorf("got on stderr: %s", &s.stderr)
		}
		if n := workingIn(dir); n > 0 {
			t.Errorf("%d processes are left", n)
		}
	}
}

func TestEnginesDieWithAKilledServerAndKeepTheirData(t *testing.T) {
	dir := t.TempDir()
	s := spawnServer(t, dir)
	postgres, clickHouse := s.ready(t)
	execute(t, postgres, "CREATE TABLE t AS SELECT 7 AS n")
	execute(t, clickHouse, "CREATE TABLE t ORDER BY n AS SELECT 7 AS n")
	if workingIn(dir) == 0 {
		t.Fatal("found no engine to watch")
	}
	s.kill()
	eventually(t, "the engines are gone", func() bool { return workingIn(dir) == 0 })

	e := start(t, all(dir))
	wantValue(t, open(t, e.PostgresURL), "SELECT n FROM t", "7")
	wantValue(t, open(t, e.ClickHouseURL), "SELECT n FROM t", "7")
}

func TestKillDuringTheFirstStartNeedsNoRepair(t *testing.T) {
	dir := t.TempDir()
	s := spawnServer(t, dir)
	eventually(t, "initdb is under way", func() bool {
		found, _ := filepath.Glob(filepath.Join(dir, "postgres", "init-*", "data", "global", "pg_control"))
		return len(found) > 0
	})
	s.kill()
	wantValue(t, open(t, start(t, all(dir)).PostgresURL), "SELECT 7", "7")
}

func TestKilledEngineReturnsAtTheSameURL(t *testing.T) {
	c := all(t.TempDir())
	c.Log = slog.New(slog.DiscardHandler)
	e := start(t, c)
	for name, url := range map[string]string{"clickhouse": e.ClickHouseURL, "postgres": e.PostgresURL} {
		db := open(t, url)
		execute(t, db, "CREATE TABLE t (n int, PRIMARY KEY (n))", "INSERT INTO t SELECT 7")
		killed := pid(t, c.DataDir, name)
		if killed == 0 {
			t.Fatalf("%s has no pid", name)
		}
		must(t, syscall.Kill(killed, syscall.SIGKILL))
		eventually(t, name+" is back", func() bool {
			now := pid(t, c.DataDir, name)
			return now != 0 && now != killed && value(db, "SELECT n FROM t") == "7"
		})
	}
}

func TestClickHouseOutlivesFailedConnections(t *testing.T) {
	dir := t.TempDir()
	e := start(t, engine.Config{DataDir: dir, ClickHouse: true})
	before := pid(t, dir, "clickhouse")
	db := open(t, e.ClickHouseURL)

	wantError(t, open(t, strings.Replace(e.ClickHouseURL, "@", "x@", 1)).Ping(), "Authentication failed")
	execute(t, db, "CREATE TABLE t (n int) ORDER BY n")
	for i := range 10 {
		abandoned, err := db.Begin()
		must(t, err)
		_, err = abandoned.Prepare("INSERT INTO t")
		must(t, err)
		must(t, abandoned.Rollback()) // hangs up in the middle of the insert
		wantValue(t, db, "SELECT toString("+strconv.Itoa(i)+")", strconv.Itoa(i))
	}
	eventually(t, "the inserts have ended", func() bool {
		return value(db, "SELECT count() FROM system.processes") == "1"
	})
	if pid(t, dir, "clickhouse") != before {
		t.Error("ClickHouse was restarted")
	}
}

func pid(t *testing.T, dir, name string) int {
	t.Helper()
	pids, err := engine.Pids(dir)
	must(t, err)
	return pids[name]
}
