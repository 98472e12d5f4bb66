package testbed

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ClickHouse/clickhouse-go/v2"
)

var (
	sharded         = flag.Bool("sharded", false, "run the shared server on a cluster of ClickHouse too")
	externalURL     = flag.String("clickhouse-url", "", "a node of a ClickHouse cluster to use for tests of clusters, in databases of their own")
	externalCluster = flag.String("clickhouse-cluster", "", "that cluster's name")
)

// Shards is an empty database on a cluster of ClickHouse.
type Shards struct {
	URL, Cluster string
	// Nodes are the shards, unless the cluster is an external one.
	Nodes []*Engines
}

// Flags point a server at the cluster.
func (s *Shards) Flags() []string {
	return []string{"--clickhouse-url", s.URL, "--clickhouse-cluster", s.Cluster}
}

// StartShards starts two embedded ClickHouses as a cluster, or uses the one that the
// tests were given.
func StartShards(t testing.TB) *Shards {
	t.Helper()
	return startShards(t, t.TempDir(), t.Cleanup)
}

func startShards(t testing.TB, dir string, atEnd func(func())) *Shards {
	if *externalURL != "" {
		return externalShards(t, atEnd)
	}
	s := &Shards{Cluster: "pair"}
	for _, data := range ShardFolders(t, dir) {
		e := &Engines{Data: data, Process: &Process{Args: []string{Binary("sluice"), "engines", "--data", data}}}
		atEnd(e.KillTree)
		e.Start(t)
		s.Nodes = append(s.Nodes, e)
	}
	for _, e := range s.Nodes {
		e.awaitURLs(t)
	}
	s.URL = s.Nodes[0].ClickHouse
	return s
}

// ShardFolders makes two data folders in dir, whose ClickHouses will be the shards of
// the cluster "pair". Two more clusters have them as the replicas of one shard: "twins",
// and "careless", which lacks internal_replication.
func ShardFolders(t testing.TB, dir string) (folders []string) {
	t.Helper()
	password := rand.Text()
	var ports, replicas []string
	for range 2 {
		_, port, _ := strings.Cut(FreeAddr(), ":")
		ports = append(ports, port)
		const replica = "<replica><host>127.0.0.1</host><port>%s</port><user>sluice</user><password>%s</password></replica>"
		replicas = append(replicas, fmt.Sprintf(replica, port, password))
	}
	clusters := fmt.Sprintf(`<clickhouse><remote_servers>
		<pair><shard>%[1]s</shard><shard>%[2]s</shard></pair>
		<twins><shard><internal_replication>true</internal_replication>%[1]s%[2]s</shard></twins>
		<careless><shard>%[1]s%[2]s</shard></careless>
	</remote_servers></clickhouse>`, replicas[0], replicas[1])
	for _, port := range ports {
		data := filepath.Join(dir, port)
		Must(t, os.MkdirAll(filepath.Join(data, "clickhouse", "config.d"), 0o700))
		state := fmt.Sprintf(`{"version": 1, "ports": {"clickhouse": %s}, "passwords":
			{"nats": %q, "clickhouse": %[2]q, "clickhouseReader": %[2]q, "postgres": %[2]q, "postgresSuperuser": %[2]q}}`, port, password)
		Must(t, os.WriteFile(filepath.Join(data, "engines.json"), []byte(state), 0o600))
		Must(t, os.WriteFile(filepath.Join(data, "clickhouse", "config.d", "cluster.xml"), []byte(clusters), 0o600))
		folders = append(folders, data)
	}
	return folders
}

func externalShards(t testing.TB, atEnd func(func())) *Shards {
	u, err := url.Parse(*externalURL)
	Must(t, err)
	options, err := clickhouse.ParseDSN(*externalURL)
	Must(t, err)
	conn, err := clickhouse.Open(options)
	Must(t, err)
	name := "sluice_test_" + strings.ToLower(rand.Text()[:8])
	Must(t, conn.Exec(t.Context(), "CREATE DATABASE "+name))
	atEnd(func() {
		defer conn.Close()
		for _, database := range []string{name, name + "_shard"} {
			drop := fmt.Sprintf("DROP DATABASE IF EXISTS %s ON CLUSTER `%s` SYNC", database, *externalCluster)
			if err := conn.Exec(context.Background(), drop); err != nil {
				fmt.Fprintf(os.Stderr, "drop the database %s by hand: %v\n", database, err)
			}
		}
	})
	u.Path = name
	return &Shards{URL: u.String(), Cluster: *externalCluster}
}
