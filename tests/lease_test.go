package tests

import (
	"testing"

	"sluice/internal/testbed/ledger"
)

func TestAnAggregatorCutOffFromPostgresStopsAndSaysSo(t *testing.T) {
	t.Parallel()
	p := serveProxied(t)
	org := p.Register(t, "UTC")
	awaitLeading := func(want float64) {
		t.Helper()
		p.AwaitMetric(t, "sluice_aggregator_leading", func(got float64) bool { return got == want })
	}
	awaitLeading(1)
	p.postgres.Cut()
	// The gauge falls only once the roller and the jobs have ended.
	awaitLeading(0)
	p.Await(t, `(aggregator has lost its lease)`)
	p.Await(t, `(aggregator cannot take its lease)`)

	p.postgres.Heal(t)
	awaitLeading(1)
	org.Agent.Send(t, activity(0))
	org.SettleDay(t, day, ledger.Figures{Events: 1, Active: 30 * second, ActiveUsers: 1})
}
