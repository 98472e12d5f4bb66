package engine

import (
	"archive/tar"
	"compress/gzip"
	"context"
	"crypto/sha512"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// installFromNPM puts the files of a release's npm package into dir.
func installFromNPM(ctx context.Context, r release, cache, dir string) error {
	pack := exec.Command(npm, "pack", r.name+"@"+r.version, "--cache", cache,
		"--ignore-scripts", "--loglevel=error", "--no-update-notifier")
	pack.Dir = filepath.Dir(dir)
	if err := run(ctx, pack); err != nil {
		return fmt.Errorf("npm pack %s@%s: %w", r.name, r.version, err)
	}
	found, err := fs.Glob(os.DirFS(pack.Dir), "*.tgz")
	if err != nil || len(found) != 1 {
		return fmt.Errorf("npm pack left %d archives, not one", len(found))
	}
	archive := filepath.Join(pack.Dir, found[0])
	if err := verify(archive, r.integrity); err != nil {
		return err
	}
	if err := unpack(ctx, archive, dir); err != nil {
		return fmt.Errorf("unpack: %w", err)
	}
	return nil
}

func verify(path, want string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	hash := sha512.New()
	if _, err := io.Copy(hash, f); err != nil {
		return err
	}
	if got := "sha512-" + base64.StdEncoding.EncodeToString(hash.Sum(nil)); got != want {
		return fmt.Errorf("%s has checksum %s, not the pinned %s; check which registry npm uses", filepath.Base(path), got, want)
	}
	return nil
}

// unpack writes the files of an npm archive, whose checksum is known good, to dir.
func unpack(ctx context.Context, archive, dir string) error {
	f, err := os.Open(archive)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	// Closing the file interrupts the copy of a large entry.
	stop := context.AfterFunc(ctx, func() { _ = f.Close() })
	defer stop()
	unzipped, err := gzip.NewReader(f)
	if err != nil {
		return err
	}
	entries := tar.NewReader(unzipped)
	for {
		h, err := entries.Next()
		if errors.Is(err, io.EOF) {
			return restoreLinks(dir)
		}
		if err == nil && h.Typeflag == tar.TypeReg {
			err = unpackFile(dir, h, entries)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			return err
		}
	}
}

func unpackFile(dir string, h *tar.Header, content io.Reader) error {
	name := strings.TrimPrefix(h.Name, "package/")
	if !filepath.IsLocal(name) {
		return fmt.Errorf("%q lies outside the package", h.Name)
	}
	path := filepath.Join(dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	executable := h.FileInfo().Mode() & 0o111
	return writeSynced(path, content, 0o644|executable)
}

// restoreLinks makes the symbolic links that Postgres's package lists, since
// npm archives cannot hold any. They are relative, so the folder can move.
func restoreLinks(dir string) error {
	b, err := os.ReadFile(filepath.Join(dir, "native", "pg-symlinks.json"))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	var links []struct{ Source, Target string } // Target is the link, Source the file
	if err := json.Unmarshal(b, &links); err != nil {
		return err
	}
	for _, l := range links {
		to, err := filepath.Rel(filepath.Dir(l.Target), l.Source)
		if err != nil {
			return err
		}
		if err := os.Symlink(to, filepath.Join(dir, l.Target)); err != nil {
			return err
		}
	}
	return nil
}
