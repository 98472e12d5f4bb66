package tests

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

func TestFaultFleetOnClustersLosesNothingAsEachProcessIsKilled(t *testing.T) {
	t.Parallel()
	shards, nats := testbed.StartShards(t), testbed.StartNATSCluster(t)
	postgres := []string{"--postgres-url"}
	if shards.Nodes != nil {
		postgres = append(postgres, shards.Nodes[0].Postgres)
	} else {
		postgres = append(postgres, testbed.StartEngines(t).Postgres)
	}
	// Each role is given only the engines that it uses, and a folder that it could not make.
	stream := slices.Concat(nats.Flags, []string{"--stream-partitions", "2"})
	var fleet []*testbed.Server
	for _, role := range [][]string{
		slices.Concat([]string{"query"}, shards.Flags(), postgres),
		slices.Concat([]string{"ingest"}, stream, postgres), slices.Concat([]string{"ingest"}, stream, postgres),
		slices.Concat([]string{"processor"}, stream, shards.Flags()), slices.Concat([]string{"processor"}, stream, shards.Flags()),
		slices.Concat([]string{"aggregator"}, shards.Flags(), postgres), slices.Concat([]string{"aggregator"}, shards.Flags(), postgres),
	} {
		s := testbed.NewServerIn(t, "/dev/null/none", append([]string{"--wait-for-engines", "1m", "--role"}, role...)...)
		s.ClickHouse = shards.URL
		s.Process.Start(t)
		fleet = append(fleet, s)
	}
	for _, s := range fleet {
		s.AwaitReady(t)
	}
	query, collectors := fleet[0], []string{fleet[1].URL, fleet[2].URL}
	operator, other := query.Operator(t), query.Register(t, "Asia/Kathmandu")
	loads := []*load{startLoad(t, operator, collectors...), startLoad(t, other, collectors...)}
	for i, l := range loads {
		l.rows = fmt.Sprint("org = ", i+1)
	}

	partitions := []string{"SLUICE_EVENTS", "SLUICE_EVENTS_1"}
	kill := func(n *testbed.NATS) {
		n.Kill()
		loads[1].awaitRequests(t, 6*loadSenders) // on two servers
		n.Start(t)
		for _, name := range partitions {
			nats.Leader(t, name)
		}
	}
	faults := []fault{{"kill the stream's leader", func() {
		leader, _ := nats.Leader(t, partitions[0])
		kill(leader)
	}}}
	for i, n := range nats.Nodes {
		faults = append(faults, fault{fmt.Sprint("kill NATS ", i), func() { kill(n) }})
	}
	for i, s := range fleet {
		faults = append(faults, fault{fmt.Sprint("kill ", s.Args[slices.Index(s.Args, "--role")+1], " ", i), func() {
			s.Kill()
			loads[1].awaitProgress(t)
			s.Start(t)
		}})
	}
	for i := 0; i < len(shards.Nodes) && *rounds > 2; i++ {
		faults = append(faults, fault{fmt.Sprint("kill shard ", i), func() { killEngine(t, shards.Nodes[i].Data, "clickhouse") }})
	}
	inflict(t, loads[0], rand.New(rand.NewPCG(*seed, 4)), max(*rounds/4, 1), faults)
	for _, l := range loads {
		l.finish(t)
	}
	for _, l := range loads {
		l.compare(t, query)
	}
	for _, name := range partitions {
		if _, messages := nats.Leader(t, name); messages == 0 {
			t.Errorf("%s was not used", name)
		}
	}
	for i, node := range shards.Nodes {
		shard := testbed.Server{ClickHouse: node.ClickHouse}
		if got, want := shard.SQL(t, "SELECT groupUniqArray(org) FROM sluice_shard.events"), fmt.Sprintf("[%d]", 2-i); got != want {
			t.Errorf("shard %d holds the organizations %s, want %s", i, got, want)
		}
	}

	// A quota that is used up at one collector holds at the other, and so does a revocation.
	small := query.Register(t, "UTC")
	first, second := fleet[1].As(small.Agent.Bearer), fleet[2].As(small.Agent.Bearer)
	subscribe(t, operator, small, `"maxMonthlyEvents": 3`)
	first.Send(t, activity(0), activity(1), activity(2))
	testbed.Eventually(t, func() string {
		return testbed.Unless(strings.Contains(string(small.Admin.Get(t, usagePath).Body), `"monthlyEvents":{"used":3`), "the events are not counted")
	})
	withinFiveSeconds(t, 429, func() testbed.Reply { return second.Post(t, batch, "[]") })
	keyID, key := issueKey(t, other, "ingest", "")
	beat := func() testbed.Reply {
		return fleet[2].As(key.Bearer).Post(t, "/api/agent/heartbeat", `{"deviceId": "d"}`)
	}
	beat().Want(t, 202)
	other.Admin.Call(t, "DELETE", "/api/keys/"+keyID, "").Want(t, 204)
	withinFiveSeconds(t, 401, beat)
	wantOneLine(t, testbed.Sluice(t, "deadletter", "list", nats.Flags[0], nats.Flags[1]), "cannot reach NATS")
}

func TestABackupMovesAnInstallationOntoShards(t *testing.T) {
	t.Parallel()
	embedded, file := testbed.Serve(t), filepath.Join(t.TempDir(), "backup")
	orgs := []*testbed.Org{embedded.Operator(t), embedded.Register(t, "America/Lima")} // one for each shard
	g := newGenerator(44, orgs[1].Zone, 20)
	from, to := g.span()
	events, model := g.events(400), ledger.New(knownAI)
	model.Add(events...)
	for _, org := range orgs {
		org.Agent.Send(t, events[:300]...)
		for _, r := range personalRequests("zelda", "zelda") {
			org.Agent.Do(t, r)
		}
	}
	succeed(t, testbed.Sluice(t, "backup", "--data", embedded.Data, file), "Wrote")
	embedded.Stop(t)

	shards, engines := testbed.StartShards(t), testbed.StartEngines(t)
	engines.ClickHouse = shards.URL
	flags := append(engines.Flags(), "--clickhouse-cluster", shards.Cluster)
	succeed(t, testbed.Sluice(t, append([]string{"restore", file}, flags...)...), "Restored")
	wantOneLine(t, testbed.Sluice(t, append([]string{"restore", file}, flags...)...), "Postgres database has tables")
	wantOneLine(t, testbed.Sluice(t, append([]string{"serve", "--listen", testbed.FreeAddr()}, engines.Flags()...)...), "were made for shards")

	server := testbed.Serve(t, flags...)
	d := openDatabases(t, engines)
	d.awaitRows(t, "events WHERE id = 'zelda-use'")
	for _, org := range orgs {
		org = moved(org, server)
		org.Agent.Send(t, events[200:]...)
		awaitFound(t, org.Admin, searchPath+"&q=diary&to="+day, "zelda-use")
		awaitText(t, org.Admin, "/api/sessions?from="+day, "sessionId")
		awaitJob(t, org.Admin, org.Admin.Post(t, "/api/users/"+whoIs(t, org, "zelda")+"/erase", ""))
		org.Settle(t, model, from, to)
		if rows := fetchExport(t, org.Admin, startExport(t, org.Admin, "comprehensive", "csv", exportDays(day, day))); len(rows) == 0 {
			t.Error("the export is empty")
		}
	}
	if found := d.traces(t, "zelda", "", ""); len(found) > 0 {
		t.Errorf("she is still in %q", found)
	}
}

func TestAStartWaitsForItsEnginesAndSaysWhich(t *testing.T) {
	t.Parallel()
	engines := testbed.StartEngines(t)
	nats, postgres := testbed.NewProxy(t, engines.NATS), testbed.NewProxy(t, engines.Postgres)
	nats.Cut()
	postgres.Cut()
	server := testbed.NewServer(t, "--role", "ingest", "--nats-url", nats.URL, "--postgres-url", postgres.URL, "--wait-for-engines", "1m")
	server.Process.Start(t)
	for _, next := range []struct {
		name string
		*testbed.Proxy
	}{{"postgres", postgres}, {"nats", nats}} {
		testbed.Eventually(t, func() string {
			r, err := server.Try(testbed.Request{Method: "GET", Path: "/readyz"})
			return testbed.Unless(r.Status == 503 && strings.Contains(string(r.Body), "waiting for "+next.name), "got %v %s", err, r.Body)
		})
		server.Get(t, "/healthz").Want(t, 200)
		next.Heal(t)
	}
	server.AwaitReady(t)
}

func TestAProcessorFindsPartitionsThatAreAddedLater(t *testing.T) {
	t.Parallel()
	server := testbed.Serve(t)
	org := server.Register(t, "UTC")
	collector := testbed.Serve(t, append(server.Embedded(t).Flags(), "--role", "ingest", "--stream-partitions", "3")...)
	for i := range 3 {
		collector.As(org.Agent.Bearer).Send(t, activity(i))
	}
	org.SettleDay(t, day, ledger.Figures{Events: 3, Active: 90 * second, ActiveUsers: 1})
}
