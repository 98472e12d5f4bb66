package engine

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// startTied starts cmd so that it gets sig when the calling thread ends.
func startTied(cmd *exec.Cmd, sig syscall.Signal) (release func(), err error) {
	cmd.SysProcAttr.Pdeathsig = sig
	return func() {}, cmd.Start()
}

// inUserNamespace makes a child see root, and root's files, as nobody's.
func inUserNamespace() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: nobody, HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: nobody, HostID: os.Getegid(), Size: 1}},
	}
}

// clearPostgres kills what is left of a Postgres in dataDir, then removes its
// pid file, which Postgres would believe if the pid were a zombie's or reused.
//
// Backends leave the postmaster's process group, and a busy one does not notice
// its death, so they are found by their working directory. Should one be hidden
// from us, Postgres's shared memory interlock still refuses a second start.
func clearPostgres(ctx context.Context, dataDir string) error {
	err := waitFor(ctx, leftoverTimeout, func() error {
		pids := postgresProcesses(dataDir)
		for _, pid := range pids {
			_ = syscall.Kill(pid, syscall.SIGKILL) // the next round sees whether it worked
		}
		if len(pids) > 0 {
			return fmt.Errorf("processes %v of an earlier Postgres will not end", pids)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return os.RemoveAll(filepath.Join(dataDir, "postmaster.pid"))
}

func postgresProcesses(dataDir string) []int {
	var pids []int
	entries, _ := os.ReadDir("/proc")
	for _, e := range entries {
		pid, err := strconv.Atoi(e.Name())
		if err != nil {
			continue
		}
		if cwd, _ := os.Readlink("/proc/" + e.Name() + "/cwd"); cwd != dataDir {
			continue
		}
		exe, _ := os.Readlink("/proc/" + e.Name() + "/exe")
		if strings.HasSuffix(strings.TrimSuffix(exe, " (deleted)"), "/bin/postgres") {
			pids = append(pids, pid)
		}
	}
	return pids
}
