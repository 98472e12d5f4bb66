package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"sluice/aggregator"
	"sluice/ingest"
	"sluice/internal/admin"
	"sluice/internal/auth"
	"sluice/internal/directory"
	"sluice/internal/httpd/server"
	"sluice/internal/web"
	"sluice/processor"
	"sluice/query"
)

// process is a server that is being put together.
type process struct {
	*serveCommand
	*backends
	reach     network
	sso       *auth.SSO
	listeners listeners
	server    *server.Server

	// work ends only after the last request, which may need the workers.
	work    context.Context
	workers sync.WaitGroup
	// stopGRPC waits for the calls in flight.
	stopGRPC func()
}

func (p *process) start(run func(context.Context)) { p.workers.Go(func() { run(p.work) }) }

func (c *serveCommand) Run(ctx context.Context) (err error) {
	tuneRuntime()
	p := &process{serveCommand: c, server: server.New(), stopGRPC: func() {}}
	if p.reach, err = c.Network.network(); err != nil {
		return err
	}
	if p.sso, err = c.OIDC.sso(p.reach.publicURL); err != nil {
		return err
	}
	// Listen first: a taken port should not cost a start of the engines.
	p.listeners, err = c.listen(p.reach)
	defer p.listeners.close()
	if err != nil {
		return err
	}
	ctx, stopServing := context.WithCancel(ctx)
	defer stopServing()
	served := make(chan error, 1)
	p.server.Proxies = p.reach.proxies
	go func() { served <- p.server.Serve(ctx, p.listeners.http) }()

	p.backends, err = c.connect(ctx, p.server)
	defer func() { err = errors.Join(err, p.close()) }()
	if err != nil {
		return err
	}
	work, stopWork := context.WithCancel(context.WithoutCancel(ctx))
	p.work = work
	defer func() {
		stopServing()
		p.stopGRPC()
		stopWork()
		p.workers.Wait()
	}()
	if err := p.assemble(ctx); err != nil {
		return err
	}
	p.server.Open()
	slog.Info("serving", "url", p.reach.shownURL(p.address()), "roles", c.Role, "version", version)
	defer slog.Info("stopping")
	return <-served
}

func (p *process) address() *net.TCPAddr { return p.listeners.http.Addr().(*net.TCPAddr) }

// assemble starts the roles' workers, and mounts their routes.
func (p *process) assemble(ctx context.Context) error {
	if p.reach.certificate != nil {
		p.start(p.reach.certificate.Run)
	}
	p.watch(p.server, p.serveCommand)
	describeRoles(p.serveCommand)
	p.start(p.server.Metrics(p.listeners.metrics))
	if p.runs("processor") {
		p.start(processor.New(processor.Config{Stream: p.stream, Warehouse: p.warehouse}).Run)
	}
	if p.runs("aggregator") {
		upkeep, err := p.Storage.upkeep(p.backends, p.coldPolicy)
		if err := cmp.Or(err, p.warehouse.CheckTiers(ctx, upkeep.Tiers)); err != nil {
			return err
		}
		p.start(aggregator.New(aggregator.Config{Warehouse: p.warehouse, Store: p.store, Name: processName(p.listeners.http), Beside: upkeep.Run}).Run)
	}
	if !p.runs("ingest", "query") {
		return nil
	}
	tenants := directory.New(p.store)
	p.start(tenants.Run)
	gate, err := auth.New(ctx, auth.Config{Store: p.store, Directory: tenants, OpenRegistration: p.OpenRegistration, SSO: p.sso})
	if err != nil {
		return err
	}
	p.start(gate.Run)
	if p.runs("ingest") {
		collector := ingest.New(ingest.Config{Stream: p.stream, Auth: gate, Directory: tenants})
		collector.Mount(p.server.Streaming)
		if grpc := p.listeners.grpc; grpc != nil {
			slog.Info("taking OpenTelemetry over gRPC", "address", grpc.Addr().String())
			p.stopGRPC = server.StartHTTP2(ctx, grpc, collector.GRPC())
		}
	}
	if p.runs("query") {
		routes := p.server.Routes
		reads := query.New(query.Config{Warehouse: p.reads, Store: p.store, Auth: gate})
		gate.Mount(routes)
		reads.Mount(routes)
		exports := query.NewExports(reads)
		p.start(exports.Run)
		exports.Mount(routes)
		settings := admin.New(admin.Config{Store: p.store, Directory: tenants, Auth: gate, Warehouse: p.warehouse})
		settings.Mount(routes)
		web.New(web.Config{Query: reads, Exports: exports, Admin: settings, Auth: gate, Store: p.store}).Mount(routes)
		p.workers.Go(func() { p.welcome(ctx, gate, p.reach, p.address()) })
	}
	return nil
}

// describeRoles lets an alert tell that a role has no process left.
func describeRoles(c *serveCommand) {
	info := promauto.NewGaugeVec(prometheus.GaugeOpts{Name: "sluice_role_info", Help: "1 for each role of this process."}, []string{"role", "version"})
	for _, role := range []string{"ingest", "processor", "aggregator", "query"} {
		if c.runs(role) {
			info.WithLabelValues(role, version).Set(1)
		}
	}
}

func processName(l net.Listener) string {
	host, _ := os.Hostname() // the address alone will do
	return host + "/" + l.Addr().String()
}
