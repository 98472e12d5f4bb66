package bench

import (
	"errors"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"time"

	"sluice/internal/event"
)

// The values of Config.Mode.
const (
	modeFlood = "flood"
	modeFleet = "fleet"
	modeReads = "reads"
)

// Config describes a run. Run checks it, and sets no defaults.
type Config struct {
	// URL is a running server that allows open registration. If it is empty,
	// Run starts Binary as a server of its own, in a temporary folder.
	URL    string `json:"url,omitempty"`
	Binary string `json:"-"`
	// Mode is "flood" (as fast as it goes), "fleet" (each device every Interval) or
	// "reads" (questions about a year of Stored events). For reads, Users are those
	// of the first organization, and Devices, which may be 0, send beside a second round.
	Mode string `json:"mode"`
	Seed uint64 `json:"seed"`

	Organizations int `json:"organizations"`
	Users         int `json:"users"`
	Devices       int `json:"devices"`
	// DeviceKeys registers each device, so that it sends with a key of its own.
	DeviceKeys bool          `json:"deviceKeys"`
	Duration   time.Duration `json:"durationNanos"`
	// Connections is how many requests may be in flight.
	Connections int `json:"connections"`

	// Batch is the events in a request of a flood. Stored are sent before it.
	Batch  int   `json:"batch,omitempty"`
	Stored int64 `json:"stored,omitempty"`

	// Interval is the time between a fleet device's requests. History is how
	// much of the fleet's past is sent first.
	Interval time.Duration `json:"intervalNanos,omitempty"`
	History  time.Duration `json:"historyNanos,omitempty"`
	// Reuse is how a fleet connects: "none" (anew for each request), "device"
	// (each keeps its own connection) or "pool" (as behind a proxy).
	Reuse string `json:"reuse,omitempty"`

	// Compare lists baselines for a flood: "postgres", "clickhouse", "jetstream".
	Compare []string `json:"compare,omitempty"`
	// VictoriaLogs is the path of its binary, to measure it too.
	VictoriaLogs string `json:"-"`
	// Merge has ClickHouse merge every table before its size is taken.
	Merge bool `json:"merge"`
	// Patience is how long a wrong dashboard may stand still before it is judged.
	Patience time.Duration `json:"-"`

	// Progress, if not nil, gets a line each second.
	Progress io.Writer `json:"-"`
}

func (c *Config) check() error {
	flood := c.Mode == modeFlood
	reads := c.Mode == modeReads
	switch {
	case !flood && !reads && c.Mode != modeFleet:
		return fmt.Errorf("mode is %q; use flood, fleet or reads", c.Mode)
	case !reads && (c.Organizations < 1 || c.Users < c.Organizations || c.Devices < c.Users):
		return fmt.Errorf("%d organizations, %d users and %d devices: each must be at least the one before, and at least 1",
			c.Organizations, c.Users, c.Devices)
	case c.Duration < time.Second:
		return fmt.Errorf("duration is %s, below the least of 1s", c.Duration)
	case c.Connections < 1:
		return fmt.Errorf("connections is %d, below the least of 1", c.Connections)
	case flood && c.Connections > c.Devices:
		return fmt.Errorf("%d connections are more than the %d devices", c.Connections, c.Devices)
	case flood && (c.Batch < 1 || c.Batch > event.MaxEvents):
		return fmt.Errorf("batch is %d; it must be from 1 to %d", c.Batch, event.MaxEvents)
	case !flood && (c.Interval < time.Second || c.Interval > time.Hour):
		return fmt.Errorf("interval is %s; it must be from 1s to 1h", c.Interval)
	case !flood && !slices.Contains([]string{"none", "device", "pool"}, c.Reuse):
		return fmt.Errorf("reuse is %q; use none, device or pool", c.Reuse)
	case reads:
		return c.checkReads()
	case !flood && (len(c.Compare) > 0 || c.VictoriaLogs != "" || c.Stored != 0):
		return errors.New("baselines and stored events are for a flood; a fleet takes history")
	case flood && c.History != 0:
		return errors.New("history is for a fleet; a flood takes a number of stored events")
	}
	return c.checkBaselines()
}

func (c *Config) checkReads() error {
	switch {
	case c.Organizations < 1 || c.Users < 1 || c.Devices < 0:
		return fmt.Errorf("%d organizations, %d users and %d devices: the first two must be at least 1, and devices at least 0",
			c.Organizations, c.Users, c.Devices)
	case c.Stored < 1:
		return errors.New("reads need stored events; give a number like 10M")
	case len(c.Compare) > 0 || c.VictoriaLogs != "" || c.History != 0:
		return errors.New("baselines are for a flood, and history for a fleet; reads take a number of stored events")
	}
	return nil
}

func (c *Config) checkBaselines() error {
	for _, name := range c.Compare {
		if engineBaselines[name] == nil {
			return fmt.Errorf("cannot compare with %q; use postgres, clickhouse or jetstream", name)
		}
	}
	if c.VictoriaLogs != "" {
		if _, err := exec.LookPath(c.VictoriaLogs); err != nil {
			return fmt.Errorf("cannot run VictoriaLogs: %w", err)
		}
	}
	return nil
}
