package engine

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// nobody is the id of the user, and the group, of that name.
const nobody = 65534

// account is who Postgres runs as, given that it refuses to run as root.
type account int

const (
	asOurselves account = iota
	// inNamespace is still root to the file system, so it can pass root's
	// private folders. Containers often forbid it.
	inNamespace
	// asNobody needs every folder above its files and its data to let others pass.
	asNobody
)

func (a account) attributes() *syscall.SysProcAttr {
	switch a {
	case inNamespace:
		return inUserNamespace()
	case asNobody:
		return &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return nil
}

// own hands dir to the account. An earlier start may have used the other one.
func (a account) own(dir string) error {
	if a == asOurselves {
		return nil
	}
	uid, gid := os.Geteuid(), os.Getegid()
	if a == asNobody {
		uid, gid = nobody, nobody
	}
	return filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := d.Info()
		if err != nil {
			return err
		}
		if stat, ok := info.Sys().(*syscall.Stat_t); ok && int(stat.Uid) == uid {
			return nil
		}
		return os.Lchown(path, uid, gid)
	})
}

// chooseAccount finds, by trying, a way to run Postgres when we are root.
func (p *postgres) chooseAccount(ctx context.Context) error {
	if os.Geteuid() != 0 {
		return nil
	}
	namespaceErr := p.tryAccount(ctx, inNamespace)
	if namespaceErr == nil || ctx.Err() != nil {
		return namespaceErr
	}

	// Let the user nobody pass through the data folder, though not list it.
	info, err := os.Stat(p.folder.dir)
	if err != nil {
		return err
	}
	if err := os.Chmod(p.folder.dir, info.Mode()|0o011); err != nil {
		return err
	}
	nobodyErr := p.tryAccount(ctx, asNobody)
	if nobodyErr == nil {
		return nil
	}
	_ = os.Chmod(p.folder.dir, info.Mode()) // the error below matters more
	return fmt.Errorf("it refuses to run as root, and runs neither in a user namespace (%v) nor as nobody (%v); "+
		"run Sluice as an ordinary user, let others pass through the folders above %s and %s, or give the URL of a Postgres server",
		namespaceErr, nobodyErr, p.folder.dir, p.files)
}

func (p *postgres) tryAccount(ctx context.Context, a account) error {
	p.account = a
	if a == inNamespace && a.attributes() == nil {
		return errors.New("this system has none")
	}
	// Try before handing anything over, so that a failure changes no owner.
	probe := p.command("postgres", "--version")
	probe.Dir = p.folder.dir
	if err := run(ctx, probe); err != nil {
		return err
	}
	return a.own(p.home())
}
