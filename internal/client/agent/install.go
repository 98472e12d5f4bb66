package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"time"
)

// Install makes the desktop run this program with the flags of run, and starts it
// now unless later is set.
func (f Folder) Install(ctx context.Context, flags []string, later bool, to Terminal) error {
	if _, err := f.account(); err != nil {
		return err
	}
	program, err := os.Executable()
	if err != nil {
		return err
	}
	if err := addAutostart(slices.Concat([]string{program, "run", autostartFlag}, flags)); err != nil {
		return fmt.Errorf("set the agent to start with the desktop: %w", err)
	}
	place, _ := autostart()
	to.say("The agent will start with your desktop, through %s.", place)
	to.say("Keep %s where it is.", program)
	if later {
		return nil
	}
	return f.Detach(ctx, flags, to)
}

// Detach starts an agent that outlives this process, in place of any that runs.
func (f Folder) Detach(ctx context.Context, flags []string, to Terminal) error {
	if _, err := f.account(); err != nil {
		return err
	}
	program, err := os.Executable()
	if err != nil {
		return err
	}
	if _, err := f.Stop(ctx); err != nil {
		return err
	}
	child := exec.Command(program, append([]string{"run", "--unattended"}, flags...)...)
	child.Dir, child.SysProcAttr = string(f), detached()
	if err := child.Start(); err != nil {
		return err
	}
	ctx, exited := context.WithTimeout(ctx, 30*time.Second)
	go func() {
		_ = child.Wait() // its log says why
		exited()
	}()
	for !f.running() {
		if !pause(ctx, lockRetry) {
			return errors.New("the agent did not start; see " + f.LogPath())
		}
	}
	to.say("It is running, and logs to %s. To see what it sends, run: sluice-agent status", f.LogPath())
	return nil
}

// Uninstall stops the agent, and keeps the desktop from starting it.
func (f Folder) Uninstall(ctx context.Context, to Terminal) error {
	if place, installed := autostart(); !installed {
		to.say("The agent was not set to start with your desktop.")
	} else if err := removeAutostart(); err != nil {
		return err
	} else {
		to.say("Removed %s.", place)
	}
	stopped, err := f.Stop(ctx)
	if stopped {
		to.say("Stopped the agent.")
	}
	if _, missing := f.account(); missing == nil {
		to.say("To remove its key and its backlog too, run: sluice-agent logout")
	}
	return err
}
