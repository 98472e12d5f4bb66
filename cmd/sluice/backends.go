package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"time"

	"sluice/internal/httpd/server"
	"sluice/internal/lib/pace"
	"sluice/internal/store/engine"
	"sluice/internal/store/stream"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// backends are a process's connections to the engines. Those that it does not use are nil.
type backends struct {
	// engines are the embedded ones, which this process started and must stop.
	engines   *engine.Engines
	stream    *stream.Stream
	store     *tenant.Store
	warehouse *warehouse.DB
	// reads is warehouse, unless there is a ClickHouse for reading.
	reads *warehouse.DB
}

// connect starts or reaches the engines that the roles use, and brings their schemas
// up to date. It tells srv what it waits for. Call close also after an error.
func (b *backends) connect(ctx context.Context, c *serveCommand, srv *server.Server) error {
	f := c.Engines
	useNATS := c.runs("ingest", "processor")
	useClickHouse := c.runs("processor", "aggregator", "query")
	usePostgres := c.runs("ingest", "aggregator", "query")

	embed := engine.Config{
		DataDir:    c.Data,
		Progress:   os.Stderr,
		NATS:       useNATS && f.NatsURL == "",
		ClickHouse: useClickHouse && f.ClickhouseURL == "",
		Postgres:   usePostgres && f.PostgresURL == "",
	}
	if embed.ClickHouse && f.ClickhouseCluster != "" {
		return errors.New("--clickhouse-cluster needs --clickhouse-url")
	}
	if embed.Any() {
		srv.Await("the embedded engines")
		var err error
		embed.Cold, err = c.Storage.cold()
		if err != nil {
			return err
		}
		b.engines, err = engine.Start(ctx, embed)
		if err != nil {
			return err
		}
	}
	embedded := b.embedded()

	// The engines share the time that --wait-for-engines allows.
	deadline := time.Now().Add(c.WaitForEngines)
	for _, e := range []struct {
		name string
		used bool
		open func() error
	}{
		{name: "postgres", used: usePostgres, open: func() (err error) {
			b.store, err = tenant.Open(ctx, cmp.Or(f.PostgresURL, embedded.PostgresURL))
			return err
		}},
		{name: "clickhouse", used: useClickHouse, open: func() error {
			return b.openWarehouse(ctx, cmp.Or(f.ClickhouseURL, embedded.ClickHouseURL), f.ClickhouseCluster)
		}},
		{name: "clickhouse-read", used: c.runs("query") && c.ClickhouseReadURL != "", open: func() (err error) {
			b.reads, err = warehouse.OpenCluster(ctx, c.ClickhouseReadURL, f.ClickhouseCluster)
			return err
		}},
		{name: "nats", used: useNATS, open: func() error {
			return b.openStream(ctx, f.nats(embedded), f.shape())
		}},
	} {
		if !e.used {
			continue
		}
		srv.Await(e.name)
		if err := awaitEngine(ctx, deadline, e.name, e.open); err != nil {
			return err
		}
	}
	if useNATS && !embed.NATS {
		slog.Info("an external NATS must set jetstream.sync_interval to always, or a power cut loses acknowledged events; a client cannot see that setting")
	}
	b.reads = cmp.Or(b.reads, b.warehouse)
	return nil
}

// embedded describes the embedded engines. If there are none, all its fields are empty.
func (b *backends) embedded() *engine.Engines {
	if b.engines == nil {
		return &engine.Engines{}
	}
	return b.engines
}

// awaitEngine calls open each second until it succeeds or the deadline has passed,
// and at least once.
func awaitEngine(ctx context.Context, deadline time.Time, name string, open func() error) error {
	const warnEvery = 30 // failures, so that a long wait does not flood the log
	failures := 0
	return pace.Until(ctx, time.Second, func() (bool, error) {
		err := open()
		if err == nil || time.Now().After(deadline) {
			return true, err
		}
		if failures%warnEvery == 0 {
			slog.Warn("waiting for an engine", "engine", name, "error", err)
		}
		failures++
		return false, nil
	})
}

// openWarehouse connects and migrates. Called again after a failure, it keeps the
// connection that it has. So does openStream.
func (b *backends) openWarehouse(ctx context.Context, url, cluster string) error {
	if b.warehouse == nil {
		db, err := warehouse.OpenCluster(ctx, url, cluster)
		if err != nil {
			return err
		}
		b.warehouse = db
	}
	return b.warehouse.Migrate(ctx)
}

func (b *backends) openStream(ctx context.Context, c stream.Config, shape stream.Shape) error {
	if b.stream == nil {
		s, err := stream.Connect(c)
		if err != nil {
			return err
		}
		b.stream = s
	}
	return b.stream.Ensure(ctx, shape)
}

// watch puts the engines in /readyz and /metrics.
func (b *backends) watch(srv *server.Server, c *serveCommand) {
	if b.stream != nil {
		srv.Watch(server.Check{Engine: "nats", Ping: b.stream.Ping})
	}
	if b.warehouse != nil {
		srv.Watch(server.Check{Engine: "clickhouse", Ping: b.warehouse.Health})
	}
	if b.reads != b.warehouse {
		srv.Watch(server.Check{Engine: "clickhouse-read", Ping: b.reads.Ping})
	}
	switch {
	case c.runs("aggregator", "query"):
		srv.Watch(server.Check{Engine: "postgres", Ping: b.store.Jobs.Health})
	case b.store != nil: // a collector carries on for known senders without it
		srv.Watch(server.Check{Engine: "postgres", Ping: b.store.DB.Ping, Optional: true})
	}
}

// close closes whatever is open, and then stops the embedded engines.
func (b *backends) close() (err error) {
	if b.stream != nil {
		b.stream.Close()
	}
	if b.store != nil {
		b.store.Close()
	}
	if b.reads != nil && b.reads != b.warehouse {
		err = b.reads.Close()
	}
	if b.warehouse != nil {
		err = errors.Join(err, b.warehouse.Close())
	}
	if b.engines != nil {
		err = errors.Join(err, b.engines.Stop())
	}
	return err
}
