package engine

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"syscall"
	"time"
)

// child describes an engine that runs as a process, and is the life of one.
type child struct {
	folder       *folder
	name         string
	orphanSignal syscall.Signal
	// login succeeds once the engine is ready for clients.
	login func(context.Context) error
	// stopSignal begins a clean shutdown.
	stopSignal syscall.Signal
	// sweep makes sure that no process is left of an earlier life.
	sweep func(context.Context) error

	process *process
}

func (c *child) launch(ctx context.Context, cmd *exec.Cmd) (life, error) {
	if err := c.sweep(ctx); err != nil {
		return nil, err
	}
	logPath := c.folder.path("logs", c.name+".log")
	p, err := spawn(cmd, c.orphanSignal, &output{path: logPath})
	if err != nil {
		return nil, err
	}
	c.process = p
	if err = c.folder.recordPid(c.name, p.cmd.Process.Pid); err == nil {
		err = c.awaitLogin(ctx)
	}
	if err != nil {
		p.kill()
		return nil, errors.Join(fmt.Errorf("%w (log: %s)", err, logPath), c.stop())
	}
	return c, nil
}

func (c *child) awaitLogin(ctx context.Context) error {
	err := waitFor(ctx, startPatience, func() error {
		if !c.process.running() {
			return nil
		}
		attempt, cancel := context.WithTimeout(ctx, loginPatience)
		defer cancel()
		return c.login(attempt)
	})
	if !c.process.running() {
		return c.process.cause()
	}
	return err
}

func (c *child) wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case <-c.process.exited:
		return c.process.cause()
	}
}

func (c *child) stop() error {
	var unclean error
	if p := c.process; p.running() {
		_ = p.cmd.Process.Signal(c.stopSignal) // fails only if it is gone
		select {
		case <-p.exited:
		case <-time.After(stopPatience):
			unclean = fmt.Errorf("embedded %s did not stop within %s and was killed", c.name, stopPatience)
			p.kill()
		}
	}
	return errors.Join(unclean, c.folder.recordPid(c.name, 0), c.sweep(context.Background()))
}
