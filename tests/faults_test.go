package tests

import (
	"flag"
	"math/rand/v2"
	"testing"
	"time"

	"sluice/internal/store/engine"
	"sluice/internal/testbed"
)

var rounds = flag.Int("rounds", 2, "how often each fault test goes through all its faults")

type fault struct {
	name   string
	inject func()
}

// inflict injects every fault, in a random order and at random moments, once
// for each round. Between two, the senders must get through again.
func inflict(t *testing.T, l *load, r *rand.Rand, rounds int, faults []fault) {
	for range rounds {
		for _, i := range r.Perm(len(faults)) {
			time.Sleep(time.Duration(r.IntN(1200)) * time.Millisecond) // anywhere in the cycle of a flush and a pass
			began := time.Now()
			faults[i].inject()
			l.awaitProgress(t)
			t.Logf("%s: acknowledging again after %s", faults[i].name, time.Since(began).Round(100*time.Millisecond))
		}
	}
	t.Logf("%d faults, with seed %d", rounds*len(faults), *seed)
}

// killEngine kills an embedded engine, and waits for its successor.
func killEngine(t *testing.T, data, name string) {
	var killed int
	testbed.Eventually(t, func() string {
		pids, err := engine.Pids(data)
		if pid := pids[name]; killed == 0 && pid != 0 {
			killed = pid
			testbed.KillPid(pid)
		}
		return testbed.Unless(pids[name] != 0 && pids[name] != killed, "%s is not back: %v", name, err)
	})
}

func TestFaultKillsWithEmbeddedEngines(t *testing.T) {
	t.Parallel()
	server := testbed.Serve(t)
	l := startLoad(t, server.Register(t, "Asia/Kathmandu"), server.URL)
	inflict(t, l, rand.New(rand.NewPCG(*seed, 1)), *rounds, []fault{
		{"kill the tree", func() {
			server.KillTree()
			server.Start(t)
		}},
		{"kill sluice", func() {
			server.Kill()
			server.Start(t)
		}},
		{"kill ClickHouse", func() { killEngine(t, server.Data, "clickhouse") }},
		{"kill Postgres", func() { killEngine(t, server.Data, "postgres") }},
	})
	l.verify(t, server.Data)
}

func TestFaultKillsWithExternalEngines(t *testing.T) {
	t.Parallel()
	engines, nats := testbed.StartEngines(t), testbed.StartNATS(t, "")
	engines.NATS = nats.URL
	server := testbed.Serve(t, engines.Flags()...)
	l := startLoad(t, server.Register(t, "Europe/Berlin"), server.URL)
	inflict(t, l, rand.New(rand.NewPCG(*seed, 2)), *rounds, []fault{
		{"kill NATS", func() {
			nats.Kill()
			nats.Start(t)
		}},
		{"kill sluice", func() {
			server.AwaitReady(t)
			server.Kill()
			server.Start(t)
		}},
	})
	l.verify(t, engines.Data)
}

// proxied is a server with a proxy in each of its connections.
type proxied struct {
	*testbed.Server
	engines                           *testbed.Engines
	front, nats, clickHouse, postgres *testbed.Proxy
}

func serveProxied(t *testing.T, flags ...string) proxied {
	e := testbed.StartEngines(t)
	p := proxied{engines: e, nats: testbed.NewProxy(t, e.NATS), clickHouse: testbed.NewProxy(t, e.ClickHouse), postgres: testbed.NewProxy(t, e.Postgres)}
	p.Server = testbed.Serve(t, append(flags, "--nats-url", p.nats.URL, "--clickhouse-url", p.clickHouse.URL, "--postgres-url", p.postgres.URL)...)
	p.front = testbed.NewProxy(t, p.URL)
	return p
}

func TestFaultCutStalledAndSlowConnections(t *testing.T) {
	t.Parallel()
	p := serveProxied(t)
	l := startLoad(t, p.Register(t, "UTC"), p.front.URL)
	r := rand.New(rand.NewPCG(*seed, 3))
	direction := func() string { return []string{"upstream", "downstream"}[r.IntN(2)] }
	var faults []fault
	for _, link := range []struct {
		name string
		*testbed.Proxy
	}{{"the senders", p.front}, {"NATS", p.nats}, {"ClickHouse", p.clickHouse}, {"Postgres", p.postgres}} {
		for _, f := range []fault{
			{"cut ", link.Cut},
			{"stall ", func() { link.Stall(t, direction()) }},
			{"slow ", func() {
				link.Delay(t, direction(), 300)
				link.Throttle(t, direction(), 20)
			}},
		} {
			faults = append(faults, fault{f.name + link.name, func() {
				f.inject()
				// In a long run, some faults outlast every timeout but ClickHouse's.
				time.Sleep(time.Duration(500+r.IntN(min(*rounds, 12)*600)) * time.Millisecond)
				link.Heal(t)
			}})
		}
	}
	inflict(t, l, r, max(*rounds/2, 1), faults)
	l.verify(t, p.engines.Data)
}
