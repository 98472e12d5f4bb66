package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"sluice/internal/client/activitywatch"
	"sluice/internal/client/agent"
	"sluice/internal/client/sender"
)

// These repeat the defaults in the tags of settings.
const (
	defaultInterval  = 30 * time.Second
	defaultIdleAfter = 3 * time.Minute
)

// settings are the flags that install passes on to run.
type settings struct {
	Titles               bool          `help:"Send window titles too, except those of private windows."`
	Source               string        `help:"What to read: activitywatch, x11, or auto for X11 until ActivityWatch is found." enum:"auto,activitywatch,x11" default:"auto"`
	ActivityWatchURL     string        `help:"Where ActivityWatch listens (default ${activitywatch})." name:"activitywatch-url" default:"${activitywatch}" placeholder:"URL"`
	ActivityWatchKeyFile string        `help:"A file with ActivityWatch's API key, if it has one." name:"activitywatch-key-file" type:"path" placeholder:"FILE"`
	IdleAfter            time.Duration `help:"How long without input is idle, on X11. ActivityWatch has its own setting." default:"3m"`
	Interval             time.Duration `help:"The mean time between syncs." default:"30s"`
}

func (s *settings) config() (agent.Config, error) {
	c := agent.Config{Source: s.Source, Display: agent.Display(), IdleAfter: s.IdleAfter, Titles: s.Titles, Interval: s.Interval}
	if s.Interval < time.Second || s.Interval > time.Hour {
		return c, fmt.Errorf("--interval %s is not between 1s and 1h", s.Interval)
	}
	if s.IdleAfter < 3*time.Second {
		return c, fmt.Errorf("--idle-after %s is under the least of 3s", s.IdleAfter)
	}
	url, err := sender.ServerURL(s.ActivityWatchURL)
	if err != nil {
		return c, fmt.Errorf("--activitywatch-url %w", err)
	}
	c.ActivityWatch.URL = url
	if s.ActivityWatchKeyFile != "" {
		key, err := os.ReadFile(s.ActivityWatchKeyFile)
		if err != nil {
			return c, fmt.Errorf("--activitywatch-key-file: %w", err)
		}
		c.ActivityWatch.Key = strings.TrimSpace(strings.TrimPrefix(string(key), "\uFEFF"))
	}
	return c, nil
}

// flags spells the settings as arguments of run. It leaves out the defaults, since Windows
// starts only a short command with the desktop.
func (s *settings) flags(folder agent.Folder) (flags []string) {
	if s.Titles {
		flags = append(flags, "--titles")
	}
	for _, f := range []struct{ name, value, usual string }{
		{"data", string(folder), agent.DefaultFolder()},
		{"source", s.Source, agent.SourceAuto},
		{"activitywatch-url", s.ActivityWatchURL, activitywatch.DefaultURL},
		{"activitywatch-key-file", s.ActivityWatchKeyFile, ""},
		{"idle-after", s.IdleAfter.String(), defaultIdleAfter.String()},
		{"interval", s.Interval.String(), defaultInterval.String()},
	} {
		if f.value != f.usual {
			flags = append(flags, "--"+f.name+"="+f.value)
		}
	}
	return flags
}

type runCommand struct {
	Settings   settings `embed:""`
	Once       bool     `help:"Sync once and exit; the exit code is 1 if that failed." xor:"mode" env:"-"`
	Unattended bool     `help:"Take over from a running agent, and log to a file in the agent's folder." xor:"mode" env:"-"`
	Detach     bool     `help:"Run unattended in the background." xor:"mode" env:"-"`
}

func (c *runCommand) Run(ctx context.Context, folder agent.Folder) error {
	if !c.Unattended {
		slog.SetDefault(slog.New(slog.NewTextHandler(os.Stderr, nil)))
		return c.run(ctx, folder)
	}
	slog.SetDefault(slog.New(slog.NewTextHandler(folder.Log(), nil)))
	// Take over, since an agent from an earlier desktop session cannot reach this session's
	// display or keyring.
	_, err := folder.Stop(ctx)
	if err == nil {
		err = c.run(ctx, folder)
	}
	if err != nil {
		slog.Error("cannot run", "error", err)
	}
	return err
}

func (c *runCommand) run(ctx context.Context, folder agent.Folder) error {
	config, err := c.Settings.config()
	if err != nil {
		return err
	}
	if config.Source == agent.SourceX11 && config.Display == "" {
		return errors.New("--source x11 needs an X11 desktop, with DISPLAY set; under Wayland, macOS and Windows use ActivityWatch")
	}
	if c.Detach {
		return folder.Detach(ctx, c.Settings.flags(folder), terminal)
	}
	// A low limit makes the runtime give back the memory that reading a long history took.
	debug.SetMemoryLimit(16 << 20)
	config.Once = c.Once
	return folder.Run(ctx, config)
}

type installCommand struct {
	Settings settings `embed:""`
	NoStart  bool     `help:"Leave the first start to the next desktop session."`
}

func (c *installCommand) Run(ctx context.Context, folder agent.Folder) error {
	if _, err := c.Settings.config(); err != nil {
		return err
	}
	return folder.Install(ctx, c.Settings.flags(folder), c.NoStart, terminal)
}
