package engine

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"syscall"
	"time"
)

// child is an instance of an engine that runs as a process. ClickHouse and Postgres each
// fill in the fields above process, and call launch.
type child struct {
	folder *folder
	name   string
	// orphanSignal is what the process gets if the server dies.
	orphanSignal syscall.Signal
	// login succeeds once the engine is ready for clients.
	login func(context.Context) error
	// stopSignal begins a clean shutdown.
	stopSignal syscall.Signal
	// clearLeftovers makes sure that no process is left of an earlier instance.
	clearLeftovers func(context.Context) error

	process *process
}

func (c *child) launch(ctx context.Context, cmd *exec.Cmd) (instance, error) {
	if err := c.clearLeftovers(ctx); err != nil {
		return nil, err
	}
	logPath := c.folder.path("logs", c.name+".log")
	p, err := spawn(cmd, c.orphanSignal, &output{path: logPath})
	if err != nil {
		return nil, err
	}
	c.process = p
	err = c.folder.recordPid(c.name, p.cmd.Process.Pid)
	if err == nil {
		err = c.awaitLogin(ctx)
	}
	if err != nil {
		p.kill()
		return nil, errors.Join(fmt.Errorf("%w (log: %s)", err, logPath), c.stop())
	}
	return c, nil
}

func (c *child) awaitLogin(ctx context.Context) error {
	err := waitFor(ctx, startTimeout, func() error {
		if !c.process.running() {
			return nil // ends the wait; the cause is returned below
		}
		attempt, cancel := context.WithTimeout(ctx, loginTimeout)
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
		case <-time.After(stopTimeout):
			unclean = fmt.Errorf("embedded %s did not stop within %s and was killed", c.name, stopTimeout)
			p.kill()
		}
	}
	pidErr := c.folder.recordPid(c.name, 0)
	leftoverErr := c.clearLeftovers(context.Background())
	return errors.Join(unclean, pidErr, leftoverErr)
}
