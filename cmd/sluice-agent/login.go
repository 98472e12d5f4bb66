package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"sluice/internal/client/agent"
	"sluice/internal/client/sender"
)

type loginCommand struct {
	URL          string        `help:"The Sluice server." required:"" placeholder:"URL"`
	User         string        `help:"Your email address; with --key, whom this device reports for. Asked for if not given." aliases:"email" placeholder:"EMAIL"`
	Password     string        `help:"Your password. Asked for, or read from standard input, if not given." placeholder:"TEXT"`
	Key          string        `help:"An organization key to use in place of a password. It is not kept." placeholder:"KEY"`
	Organization string        `help:"The organization's id, if your account has several." placeholder:"ID"`
	DeviceName   string        `help:"The device's name (default the host's)." placeholder:"NAME"`
	History      time.Duration `help:"How much to send of what ActivityWatch recorded before now." default:"24h"`
	NoKeyring    bool          `help:"Keep the device's key in a file, not the system keyring."`
}

func (c *loginCommand) Run(ctx context.Context, folder agent.Folder) error {
	const maxHistory = 10 * 366 * 24 * time.Hour
	url, err := sender.ServerURL(c.URL)
	if err != nil {
		return fmt.Errorf("--url %w", err)
	}
	if c.History < 0 || c.History > maxHistory {
		return fmt.Errorf("--history %s is not between 0 and ten years", c.History)
	}
	if c.User == "" && term.IsTerminal(int(os.Stdin.Fd())) {
		c.User, err = ask(ctx, "Email: ", false)
		if err != nil {
			return err
		}
	}
	c.User = strings.TrimSpace(c.User)
	if c.User == "" {
		return errors.New("give --user, the email address of whom this device reports for")
	}
	if c.Key == "" && c.Password == "" {
		c.Password, err = ask(ctx, "Password: ", true)
		if err != nil {
			return err
		}
		if c.Password == "" {
			return errors.New("give a password, or an organization key with --key")
		}
	}
	return folder.Login(ctx, agent.Login{
		URL: url, User: c.User, Password: c.Password, OrganizationID: c.Organization, Key: c.Key,
		DeviceName: c.DeviceName, Version: version, History: c.History, NoKeyring: c.NoKeyring,
	}, terminal)
}

// ask reads a line, which is empty at the end of input. Ctrl-C ends it, and leaves
// the terminal as it was.
func ask(ctx context.Context, prompt string, secret bool) (string, error) {
	input := int(os.Stdin.Fd())
	before, err := term.GetState(input)
	interactive := err == nil
	if interactive {
		fmt.Fprint(os.Stderr, prompt)
		defer func() { _ = term.Restore(input, before) }() // nothing else could be tried
	}
	answer := make(chan string, 1)
	go func() {
		if interactive && secret {
			line, _ := term.ReadPassword(input)
			fmt.Fprintln(os.Stderr)
			answer <- string(line)
			return
		}
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n')
		answer <- strings.TrimRight(strings.TrimPrefix(line, "\uFEFF"), "\r\n")
	}()
	select {
	case line := <-answer:
		return line, nil
	case <-ctx.Done():
		return "", ctx.Err()
	}
}
