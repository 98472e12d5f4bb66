package engine

import (
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
)

// condaPrefix is where conda-forge's Postgres is told that it lives. That path
// is written into its programs, so a real one would tie them to one folder. This one
// names file descriptor 3, and postgres.command opens the real folder there.
const condaPrefix = "/proc/self/fd/3"

// installFromConda puts a release's conda-forge package, with the libraries it
// needs, into dir. micromamba checks each against the channel's SHA-256.
func installFromConda(ctx context.Context, r release, cache, dir string) error {
	create := exec.Command(micromamba, "create", "--yes", "--quiet", "--root-prefix", cache, "--prefix", dir,
		"--relocate-prefix", condaPrefix, "--always-copy", "--override-channels", "--channel", "conda-forge", r.name+"=="+r.version)
	create.Env = append(os.Environ(), "CONDA_PKGS_DIRS="+filepath.Join(cache, "pkgs"))
	if err := run(ctx, create); err != nil {
		return fmt.Errorf("micromamba create %s==%s: %w", r.name, r.version, err)
	}
	for _, unused := range []string{"include", "man", "share/man", "share/doc", "share/terminfo", "lib/terminfo"} {
		if err := os.RemoveAll(filepath.Join(dir, unused)); err != nil {
			return err
		}
	}
	if err := copyLicences(dir); err != nil {
		return fmt.Errorf("copy the licences: %w", err)
	}
	syscall.Sync() // quicker than syncing thousands of files one by one
	return nil
}

// copyLicences gives dir the licences of its packages, which a bundle needs.
// micromamba leaves them where it unpacked each.
func copyLicences(dir string) error {
	records, _ := fs.Glob(os.DirFS(dir), "conda-meta/*.json") // the pattern is valid
	for _, record := range records {
		text, err := os.ReadFile(filepath.Join(dir, record))
		if err != nil {
			return err
		}
		var p struct {
			Unpacked string `json:"extracted_package_dir"`
		}
		if err := json.Unmarshal(text, &p); err != nil {
			return err
		}
		if from := filepath.Join(p.Unpacked, "info", "licenses"); exists(from) {
			if err := os.CopyFS(filepath.Join(dir, "licenses", filepath.Base(p.Unpacked)), os.DirFS(from)); err != nil {
				return err
			}
		}
	}
	return nil
}
