// Command sluice-agent reports a desktop's time in applications and sites to Sluice.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"sluice/internal/client/activitywatch"
	"sluice/internal/client/agent"
	"sluice/internal/lib/completion"
)

// The Makefile sets these.
var version, commit = "dev", "unknown"

type cli struct {
	Data string `help:"The agent's folder (default ${folder})." placeholder:"DIR" type:"path"`

	Login      loginCommand       `cmd:"" help:"Sign in, and register this device."`
	Install    installCommand     `cmd:"" help:"Start the agent now, and with your desktop from now on."`
	Run        runCommand         `cmd:"" help:"Run the agent in this terminal."`
	Status     statusCommand      `cmd:"" help:"Show the last sync, the backlog and what is being sent."`
	Stop       stopCommand        `cmd:"" help:"Stop the running agent until it is next started."`
	Uninstall  uninstallCommand   `cmd:"" help:"Stop the agent, and no longer start it with your desktop."`
	Logout     logoutCommand      `cmd:"" help:"Stop the agent, and remove its key and its backlog."`
	Completion completion.Command `cmd:"" help:"Print the script that completes these commands in a shell."`
	Version    versionCommand     `cmd:"" help:"Print the version and commit."`
}

var terminal = agent.Terminal{Out: os.Stdout, Err: os.Stderr}

func main() {
	var c cli
	if len(os.Args) == 1 {
		os.Args = append(os.Args, "--help")
	}
	parser := kong.Must(&c, kong.Name("sluice-agent"), kong.DefaultEnvars("SLUICE_AGENT"),
		kong.Description("Reports this desktop's time in applications and sites to Sluice. Begin with login, then install."),
		kong.Vars{"folder": agent.DefaultFolder(), "activitywatch": activitywatch.DefaultURL},
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}))
	if completion.Answer(parser, os.Args[1:]) {
		return
	}
	k, err := parser.Parse(os.Args[1:])
	parser.FatalIfErrorf(err)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	k.BindTo(ctx, (*context.Context)(nil))
	k.FatalIfErrorf(k.BindToProvider(c.folder))
	err = k.Run()
	interrupted := ctx.Err() != nil && errors.Is(err, context.Canceled)
	stop()
	if err == nil {
		return
	}
	if !interrupted {
		oneLine := strings.Join(strings.Fields(err.Error()), " ")
		fmt.Fprintln(os.Stderr, "sluice-agent:", oneLine)
	}
	os.Exit(1)
}

func (c *cli) folder() (agent.Folder, error) {
	path := cmp.Or(c.Data, agent.DefaultFolder())
	if path == "" {
		return "", errors.New("you have no home folder; give --data")
	}
	return agent.Folder(path), nil
}

type statusCommand struct {
	Backlog bool `help:"Print only the events that wait to be sent, a line each."`
}

func (c statusCommand) Run(folder agent.Folder) error {
	if c.Backlog {
		return folder.Backlog(terminal)
	}
	return folder.Status(terminal)
}

type stopCommand struct{}

func (stopCommand) Run(ctx context.Context, folder agent.Folder) error {
	stopped, err := folder.Stop(ctx)
	if stopped {
		fmt.Println("Stopped the agent.")
	} else if err == nil {
		fmt.Println("The agent is not running.")
	}
	return err
}

type uninstallCommand struct{}

func (uninstallCommand) Run(ctx context.Context, folder agent.Folder) error {
	return folder.Uninstall(ctx, terminal)
}

type logoutCommand struct{}

func (logoutCommand) Run(ctx context.Context, folder agent.Folder) error {
	return folder.Logout(ctx, terminal)
}

type versionCommand struct{}

func (versionCommand) Run() error {
	fmt.Printf("sluice-agent %s (commit %s)\n", version, commit)
	return nil
}
