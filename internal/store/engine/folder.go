package engine

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/gofrs/flock"

	"sluice/internal/store/location"
)

const (
	lockFile      = "lock"
	stateFile     = "engines.json"
	stateVersion  = 1
	restoringFile = "restoring"

	// lockTimeout lets a server that was just killed finish dying.
	lockTimeout = time.Second
)

// state is what the data folder remembers between starts.
type state struct {
	Version   int            `json:"version"`
	Ports     map[string]int `json:"ports"`
	Passwords passwords      `json:"passwords"`
	// Embedded names the engines of the latest start.
	Embedded []string `json:"embedded"`
	// Cold is where ClickHouse keeps old events, if anywhere.
	Cold string `json:"cold,omitempty"`
}

// passwords hold only letters and digits, so they need no quoting anywhere.
type passwords struct {
	NATS              string `json:"nats"`
	ClickHouse        string `json:"clickhouse"`
	ClickHouseReader  string `json:"clickhouseReader"`
	Postgres          string `json:"postgres"`
	PostgresSuperuser string `json:"postgresSuperuser"`
}

// folder is a data folder that this process has locked.
type folder struct {
	dir  string // absolute, without symbolic links
	lock *flock.Flock

	mu    sync.Mutex // guards state.Ports and held while the engines start
	state state
	held  []io.Closer // port reservations
}

func openFolder(ctx context.Context, name string) (*folder, error) {
	if name == "" {
		return nil, errors.New("no data folder given")
	}
	if err := os.MkdirAll(name, 0o700); err != nil {
		return nil, fmt.Errorf("create data folder: %w", err)
	}
	dir, err := filepath.Abs(name)
	if err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	if err != nil {
		return nil, fmt.Errorf("find data folder: %w", err)
	}

	f := &folder{dir: dir, lock: flock.New(filepath.Join(dir, lockFile))}
	wait, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	_, err = f.lock.TryLockContext(wait, pollInterval)
	switch {
	case err == nil:
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case errors.Is(err, context.DeadlineExceeded):
		return nil, fmt.Errorf("data folder %s is in use by another server; stop it or choose another folder", dir)
	default:
		return nil, fmt.Errorf("lock data folder: %w", err)
	}
	if err := f.load(); err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

// load reads the folder's state, or makes one with new passwords if it has none.
func (f *folder) load() (err error) {
	f.state, err = readState(f.dir)
	if errors.Is(err, fs.ErrNotExist) {
		if exists(f.path(postgresName, "data")) {
			return fmt.Errorf("%s is missing, and held the password of the Postgres data beside it; restore it", f.path(stateFile))
		}
		if err := f.checkUnclaimed(); err != nil {
			return err
		}
		f.state = state{
			Version: stateVersion,
			Ports:   map[string]int{},
			Passwords: passwords{
				NATS:              rand.Text(),
				ClickHouse:        rand.Text(),
				ClickHouseReader:  rand.Text(),
				Postgres:          rand.Text(),
				PostgresSuperuser: rand.Text(),
			},
		}
		err = f.save()
	}
	if err != nil {
		return err
	}
	for _, sub := range []string{"logs", "run"} {
		if err := os.MkdirAll(f.path(sub), 0o700); err != nil {
			return err
		}
	}
	// A killed server leaves its children's pids behind.
	return errors.Join(f.recordPid(clickHouseName, 0), f.recordPid(postgresName, 0))
}

var ownConfig = regexp.MustCompile(`^<!-- Sluice `)

// checkUnclaimed refuses a new data folder in which a start would overwrite somebody else's
// files. A project's folder, for example, may have a clickhouse/users.xml of its own.
func (f *folder) checkUnclaimed() error {
	for _, name := range []string{"config.xml", "users.xml", "config.d/cold.xml"} {
		if err := location.CheckReplaceable(f.path(clickHouseName, name), "Sluice's", ownConfig); err != nil {
			return fmt.Errorf("cannot make a data folder of %s: %w", f.dir, err)
		}
	}
	return nil
}

// ownNames are those at the top of a data folder that a server reads or writes.
var ownNames = []string{lockFile, stateFile, restoringFile, natsName, clickHouseName, postgresName, "logs", "run", "demo.json"}

// CheckOutside refuses a path for a command's output that is among a data folder's own files.
func CheckOutside(path string) error {
	abs, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	dir, err := filepath.EvalSymlinks(filepath.Dir(abs))
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	// Walk up to the root. At each step, name is the entry of dir that leads to the path.
	name := filepath.Base(abs)
	for dir != filepath.Dir(dir) {
		if slices.Contains(ownNames, name) && HasData(dir) {
			return fmt.Errorf("%s is among the server's own files in the data folder %s; write it elsewhere, such as in %s",
				path, dir, filepath.Join(dir, "backups"))
		}
		name = filepath.Base(dir)
		dir = filepath.Dir(dir)
	}
	return nil
}

func readState(dir string) (state, error) {
	path := filepath.Join(dir, stateFile)
	b, err := os.ReadFile(path)
	if err != nil {
		return state{}, err
	}
	var s state
	err = json.Unmarshal(b, &s)
	switch {
	case s.Version > stateVersion: // first, since a newer format may not fit the struct
		return state{}, fmt.Errorf("data folder %s is from a newer Sluice (format %d, this one reads %d); upgrade Sluice", dir, s.Version, stateVersion)
	case err != nil:
		return state{}, fmt.Errorf("%s is damaged; restore it: %w", path, err)
	}
	p := s.Passwords
	if s.Ports == nil || p.NATS == "" || p.ClickHouse == "" || p.ClickHouseReader == "" || p.Postgres == "" || p.PostgresSuperuser == "" {
		return state{}, fmt.Errorf("%s lacks its ports or a password; restore it", path)
	}
	return s, nil
}

func (f *folder) save() error {
	b, err := json.MarshalIndent(f.state, "", "  ")
	if err != nil {
		return err
	}
	return writeFile(f.path(stateFile), append(b, '\n'))
}

func (f *folder) path(elem ...string) string {
	return filepath.Join(append([]string{f.dir}, elem...)...)
}

// close gives up the ports and the lock.
func (f *folder) close() error {
	var errs []error
	for _, c := range f.held {
		errs = append(errs, c.Close())
	}
	return errors.Join(append(errs, f.lock.Unlock())...)
}
