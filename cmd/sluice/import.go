package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"sluice/internal/client/importer"
	"sluice/internal/client/sender"
)

// maxShownProblems keeps a terminal readable. A pipe or a file gets them all.
const maxShownProblems = 50

// loggedProgressEvery spaces the lines of progress in a pipe or a file, where a line
// cannot replace the one before.
const loggedProgressEvery = 5 * time.Second

type importCommand struct {
	Files []string `arg:"" name:"file" help:"CSV, JSON, NDJSON, Parquet or an ActivityWatch export; - is standard input."`

	URL      string `help:"The Sluice server." placeholder:"URL"`
	Key      string `help:"An organization key, a device key or a token." placeholder:"KEY"`
	User     string `help:"Whose events those are that name nobody." placeholder:"EMAIL"`
	Timezone string `help:"The zone of times without an offset, like Europe/Berlin." placeholder:"ZONE"`
	Titles   bool   `help:"Send the window titles of an ActivityWatch export, except those of private windows."`
	DryRun   bool   `help:"Check the files and report, without a server."`
	Print    bool   `help:"Print the events as NDJSON, and the report on standard error."`

	DateOrder    string        `help:"How to read 02/03/26: day-first, month-first or year-first." enum:",day-first,month-first,year-first" default:"" placeholder:"ORDER"`
	Decimal      string        `help:"The decimal mark: point or comma." enum:",point,comma" default:"" placeholder:"MARK"`
	DurationUnit string        `help:"What durations count: milliseconds, seconds, minutes, hours or days." enum:",milliseconds,seconds,minutes,hours,days" default:"" placeholder:"UNIT"`
	Encoding     string        `help:"The text's encoding, like windows-1251." placeholder:"NAME"`
	Rows         string        `help:"What the rows are: events or sessions." enum:",events,sessions" default:"" placeholder:"KIND"`
	Patience     time.Duration `help:"How long to keep trying a server that cannot take events." default:"5m"`
}

func (c *importCommand) options() (o importer.Options, err error) {
	o = importer.Options{
		DryRun: c.DryRun, Patience: c.Patience, User: strings.TrimSpace(c.User), Titles: c.Titles,
		Encoding: c.Encoding, DateOrder: c.DateOrder, Decimal: c.Decimal, DurationUnit: c.DurationUnit, Rows: c.Rows,
	}
	if c.Timezone != "" {
		o.Zone, err = time.LoadLocation(c.Timezone)
		if err != nil {
			return o, fmt.Errorf("--timezone %q is not a zone like Europe/Berlin or UTC", c.Timezone)
		}
	}
	if c.DryRun {
		return o, nil
	}
	o.Server.Key = strings.TrimSpace(c.Key)
	if c.URL == "" || o.Server.Key == "" {
		return o, errors.New("give --url and --key, or --dry-run to only check the files")
	}
	o.Server.URL, err = sender.ServerURL(c.URL)
	if err != nil {
		return o, fmt.Errorf("--url %w", err)
	}
	return o, nil
}

func (c *importCommand) Run(ctx context.Context) error {
	o, err := c.options()
	if err != nil {
		return err
	}
	onTerminal := term.IsTerminal(int(os.Stderr.Fd()))
	progress, endProgress := newProgress()
	shown := time.Now()
	o.Progress = func(text string) {
		if onTerminal || time.Since(shown) > loggedProgressEvery {
			shown = time.Now()
			fmt.Fprintln(progress, text)
		}
	}
	problems := 0
	o.Problem = func(text string) {
		problems++
		if onTerminal && problems > maxShownProblems {
			return
		}
		endProgress()
		fmt.Fprintln(os.Stderr, text)
		if onTerminal && problems == maxShownProblems {
			fmt.Fprintln(os.Stderr, "To see any more, send standard error to a file.")
		}
	}
	if onTerminal && term.IsTerminal(int(os.Stdin.Fd())) && !slices.Contains(c.Files, "-") {
		o.Ask = func(question string) (string, error) {
			endProgress()
			return ask(ctx, question)
		}
	}
	var report io.Writer = os.Stdout
	events := bufio.NewWriter(os.Stdout)
	if c.Print {
		o.Print = events
		report = os.Stderr
	}

	results, err := importer.Run(ctx, c.Files, o)
	endProgress()
	err = errors.Join(err, events.Flush())
	rejected := false
	for _, r := range results {
		fmt.Fprint(report, r)
		rejected = rejected || r.Rejected > 0
	}
	switch {
	case ctx.Err() != nil:
		return errors.New("interrupted; importing the files again counts nothing twice")
	case err == nil && rejected && c.DryRun:
		return errors.New("some rows would be rejected")
	case err == nil && rejected:
		return errors.New("some rows were rejected; fix them and import the whole file again, which counts nothing twice")
	}
	return err
}

// ask reads a line from the terminal, until Ctrl-C.
func ask(ctx context.Context, question string) (string, error) {
	fmt.Fprint(os.Stderr, question)
	answer := make(chan string, 1)
	go func() {
		defer close(answer)
		if line, err := bufio.NewReader(os.Stdin).ReadString('\n'); err == nil {
			answer <- line
		}
	}()
	select {
	case <-ctx.Done():
		return "", ctx.Err()
	case line, ok := <-answer:
		if !ok {
			return "", io.EOF
		}
		return line, nil
	}
}
