package engine

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
	"golang.org/x/term"

	"sluice/internal/store/location"
)

// download puts a release into the engines folder, whole or not at all.
func download(ctx context.Context, r release, engines string, progress io.Writer) error {
	if progress == nil {
		progress = io.Discard
	}
	if err := os.MkdirAll(engines, 0o755); err != nil {
		return err
	}
	// The lock and the staging folder stay out of what gets copied into a bundle.
	work := filepath.Dir(engines)
	lock := flock.New(filepath.Join(work, "download.lock"))
	got, err := lock.TryLock()
	if err == nil && !got {
		_, _ = fmt.Fprintln(progress, "Waiting for another Sluice to finish downloading the engines")
		_, err = lock.TryLockContext(ctx, 100*time.Millisecond)
	}
	if err != nil {
		return err
	}
	defer func() { _ = lock.Unlock() }()
	if exists(r.in(engines)) {
		return nil
	}

	location.RemoveLeftovers(work, "download-")
	staging, err := os.MkdirTemp(work, "download-")
	if err != nil {
		return err
	}
	defer location.RemoveLeftovers(work, "download-")

	// A cache of its own spares the user a second copy, and shows the progress.
	cache := filepath.Join(staging, "cache")
	files := filepath.Join(staging, "files")
	stopProgress := showProgress(progress, r, cache)
	defer stopProgress()
	install := installFromNPM
	if r.tool == micromamba {
		install = installFromConda
	}
	if err := install(ctx, r, cache, files); err != nil {
		return err
	}
	return renameSynced(files, r.in(engines))
}

// showProgress prints one line, and on a terminal keeps it up to date with how
// much has arrived in dir, until done is called.
func showProgress(w io.Writer, r release, dir string) (done func()) {
	size := ""
	if r.megabytes > 0 {
		size = fmt.Sprintf("%d MB, ", r.megabytes)
	}
	line := fmt.Sprintf("Downloading %s %s with %s (%sfirst run only)", r.engine, r.version, r.tool, size)
	if f, ok := w.(*os.File); !ok || !term.IsTerminal(int(f.Fd())) {
		_, _ = fmt.Fprintln(w, line)
		return func() {}
	}
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			_, _ = fmt.Fprintf(w, "\r%s: %d MB\x1b[K", line, treeSize(dir)/1e6)
			select {
			case <-stop:
				_, _ = fmt.Fprintln(w)
				return
			case <-time.After(250 * time.Millisecond):
			}
		}
	}()
	return func() {
		close(stop)
		<-stopped
	}
}

// treeSize adds up the files under dir, skipping any that vanish meanwhile.
func treeSize(dir string) (size int64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().IsRegular() {
			size += info.Size()
		}
		return nil
	})
	return size
}
