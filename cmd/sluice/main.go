// Command sluice runs and operates the Sluice pipeline.
//
// Each subcommand is a struct whose fields are its flags, which kong reads from their
// tags, and whose Run method does the work. Every flag may also be given as a variable,
// such as SLUICE_LISTEN. A command that fails prints one line and exits with code 1.
//
// Begin with serve.go, which shows how the stages are put together.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	_ "time/tzdata" // a bare container has no zone files

	"github.com/alecthomas/kong"

	"sluice/internal/lib/completion"
	"sluice/internal/store/engine"
)

// The Makefile sets these.
var version, commit = "dev", "unknown"

type cli struct {
	LogLevel  string `help:"Least level to log: ${enum}." enum:"debug,info,warn,error" default:"info"`
	LogFormat string `help:"Format of the log on standard error: ${enum}." enum:"text,json" default:"text"`

	Serve      serveCommand       `cmd:"" help:"Run the pipeline."`
	Engines    enginesCommand     `cmd:"" help:"Run only the three embedded engines, and print their URLs."`
	Org        orgCommand         `cmd:"" help:"Manage organizations."`
	User       userCommand        `cmd:"" help:"Manage accounts."`
	Keys       keysCommand        `cmd:"" help:"Manage the keys that sign tokens."`
	Import     importCommand      `cmd:"" help:"Load history from files."`
	SQL        sqlCommand         `cmd:"" name:"sql" help:"Run read-only SQL on the ClickHouse of a running server."`
	Backup     backupCommand      `cmd:"" help:"Write a running server's data to one file."`
	Restore    restoreCommand     `cmd:"" help:"Read a backup into an empty folder, or into new external engines."`
	Audit      auditCommand       `cmd:"" help:"Check the archive of the audit log."`
	Deadletter deadletterCommand  `cmd:"" help:"Handle messages that could not be inserted."`
	Bench      benchCommand       `cmd:"" help:"Load-test a server, and check what it counted."`
	Completion completion.Command `cmd:"" help:"Print the script that completes these commands in a shell."`
	Version    versionCommand     `cmd:"" help:"Print the version and commit."`
}

func main() {
	// The embedded ClickHouse is this program, started again. There, RunChild does not return.
	engine.RunChild()

	var c cli
	if len(os.Args) == 1 {
		os.Args = append(os.Args, "--help")
	}
	parser := c.parser()
	if completion.Answer(parser, os.Args[1:]) {
		return
	}
	command, err := parser.Parse(os.Args[1:])
	parser.FatalIfErrorf(err)
	c.setUpLog()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	command.BindTo(ctx, (*context.Context)(nil))
	err = command.Run()
	signalled := ctx.Err() != nil && errors.Is(err, context.Canceled)
	stop()
	if err != nil && !signalled {
		fmt.Fprintln(os.Stderr, "sluice:", strings.Join(strings.Fields(err.Error()), " "))
		os.Exit(1)
	}
}

func (c *cli) parser() *kong.Kong {
	return kong.Must(c, kong.Name("sluice"), kong.DefaultEnvars("SLUICE"),
		kong.Description("Sluice tells an organization how its people use AI tools."),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, ValueFormatter: withDefault}))
}

// withDefault adds a flag's default to its help. Kong shows the default only for a
// flag that has no placeholder.
func withDefault(v *kong.Value) string {
	shown := *v
	if v.Flag != nil && v.Flag.PlaceHolder != "" && v.Default != "" {
		shown.Help += " The default is " + v.Default + "."
	}
	return kong.DefaultHelpValueFormatter(&shown)
}

func (c *cli) setUpLog() {
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.LogLevel)) // kong has checked it
	options := &slog.HandlerOptions{Level: level}
	var h slog.Handler = slog.NewTextHandler(os.Stderr, options)
	if c.LogFormat == "json" {
		h = slog.NewJSONHandler(os.Stderr, options)
	}
	slog.SetDefault(slog.New(h))
}

// interrupted words the failure of a command that is worth nothing unless it finishes.
// main takes a signal for a clean end, so the error must not wrap the cancellation.
func interrupted(ctx context.Context, outcome string, err error) error {
	if ctx.Err() != nil {
		return errors.New("interrupted; " + outcome)
	}
	return fmt.Errorf("%s: %w", outcome, err)
}

type versionCommand struct{}

func (versionCommand) Run() error {
	fmt.Printf("sluice %s (commit %s)\n", version, commit)
	return nil
}
