package tests

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// flood sends batches of about 20 KB, then single events, until they are refused.
func flood(t *testing.T, c testbed.Client) {
	t.Helper()
	e := ledger.Event{UserID: ada, Timestamp: nine, WindowTitle: strings.Repeat("t", 2000)}
	for _, events := range []int{10, 1} {
		request := testbed.Batch(slices.Repeat([]ledger.Event{e}, events)...)
		r := c.Do(t, request)
		for n := 0; r.Status == 202 && n < 1000; n++ {
			r = c.Do(t, request)
		}
		if r.Want(t, 503, "stream_full", "fair share").Header.Get("Retry-After") == "" {
			t.Error("no Retry-After")
		}
	}
}

func TestNoisyTenantsLeaveRoomInTheStream(t *testing.T) {
	t.Parallel()
	engines := testbed.StartEngines(t)
	flags := append(engines.Flags(), "--stream-max-bytes", "2MiB")
	server := testbed.Serve(t, append(flags, "--role", "ingest,query")...)
	noisy, quiet := server.Register(t, "UTC"), server.Register(t, "UTC")
	flood(t, noisy.Agent)
	server.AwaitMetric(t, "sluice_stream_bytes", func(used float64) bool { return used > 0.88*(2<<20) })
	for range 3 {
		flood(t, server.Register(t, "UTC").Agent)
	}
	for i := range 20 {
		quiet.Agent.Send(t, activity(i))
		noisy.Agent.Do(t, testbed.Batch(activity(i))).Want(t, 503)
	}

	server.AwaitMetric(t, "sluice_stream_messages", func(n float64) bool { return n > 0 })
	// Once its events are processed, the noisy one is as quiet as any.
	processor := testbed.Serve(t, append(flags, "--role", "processor")...)
	server.AwaitMetric(t, "sluice_stream_messages", func(n float64) bool { return n == 0 })
	processor.Stop(t)
	testbed.Eventually(t, func() string {
		return testbed.Unless(noisy.Agent.Do(t, testbed.Batch(activity(0))).Status == 202, "the empty stream refuses")
	})
	flood(t, quiet.Agent)
	noisy.Agent.Send(t, activity(1))
}

func TestNoisyTenantLeavesRoomInMemory(t *testing.T) {
	t.Parallel()
	server := testbed.Serve(t, "--role", "ingest,query")
	noisy, quiet := server.Register(t, "UTC"), server.Register(t, "UTC")
	good := testbed.Batch(activity(0)).Body
	// Each request stops a byte short, so it stays in flight. They are small enough
	// to reach the part of the budget that large ones may not.
	body := good + strings.Repeat(" ", 250<<10)
	for range 600 {
		_, _ = io.WriteString(open(t, noisy.Agent, fmt.Sprint("Content-Length: ", len(body)+1)), body) // a refused request may be cut off
	}
	server.AwaitMetric(t, refusedAsBusy, func(refused float64) bool { return refused > 100 })
	large := good + strings.Repeat(" ", 1<<20)
	noisy.Agent.Post(t, batch, large).Want(t, 503, "server_busy")
	quiet.Agent.Post(t, batch, large).Want(t, 202)
	quiet.Admin.Call(t, "PATCH", "/api/organization", `{"name": "Still here"}`).Want(t, 200)
	if refused := server.Metric(t, refusedAsBusy); refused >= 150 {
		t.Errorf("%v of 600 were refused; 470 fill nine tenths of the budget", refused)
	}
}
