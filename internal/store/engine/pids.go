package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/gofrs/flock"
)

// Pids returns the process ids of "clickhouse" and "postgres" for the server
// that is running in dataDir. An engine that is not embedded, or is being
// restarted, is left out. One that is listed may not accept logins yet.
func Pids(dataDir string) (map[string]int, error) {
	free, err := unlocked(filepath.Join(dataDir, lockFile))
	if err != nil {
		return nil, fmt.Errorf("look for a running server: %w", err)
	}
	if free {
		return nil, fmt.Errorf("no server is running in data folder %s; start one with \"sluice serve\"", dataDir)
	}
	pids := map[string]int{}
	for _, name := range []string{clickHouseName, postgresName} {
		b, err := os.ReadFile(pidPath(dataDir, name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		if pid, err := strconv.Atoi(strings.TrimSpace(string(b))); err == nil && pid > 0 {
			pids[name] = pid
		}
	}
	return pids, nil
}

// recordPid overwrites in place at a fixed width, which works on a full disk.
// Zero means not running.
func (f *folder) recordPid(name string, pid int) error {
	file, err := os.OpenFile(pidPath(f.dir, name), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, "%10d\n", pid)
	return errors.Join(err, file.Close())
}

func pidPath(dataDir, name string) string {
	return filepath.Join(dataDir, "run", name+".pid")
}

// unlocked reports whether no process holds a lock on path. It creates nothing.
func unlocked(path string) (bool, error) {
	l := flock.New(path, flock.SetFlag(os.O_RDONLY))
	got, err := l.TryRLock()
	if errors.Is(err, fs.ErrNotExist) {
		return true, nil
	}
	return got, errors.Join(err, l.Unlock())
}
