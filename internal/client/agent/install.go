package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"time"

	"sluice/internal/lib/pace"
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
	child.Dir = string(f)
	child.SysProcAttr = detached()
	if err := child.Start(); err != nil {
		return err
	}
	// The wait for the child to take the lock ends early if it exits.
	ctx, exited := context.WithTimeout(ctx, 30*time.Second)
	go func() {
		_ = child.Wait() // its log says why
		exited()
	}()
	if err := pace.Until(ctx, lockRetry, func() (bool, error) { return f.running(), nil }); err != nil {
		return errors.New("the agent did not start; see " + f.LogPath())
	}
	to.say("It is running, and logs to %s. To see what it sends, run: sluice-agent status", f.LogPath())
	return nil
}

// Uninstall stops the agent, and keeps the desktop from starting it.
func (f Folder) Uninstall(ctx context.Context, to Terminal) error {
	if place, installed := autostart(); installed {
		if err := removeAutostart(); err != nil {
			return err
		}
		to.say("Removed %s.", place)
	} else {
		to.say("The agent was not set to start with your desktop.")
	}
	stopped, err := f.Stop(ctx)
	if stopped {
		to.say("Stopped the agent.")
	}
	if _, err := f.account(); err == nil {
		to.say("To remove its key and its backlog too, run: sluice-agent logout")
	}
	return err
}
