package testbed

import (
	"cmp"
	"testing"

	"sluice/internal/store/engine"
)

// Engines is NATS, ClickHouse and Postgres, as the command sluice engines runs them.
type Engines struct {
	*Process
	Data string
	// These are URLs.
	NATS, ClickHouse, Postgres string
}

// StartEngines starts Engines that end with the test.
func StartEngines(t testing.TB) *Engines {
	t.Helper()
	e := &Engines{Data: t.TempDir()}
	e.Process = Spawn(t, Binary("sluice"), "engines", "--data", e.Data)
	e.awaitURLs(t)
	return e
}

// Embedded reaches the engines of a Server that is running.
func (s *Server) Embedded(t testing.TB) *Engines {
	t.Helper()
	urls, err := engine.Running(s.Data)
	Must(t, err)
	return &Engines{Data: s.Data, NATS: urls.NATS, ClickHouse: cmp.Or(s.ClickHouse, urls.ClickHouse), Postgres: urls.Postgres}
}

func (e *Engines) awaitURLs(t testing.TB) {
	t.Helper()
	e.NATS = e.Await(t, `SLUICE_NATS_URL=(\S+)\n`)
	e.ClickHouse = e.Await(t, `SLUICE_CLICKHOUSE_URL=(\S+)\n`)
	e.Postgres = e.Await(t, `SLUICE_POSTGRES_URL=(\S+)\n`)
}

// Flags point a server at the engines.
func (e *Engines) Flags() []string {
	return []string{"--nats-url", e.NATS, "--clickhouse-url", e.ClickHouse, "--postgres-url", e.Postgres}
}
