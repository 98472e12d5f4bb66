package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"time"

	"sluice/internal/httpd/server"
	"sluice/internal/store/engine"
	"sluice/internal/store/stream"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// backends are a server's connections. Those that its roles do not use are nil.
type backends struct {
	engines   *engine.Engines
	stream    *stream.Stream
	store     *tenant.Store
	warehouse *warehouse.DB
	// reads is warehouse, unless there is a ClickHouse for reading.
	reads *warehouse.DB
	// coldPolicy is the embedded ClickHouse's, if it has cold storage.
	coldPolicy string
}

// connect starts or reaches the engines that the roles use, and brings their
// schemas up to date. It tells srv what it waits for. Close the result, also after an error.
func (c *serveCommand) connect(ctx context.Context, srv *server.Server) (b *backends, err error) {
	b, f := &backends{}, c.Engines
	useNATS, useClickHouse := c.runs("ingest", "processor"), c.runs("processor", "aggregator", "query")
	usePostgres := c.runs("ingest", "aggregator", "query")
	embed := engine.Config{
		DataDir: c.Data, Progress: os.Stderr,
		NATS: useNATS && f.NatsURL == "", ClickHouse: useClickHouse && f.ClickhouseURL == "", Postgres: usePostgres && f.PostgresURL == "",
	}
	if embed.ClickHouse && f.ClickhouseCluster != "" {
		return b, errors.New("--clickhouse-cluster needs --clickhouse-url")
	}
	embedded := &engine.Engines{}
	if embed.Any() {
		srv.Await("the embedded engines")
		if embed.Cold, err = c.Storage.cold(); err != nil {
			return b, err
		}
		if b.engines, err = engine.Start(ctx, embed); err != nil {
			return b, err
		}
		embedded, b.coldPolicy = b.engines, b.engines.ColdPolicy
	}
	deadline := time.Now().Add(c.WaitForEngines)
	for _, e := range []struct {
		name string
		used bool
		open func() error
	}{
		{"postgres", usePostgres, func() (err error) {
			b.store, err = tenant.Open(ctx, cmp.Or(f.PostgresURL, embedded.PostgresURL))
			return err
		}},
		{"clickhouse", useClickHouse, func() error {
			return b.openWarehouse(ctx, cmp.Or(f.ClickhouseURL, embedded.ClickHouseURL), f.ClickhouseCluster)
		}},
		{"clickhouse-read", c.runs("query") && c.ClickhouseReadURL != "", func() (err error) {
			b.reads, err = warehouse.OpenCluster(ctx, c.ClickhouseReadURL, f.ClickhouseCluster)
			return err
		}},
		{"nats", useNATS, func() error { return b.openStream(ctx, f.nats(embedded), f.shape()) }},
	} {
		if !e.used {
			continue
		}
		srv.Await(e.name)
		if err := persist(ctx, deadline, e.name, e.open); err != nil {
			return b, err
		}
	}
	if useNATS && !embed.NATS {
		slog.Info("an external NATS must set jetstream.sync_interval to always, or a power cut loses acknowledged events; a client cannot see that setting")
	}
	b.reads = cmp.Or(b.reads, b.warehouse)
	return b, nil
}

// persist tries until the deadline has passed, and at least once.
func persist(ctx context.Context, deadline time.Time, name string, try func() error) error {
	for tries := 0; ; tries++ {
		err := try()
		if err == nil || time.Now().After(deadline) {
			return err
		}
		if tries%30 == 0 {
			slog.Warn("waiting for an engine", "engine", name, "error", err)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(time.Second):
		}
	}
}

func (b *backends) openWarehouse(ctx context.Context, url, cluster string) (err error) {
	if b.warehouse == nil {
		if b.warehouse, err = warehouse.OpenCluster(ctx, url, cluster); err != nil {
			return err
		}
	}
	return b.warehouse.Migrate(ctx)
}

func (b *backends) openStream(ctx context.Context, c stream.Config, shape stream.Shape) (err error) {
	if b.stream == nil {
		if b.stream, err = stream.Connect(c); err != nil {
			return err
		}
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
