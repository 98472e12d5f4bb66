package main

import (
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

// This file puts a server together. An event passes through four stages, which
// meet only in the engines, so that a process may run any of them as its roles:
//
//	ingest      takes it from a sender and writes it to the stream (NATS)
//	processor   moves it from the stream to the warehouse (ClickHouse)
//	aggregator  sums its user's day again, in the warehouse
//	query       reads those for the API and the pages
//
// Organizations, people and keys are in Postgres, which all but the processor use.

// process is one running server, and the parts that its roles share.
type process struct {
	flags     *serveCommand
	timings   timings
	network   network
	sso       *auth.SSO // nil without single sign-on
	listeners listeners
	server    *server.Server
	backends  backends

	// work is the workers' context. It ends only after the last request, which may
	// need them.
	work    context.Context
	workers sync.WaitGroup
	// stopGRPC waits for the calls in flight. It is nil unless gRPC is served.
	stopGRPC func()
}

// Run serves until ctx ends, and then undoes its steps in the opposite order.
func (c *serveCommand) Run(ctx context.Context) (err error) {
	tuneRuntime()
	p := &process{flags: c, timings: c.timings(), server: server.New()}

	// 1. Read the remaining flags and take the ports. These come first, because a
	// mistake in either should not cost a start of the engines.
	p.network, err = c.Network.network()
	if err != nil {
		return err
	}
	p.sso, err = c.OIDC.sso(p.network.publicURL)
	if err != nil {
		return err
	}
	defer p.listeners.close()
	if err := p.listeners.open(c, p.network); err != nil {
		return err
	}

	// 2. Answer health checks at once. Until step 5, /readyz says what the server
	// is waiting for.
	ctx, stopServing := context.WithCancel(ctx)
	defer stopServing()
	p.server.Proxies = p.network.proxies
	served := make(chan error, 1)
	go func() { served <- p.server.Serve(ctx, p.listeners.http) }()

	// 3. Start or reach the engines, and migrate them.
	defer func() { err = errors.Join(err, p.backends.close()) }()
	if err := p.backends.connect(ctx, c, p.server); err != nil {
		return err
	}

	// 4. Start the roles.
	work, stopWork := context.WithCancel(context.WithoutCancel(ctx))
	p.work = work
	defer func() {
		stopServing()
		if p.stopGRPC != nil {
			p.stopGRPC()
		}
		stopWork()
		p.workers.Wait()
	}()
	p.startMonitoring()
	if err := p.startRoles(ctx); err != nil {
		return err
	}

	// 5. Let requests in. Serve returns once ctx has ended and the last is answered.
	p.server.Open()
	slog.Info("serving", "url", p.network.shownURL(p.address()), "roles", c.Role, "version", version)
	defer slog.Info("stopping")
	return <-served
}

// startRoles starts the workers of each role that the process has, and mounts its routes.
func (p *process) startRoles(ctx context.Context) error {
	b := &p.backends
	if p.flags.runs("processor") {
		p.start(processor.New(processor.Config{Stream: b.stream, Warehouse: b.warehouse, FlushInterval: p.timings.flush}).Run)
	}
	if p.flags.runs("aggregator") {
		if err := p.startAggregator(ctx); err != nil {
			return err
		}
	}
	if !p.flags.runs("ingest", "query") {
		return nil
	}

	// The two roles that take requests share a cache of keys, members and quotas, and
	// the service that says who is calling.
	cache := directory.New(b.store)
	cache.Interval = p.timings.directory
	p.start(cache.Run)
	authn, err := auth.New(ctx, auth.Config{Store: b.store, Directory: cache, OpenRegistration: p.flags.OpenRegistration, SSO: p.sso})
	if err != nil {
		return err
	}
	p.start(authn.Run)
	if p.flags.runs("ingest") {
		p.startIngest(ctx, cache, authn)
	}
	if p.flags.runs("query") {
		p.startQuery(ctx, cache, authn)
	}
	return nil
}

// startIngest takes events over HTTP, and over gRPC if there is an address for it.
func (p *process) startIngest(ctx context.Context, cache *directory.Directory, authn *auth.Service) {
	collector := ingest.New(ingest.Config{Stream: p.backends.stream, Auth: authn, Directory: cache})
	collector.Mount(p.server.Streaming)
	if grpc := p.listeners.grpc; grpc != nil {
		slog.Info("taking OpenTelemetry over gRPC", "address", grpc.Addr().String())
		p.stopGRPC = server.StartHTTP2(ctx, grpc, collector.GRPC())
	}
}

// startAggregator keeps the summaries. The jobs that erase, expire and archive data
// run beside it, in whichever process holds the aggregator's lease.
func (p *process) startAggregator(ctx context.Context) error {
	b := &p.backends
	upkeep, err := p.flags.Storage.upkeep(b)
	if err != nil {
		return err
	}
	if err := b.warehouse.CheckTiers(ctx, upkeep.Tiers); err != nil {
		return err
	}
	upkeep.JobHeartbeat = p.timings.jobs
	config := aggregator.Config{
		Warehouse: b.warehouse, Store: b.store, Name: p.name(), Beside: upkeep.Run,
		MaxRest: p.timings.aggregatorRest, RollupQuiet: p.timings.rollupQuiet,
	}
	p.start(aggregator.New(config).Run)
	return nil
}

// startQuery serves all that people call: sign-in, figures, exports and settings as
// an API, and the pages, which call the same services.
func (p *process) startQuery(ctx context.Context, cache *directory.Directory, authn *auth.Service) {
	b := &p.backends
	reads := query.New(query.Config{Warehouse: b.reads, Store: b.store, Auth: authn, DashboardAge: p.timings.dashboardAge})
	exports := query.NewExports(reads)
	settings := admin.New(admin.Config{Store: b.store, Directory: cache, Auth: authn, Warehouse: b.warehouse})
	pages := web.New(web.Config{Query: reads, Exports: exports, Admin: settings, Auth: authn, Store: b.store})

	routes := p.server.Routes
	authn.Mount(routes)
	reads.Mount(routes)
	exports.Mount(routes)
	settings.Mount(routes)
	pages.Mount(routes)

	p.start(exports.Run)
	// The demo is a client of this server, so it ends with the requests and not with the workers.
	p.workers.Go(func() { p.welcome(ctx, authn) })
}

// startMonitoring watches the TLS certificate's files and the engines, and serves /metrics.
func (p *process) startMonitoring() {
	if p.network.certificate != nil {
		p.start(p.network.certificate.Run)
	}
	p.backends.watch(p.server, p.flags)
	// This gauge lets an alert tell that a role has no process left.
	info := promauto.NewGaugeVec(prometheus.GaugeOpts{Name: "sluice_role_info", Help: "1 for each role of this process."}, []string{"role", "version"})
	for _, role := range []string{"ingest", "processor", "aggregator", "query"} {
		if p.flags.runs(role) {
			info.WithLabelValues(role, version).Set(1)
		}
	}
	p.start(p.server.Metrics(p.listeners.metrics))
}

// start runs a worker until the process stops.
func (p *process) start(run func(context.Context)) {
	p.workers.Go(func() { run(p.work) })
}

func (p *process) address() *net.TCPAddr { return p.listeners.http.Addr().(*net.TCPAddr) }

// name tells this process from the others of an installation.
func (p *process) name() string {
	host, _ := os.Hostname() // the address alone will do
	return host + "/" + p.address().String()
}
