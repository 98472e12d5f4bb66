package engine

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"runtime"
	"syscall"
	"time"
)

const (
	// startTimeout is long because recovery after a crash can be. An engine
	// that cannot start exits, and is noticed at once.
	startTimeout = 15 * time.Minute
	// loginTimeout bounds one attempt, so that one that hangs does not use up startTimeout.
	loginTimeout = 5 * time.Second
	// stopTimeout is for a clean shutdown. The kill that follows needs no repair.
	stopTimeout = 10 * time.Second
	// leftoverTimeout is for the processes of an earlier instance to finish dying.
	leftoverTimeout = 10 * time.Second
)

// process is a child in its own process group, which does not outlive us.
type process struct {
	cmd    *exec.Cmd
	output *output
	exited chan struct{}
	err    error // of the exit; set before exited closes
}

// spawn starts cmd, which gets orphanSignal if this process dies. It takes
// over out, and closes it when the child is gone.
func spawn(cmd *exec.Cmd, orphanSignal syscall.Signal, out *output) (*process, error) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	// Ctrl-C must reach only the server, which needs the engines while it drains.
	cmd.SysProcAttr.Setpgid = true
	cmd.Stdout = out
	cmd.Stderr = out
	// Grandchildren may keep the output pipe open after the child is gone.
	cmd.WaitDelay = 100 * time.Millisecond

	p := &process{cmd: cmd, output: out, exited: make(chan struct{})}
	started := make(chan error)
	go func() {
		// Linux sends the signal when the thread that forked ends, not the
		// process, so keep that thread for as long as the child lives.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(p.exited)
		defer out.close()
		release, err := startTied(cmd, orphanSignal)
		started <- err
		if err != nil {
			return
		}
		defer release()
		if err := cmd.Wait(); !errors.Is(err, exec.ErrWaitDelay) {
			p.err = err
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

// run runs a helper program to its end. An error holds what it last printed.
func run(ctx context.Context, cmd *exec.Cmd) error {
	p, err := spawn(cmd, syscall.SIGKILL, &output{})
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		p.kill()
		return ctx.Err()
	case <-p.exited:
	}
	if p.err != nil {
		return p.cause()
	}
	return nil
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// kill ends the process and its group, and waits for it.
func (p *process) kill() {
	if p.running() {
		_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL) // fails only if it is gone
	}
	<-p.exited
}

// cause says why a process that has exited did so.
func (p *process) cause() error {
	if last := p.output.lastLines(); last != "" {
		return fmt.Errorf("%s: %s", p.cmd.ProcessState, last)
	}
	return errors.New(p.cmd.ProcessState.String())
}
