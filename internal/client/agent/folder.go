package agent

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Folder holds all that the agent keeps. Only its owner can read it.
type Folder string

// What a Folder holds. Login writes the first two, and the running agent the next three.
const (
	accountFile = "account.json"
	keyFile     = "key"
	stateFile   = "state.json"
	bufferDir   = "buffer"
	logFile     = "agent.log"
	// The running agent holds lockFile, and ends when stopFile appears.
	lockFile = "lock"
	stopFile = "stop"
)

const (
	// formatVersion is that of accountFile and stateFile.
	formatVersion = 1
	// maxLogBytes bounds the log. One earlier log is kept, so both take twice this.
	maxLogBytes = 1 << 20
)

func (f Folder) path(name string) string { return filepath.Join(string(f), name) }

// write replaces a file whole or not at all.
func (f Folder) write(name string, content []byte) error {
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return err
	}
	draft := f.path(name + ".new")
	if err := writeSynced(draft, os.O_TRUNC, content); err != nil {
		return err
	}
	return os.Rename(draft, f.path(name))
}

func writeSynced(path string, mode int, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|mode, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Sync(), file.Close())
}

type versioned[T any] struct {
	Version int `json:"version"`
	Content T   `json:"content"`
}

var errDamaged = errors.New("is damaged")

func store[T account | state](f Folder, name string, content T) error {
	text, err := json.MarshalIndent(versioned[T]{Version: formatVersion, Content: content}, "", "  ")
	if err != nil {
		return err
	}
	return f.write(name, append(text, '\n'))
}

// load returns errDamaged for a file that it cannot parse, and refuses a newer agent's.
func load[T account | state](f Folder, name string) (none T, err error) {
	text, err := os.ReadFile(f.path(name))
	if err != nil {
		return none, err
	}
	var v versioned[T]
	err = json.Unmarshal(text, &v)
	if v.Version > formatVersion {
		return none, fmt.Errorf("%s has version %d, and this agent reads up to %d; upgrade it", f.path(name), v.Version, formatVersion)
	}
	if err != nil || v.Version != formatVersion {
		return none, fmt.Errorf("%s %w", f.path(name), errDamaged)
	}
	return v.Content, nil
}

// remove is os.Remove, except that a missing file is no error.
func remove(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// LogPath is the log of an agent without a terminal.
func (f Folder) LogPath() string { return f.path(logFile) }

// Log returns a writer that appends to the log, and begins it anew when it grows large.
func (f Folder) Log() io.Writer { return logWriter{path: f.LogPath()} }

type logWriter struct{ path string }

func (w logWriter) Write(line []byte) (int, error) {
	if info, err := os.Stat(w.path); err == nil && info.Size() > maxLogBytes {
		_ = os.Rename(w.path, w.path+".old") // if this fails, the log merely grows
	}
	return len(line), writeSynced(w.path, os.O_APPEND, line)
}
