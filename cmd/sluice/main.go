// Command sluice runs and operates the Sluice pipeline.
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
	engine.RunChild()

	var c cli
	if len(os.Args) == 1 {
		os.Args = append(os.Args, "--help")
	}
	parser := c.parser()
	if completion.Answer(parser, os.Args[1:]) {
		return
	}
	k, err := parser.Parse(os.Args[1:])
	parser.FatalIfErrorf(err)
	c.setUpLog()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	k.BindTo(ctx, (*context.Context)(nil))
	err = k.Run()
	interrupted := ctx.Err() != nil && errors.Is(err, context.Canceled)
	stop()
	if err != nil && !interrupted {
		fmt.Fprintln(os.Stderr, "sluice:", strings.Join(strings.Fields(err.Error()), " "))
		os.Exit(1)
	}
}

func (c *cli) parser() *kong.Kong {
	return kong.Must(c, kong.Name("sluice"), kong.DefaultEnvars("SLUICE"),
		kong.Description("Sluice tells an organization how its people use AI tools."),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, ValueFormatter: withDefault}))
}

// withDefault tells a flag's default where its placeholder hides it.
func withDefault(v *kong.Value) string {
	told := *v
	if v.Flag != nil && v.Flag.PlaceHolder != "" && v.Default != "" {
		told.Help += " The default is " + v.Default + "."
	}
	return kong.DefaultHelpValueFormatter(&told)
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

type versionCommand struct{}

func (versionCommand) Run() error {
	fmt.Printf("sluice %s (commit %s)\n", version, commit)
	return nil
}
