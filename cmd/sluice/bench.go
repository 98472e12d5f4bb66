package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"time"

	"github.com/dustin/go-humanize"

	"sluice/bench"
	"sluice/internal/store/engine"
	"sluice/internal/store/location"
)

type benchCommand struct {
	URL  string `help:"A server with --open-registration, which keeps the made-up data. The default is a temporary server." placeholder:"URL" env:"SLUICE_BENCH_URL"`
	Mode string `help:"flood sends as fast as it goes; fleet has each device send on a schedule; reads times questions about a stored year." enum:"flood,fleet,reads" default:"flood"`
	Seed uint64 `help:"Decides the devices and their events." default:"1"`

	Organizations int           `help:"Simulated organizations." default:"20"`
	Users         int           `help:"Simulated users, in all; for reads, in the first organization. The default is 5000, or the devices if fewer." placeholder:"N"`
	Devices       int           `help:"Simulated devices, in all. The default is one for each user; for reads, none send meanwhile." placeholder:"N"`
	DeviceKeys    bool          `help:"Register each device and send with its own key, not the organization's."`
	Duration      time.Duration `help:"How long to send, or to read." default:"30s"`
	Connections   int           `help:"Requests in flight at most. The default is 32 for a flood, 512 for a fleet." placeholder:"N"`

	Batch        int      `group:"Flood" help:"Events in a request." default:"500"`
	Stored       string   `group:"Flood" help:"Events to store before the run, such as 10M. Reads need them too." default:"0"`
	Compare      []string `group:"Flood" help:"Also measure any of postgres, clickhouse, jetstream." placeholder:"NAME"`
	Victorialogs string   `group:"Flood" help:"Also measure this VictoriaLogs binary." placeholder:"PATH"`

	Interval time.Duration `group:"Fleet" help:"Time between one device's requests." default:"30s"`
	History  time.Duration `group:"Fleet" help:"How much of the fleet's past to store before the run." default:"0s"`
	Reuse    string        `group:"Fleet" help:"Connections: none (a new one for each request), device (each keeps its own), pool (as behind a proxy)." enum:"none,device,pool" default:"none"`

	Patience time.Duration `group:"Report" help:"How long a wrong dashboard may stand still before the run fails." default:"90s"`
	Merge    bool          `group:"Report" help:"Merge every table before taking its size." default:"true" negatable:""`
	JSON     string        `group:"Report" help:"Also write the report as JSON." placeholder:"FILE"`
	HTML     string        `group:"Report" help:"Also write the report as a page with charts." placeholder:"FILE"`
}

func (c *benchCommand) config() (bench.Config, error) {
	stored, unit, err := humanize.ParseSI(c.Stored)
	if err != nil || unit != "" || stored < 0 || stored != 0 && stored < 1 {
		return bench.Config{}, fmt.Errorf("--stored is %q; give a number of events like 500000 or 10M", c.Stored)
	}
	users := cmp.Or(c.Users, min(5000, cmp.Or(c.Devices, 5000)))
	config := bench.Config{
		URL: c.URL, Mode: c.Mode, Seed: c.Seed,
		Organizations: c.Organizations, Users: users, Devices: cmp.Or(c.Devices, users), DeviceKeys: c.DeviceKeys,
		Duration: c.Duration, Stored: int64(stored), History: c.History,
		Compare: c.Compare, VictoriaLogs: c.Victorialogs, Merge: c.Merge, Patience: c.Patience,
	}
	if c.Mode == "flood" {
		config.Batch = c.Batch
		config.Connections = cmp.Or(c.Connections, min(32, config.Devices))
	} else {
		config.Interval = c.Interval
		config.Reuse = c.Reuse
		config.Connections = cmp.Or(c.Connections, 512)
	}
	if c.Mode == "reads" {
		config.Devices = c.Devices // without the default, since a fleet beside the reads is optional
		config.Merge = false
	}
	config.Binary, err = os.Executable()
	return config, err
}

func (c *benchCommand) Run(ctx context.Context) error {
	config, err := c.config()
	if err != nil {
		return err
	}
	spareProcessors()
	// A file that cannot be written should not cost a run.
	if err := checkReport(c.JSON, "JSON", jsonReport); err != nil {
		return err
	}
	if err := checkReport(c.HTML, "HTML", htmlReport); err != nil {
		return err
	}
	progress, endProgress := newProgress()
	config.Progress = progress
	report, err := bench.Run(ctx, config)
	endProgress()
	if report == nil {
		return err
	}
	// A run that failed may still have a report, which says why.
	textErr := report.WriteText(os.Stdout)
	htmlErr := writeReport(c.HTML, report.WriteHTML)
	jsonErr := writeReport(c.JSON, func(w io.Writer) error { return json.NewEncoder(w).Encode(report) })
	return errors.Join(err, textErr, htmlErr, jsonErr)
}

// These recognize an earlier report by how it begins.
var (
	jsonReport = regexp.MustCompile(`^\{\s*"config":\s*\{\s*"(url|mode)"`)
	htmlReport = regexp.MustCompile(`<title>Sluice benchmark</title>`)
)

// checkReport makes sure that a report can be written at path, and would replace nothing
// but an earlier one. It leaves that as it is, in case the run fails.
func checkReport(path, format string, mark *regexp.Regexp) error {
	if path == "" {
		return nil
	}
	if err := engine.CheckOutside(path); err != nil {
		return err
	}
	if err := location.CheckReplaceable(path, "a report of sluice bench in "+format, mark); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	return f.Close()
}

func writeReport(path string, write func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(f), f.Close())
}
