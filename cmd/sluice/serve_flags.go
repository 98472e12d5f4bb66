package main

import (
	"errors"
	"slices"
	"time"
)

// serveCommand is the flags of sluice serve. Its Run is in serve.go.
type serveCommand struct {
	dataFlag
	Listen           string   `help:"Address to serve HTTP on." default:"127.0.0.1:8080" placeholder:"ADDR"`
	OTLPGRPCListen   string   `name:"otlp-grpc-listen" help:"Address on which to take OpenTelemetry over gRPC, such as 127.0.0.1:4317." placeholder:"ADDR"`
	Role             []string `help:"Stages to run: all, or a list of ingest, processor, aggregator, query." enum:"all,ingest,processor,aggregator,query" default:"all"`
	MetricsListen    string   `help:"Address to which /metrics moves, with pprof beside it. Keep it private." placeholder:"ADDR"`
	OpenRegistration bool     `help:"Let anyone register an organization."`
	Demo             bool     `help:"Make a sample organization, and keep sending it sample data."`

	Engines           engineFlags   `embed:"" group:"Engines"`
	ClickhouseReadURL string        `help:"ClickHouse for dashboards and reports, if not the one written to." group:"Engines" placeholder:"URL"`
	WaitForEngines    time.Duration `help:"How long to keep trying an engine at the start, such as 10m. Meanwhile /readyz names it." group:"Engines" placeholder:"TIME"`

	Storage storageFlags `embed:"" group:"Old data, for the aggregator"`
	Network networkFlags `embed:"" group:"TLS and proxies"`
	OIDC    oidcFlags    `embed:"" prefix:"oidc-" group:"Single sign-on"`

	// ShortTimings is for the project's own tests. See timings.go.
	ShortTimings bool `hidden:""`
}

// runs reports whether the process has any of the roles.
func (c *serveCommand) runs(roles ...string) bool {
	return slices.ContainsFunc(c.Role, func(r string) bool { return r == "all" || slices.Contains(roles, r) })
}

// Validate is called by kong.
func (c *serveCommand) Validate() error {
	if len(c.Role) == 0 {
		return errors.New("--role is empty; give all, or a list of ingest, processor, aggregator, query")
	}
	if c.Demo && (!c.runs("ingest") || !c.runs("query")) {
		return errors.New("--demo needs the roles ingest and query")
	}
	if c.OTLPGRPCListen != "" && !c.runs("ingest") {
		return errors.New("--otlp-grpc-listen needs the role ingest")
	}
	if err := c.Engines.Validate(); err != nil {
		return err
	}
	return c.Storage.check(c.Engines.ClickhouseURL != "")
}
