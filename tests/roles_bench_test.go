package tests

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/lib/proc"
	"sluice/internal/store/engine"
	"sluice/internal/testbed"
)

var fleetFlags = flag.String("fleet", "--devices 100000 --users 50000 --organizations 200 --duration 7m",
	"the flags of sluice bench for BenchmarkRoles")

// BenchmarkRoles gives each role and engine a process, and reports what each costs
// under a fleet behind a proxy. It leaves out the first minute, in which users are created.
func BenchmarkRoles(b *testing.B) {
	engines := testbed.StartEngines(b)
	role := func(name string) *testbed.Server {
		return testbed.Serve(b, append(engines.Flags(), "--role", name)...)
	}
	collector := role("ingest,query") // the load tester takes one URL, and reads once a second
	pids, err := engine.Pids(engines.Data)
	testbed.Must(b, err)
	pids["nats"], pids["ingest"] = engines.Pid(), collector.Pid()
	pids["processor"], pids["aggregator"] = role("processor").Pid(), role("aggregator").Pid()

	type sample struct {
		events float64
		usage  map[string]proc.Usage
	}
	var samples []sample
	fleet := testbed.Spawn(b, slices.Concat([]string{testbed.Binary("sluice"), "bench", "--url", collector.URL, "--mode", "fleet", "--reuse", "pool",
		"--connections", "128"}, strings.Fields(*fleetFlags))...)
	const every = 5 * time.Second
	for !fleet.Exited() {
		s := sample{collector.Metric(b, "sluice_ingest_events_total"), map[string]proc.Usage{}}
		for name, pid := range pids {
			s.usage[name] = proc.Of(pid)
			if name == "postgres" {
				s.usage[name] = proc.OfFamily(pid)
			}
		}
		if s.events > 1000 && (samples == nil || s.events > samples[len(samples)-1].events) {
			samples = append(samples, s)
		}
		time.Sleep(every)
	}
	_, _ = os.Stdout.WriteString(fleet.Output())
	const warmUp = int(time.Minute / every)
	if fleet.Wait(b) != 0 || len(samples) < warmUp+3 {
		b.Fatal("the fleet failed, or did not send for long enough")
	}
	samples = samples[warmUp : len(samples)-1] // the last may come after the sending
	first, last := samples[0], samples[len(samples)-1]
	for name := range pids {
		var peak int64
		for _, s := range samples {
			peak = max(peak, s.usage[name].Bytes)
		}
		b.ReportMetric(float64((last.usage[name].CPU-first.usage[name].CPU).Microseconds())/(last.events-first.events), name+"-µs/event")
		b.ReportMetric(float64(peak)/1e6, name+"-MB")
	}
}
