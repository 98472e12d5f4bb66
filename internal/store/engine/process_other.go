//go:build !linux

package engine

import (
	"context"
	"os/exec"
	"strconv"
	"syscall"
)

// startTied starts cmd with a watcher, which sends it sig when a pipe from this
// process closes. Only Linux can have the kernel do that.
func startTied(cmd *exec.Cmd, sig syscall.Signal) (release func(), err error) {
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	watcher := exec.Command("/bin/sh", "-c", `read -r _; kill -"$0" "$1"`, strconv.Itoa(int(sig)), strconv.Itoa(cmd.Process.Pid))
	watcher.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	_, err = watcher.StdinPipe()
	if err == nil {
		err = watcher.Start()
	}
	if err != nil {
		end(cmd)
		return nil, err
	}
	return func() { end(watcher) }, nil
}

func end(cmd *exec.Cmd) {
	_ = cmd.Process.Kill()
	_ = cmd.Wait()
}

// inUserNamespace has no namespace to offer here, so Postgres will refuse root.
func inUserNamespace() *syscall.SysProcAttr { return nil }

// clearPostgres leaves stale files to Postgres's own checks.
func clearPostgres(context.Context, string) error { return nil }
