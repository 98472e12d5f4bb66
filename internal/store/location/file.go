package location

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// CheckReplaceable refuses a path that holds anything but an earlier file of the kind that
// is about to be written there, such as "a backup". Files of that kind have mark in their
// first kilobyte. An empty file, a pipe and a device hold nothing to lose.
func CheckReplaceable(path, kind string, mark *regexp.Regexp) error {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return err
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	start, err := io.ReadAll(io.LimitReader(f, 1024))
	if err != nil || mark.Match(start) {
		return err
	}
	return fmt.Errorf("%s exists and is not %s, so it was left as it is; choose another name, or move it away", path, kind)
}

// WriteWhole replaces a file, which only its owner can read, by what write writes.
// After a failure or a crash the file is as it was. Of two that write it at once,
// the earlier fails.
func WriteWhole(path string, write func(io.Writer) error) error {
	// Each writer has a name of its own, so none can put another's half in place.
	folder := filepath.Dir(path)
	prefix := "." + filepath.Base(path) + ".partial"
	RemoveLeftovers(folder, prefix)
	f, err := os.CreateTemp(folder, prefix+"*")
	if err != nil {
		return err
	}
	partial := f.Name()
	defer os.Remove(partial)
	if err := writeAndClose(f, write); err != nil {
		return err
	}
	if err := os.Rename(partial, path); err != nil {
		return err
	}
	dir, err := os.Open(folder)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// writeAndClose returns nil once all that write wrote is on the disk.
func writeAndClose(f *os.File, write func(io.Writer) error) error {
	defer f.Close() // after a failure
	buffered := bufio.NewWriterSize(f, 256<<10)
	if err := write(buffered); err != nil {
		return err
	}
	if err := buffered.Flush(); err != nil {
		return err
	}
	if err := f.Sync(); err != nil {
		return err
	}
	return f.Close()
}

// RemoveLeftovers deletes what os.CreateTemp or os.MkdirTemp made in dir with a
// prefix, to which they add digits. Other names are not ours, and stay. It is best
// effort: a dying process may still write there, and no attempt reuses a name.
func RemoveLeftovers(dir, prefix string) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		rest, ok := strings.CutPrefix(e.Name(), prefix)
		if ok && strings.Trim(rest, "0123456789") == "" {
			_ = os.RemoveAll(filepath.Join(dir, e.Name()))
		}
	}
}
