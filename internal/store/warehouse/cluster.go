package warehouse

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"regexp"
	"strconv"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"golang.org/x/sync/errgroup"
)

// On a cluster, each node stores its rows in a second database, under the tables'
// usual names. The URL's database holds a Distributed table over each of those. An
// organization lives on one shard, so all copies of an event meet, and FINAL and
// subqueries are right on each shard alone.
//
// Sluice changes the schema, and deletes rows, by connecting to each node itself.
// That needs no Keeper unless there are replicas.
const shardSuffix = "_shard"

// cluster is what system.clusters says of one. The zero value is a single server.
type cluster struct {
	name  string
	addrs []string
	// weights has one for each shard, and decides where an organization lives.
	weights []string
	// replicated says that the nodes have a Keeper, so that the tables get Replicated engines.
	replicated bool
	// replicas says that some shard has more than one node.
	replicas bool
	// cloud is ClickHouse Cloud: several servers that share an address and every table. It has no name.
	cloud bool
}

var plainName = regexp.MustCompile(`^\w[\w-]*$`)

// findCluster asks the URL's server what it is a part of, and refuses what Sluice cannot use.
func (db *DB) findCluster(ctx context.Context, name string) (cluster, error) {
	database := db.options.Auth.Database
	if name != "" && (!plainName.MatchString(name) || !plainName.MatchString(database)) {
		return cluster{}, fmt.Errorf("the ClickHouse cluster %q and its database %q may have only letters, digits, _ and - in their names", name, database)
	}
	conn, err := db.dial(db.options.Addr, database)
	if err != nil {
		return cluster{}, fmt.Errorf("connect to ClickHouse at %s: %w", db.addr, err)
	}
	defer conn.Close()
	if err := conn.Ping(ctx); err != nil {
		return cluster{}, fmt.Errorf("cannot reach ClickHouse at %s: %w", db.addr, err)
	}
	c, err := node{conn}.readCluster(ctx, name)
	if err != nil {
		return cluster{}, fmt.Errorf("cannot use ClickHouse at %s: %w", db.addr, err)
	}
	return c, nil
}

func (n node) readCluster(ctx context.Context, name string) (c cluster, err error) {
	c.cloud, err = n.checkServer(ctx)
	if err != nil || name == "" {
		return c, err
	}
	if c.cloud {
		return c, errors.New("it is ClickHouse Cloud, whose servers already share every table; leave out --clickhouse-cluster")
	}
	var rows []struct {
		Replica uint32 `ch:"replica_num"`
		Weight  uint32 `ch:"shard_weight"`
		Host    string `ch:"host_name"`
		Port    uint16 `ch:"port"`
	}
	err = n.Select(ctx, &rows, `
		SELECT replica_num, shard_weight, host_name, port FROM system.clusters
		WHERE cluster = ? ORDER BY shard_num, replica_num`, name)
	if err != nil {
		return c, fmt.Errorf("read the cluster %q: %w", name, err)
	}
	if len(rows) == 0 {
		return c, fmt.Errorf("it knows no cluster %q; see remote_servers in its configuration", name)
	}
	if err := n.checkInternalReplication(ctx, name); err != nil {
		return c, err
	}
	var keeper uint8
	if err := n.QueryRow(ctx, "EXISTS TABLE system.zookeeper").Scan(&keeper); err != nil {
		return c, fmt.Errorf("look for a Keeper: %w", err)
	}
	c = cluster{name: name, replicated: keeper == 1}
	for _, r := range rows {
		c.addrs = append(c.addrs, net.JoinHostPort(r.Host, strconv.Itoa(int(r.Port))))
		if r.Replica == 1 {
			c.weights = append(c.weights, strconv.Itoa(int(r.Weight)))
		} else {
			c.replicas = true
		}
	}
	if c.replicas && !c.replicated {
		return c, fmt.Errorf("the cluster %q has replicas but no Keeper, so they would drift apart; give every node a <zookeeper> section", name)
	}
	return c, nil
}

// settings make a read see every write that has returned.
func (c cluster) settings() clickhouse.Settings {
	if c.cloud {
		// Without it, a read may go to a server that has not yet heard of a write.
		return clickhouse.Settings{"select_sequential_consistency": 1}
	}
	if c.name == "" {
		return nil
	}
	s := clickhouse.Settings{
		"distributed_foreground_insert": 1, // or it would only be queued
		"skip_unavailable_shards":       0,
		"distributed_product_mode":      "local",
		"optimize_skip_unused_shards":   1,
	}
	if c.replicas {
		// A write waits for a majority, and a replica that lacks one refuses to be read.
		s["insert_quorum"] = "auto"
		s["insert_quorum_parallel"] = 0
		s["select_sequential_consistency"] = 1
		// Everyone prefers the same replica, which is therefore seldom behind.
		s["load_balancing"] = "in_order"
		s["prefer_localhost_replica"] = 0
	}
	return s
}

// layout is stored with the schema, since no other would find the rows.
func (c cluster) layout() string {
	if c.name == "" {
		return "one server"
	}
	return "shards of the weights " + strings.Join(c.weights, ", ")
}

// node is a connection to one server, in the database that holds its rows.
type node struct{ driver.Conn }

func (db *DB) dial(addrs []string, database string) (driver.Conn, error) {
	o := db.options
	o.Addr = addrs
	o.Auth.Database = database
	o.Settings = clickhouse.Settings{"log_queries": 0}
	return clickhouse.Open(&o)
}

// eachNode visits every server that holds rows, one after another.
func (db *DB) eachNode(ctx context.Context, visit func(node) error) error {
	if db.cluster.name == "" {
		return visit(node{db.conn})
	}
	return db.eachNodeIn(ctx, db.options.Auth.Database+shardSuffix, visit)
}

// eachReplica is eachNode on a cluster that has replicas, and does nothing elsewhere.
func (db *DB) eachReplica(ctx context.Context, visit func(node) error) error {
	if !db.cluster.replicas {
		return nil
	}
	return db.eachNode(ctx, visit)
}

func (db *DB) eachNodeIn(ctx context.Context, database string, visit func(node) error) error {
	for _, addr := range db.cluster.addrs {
		conn, err := db.dial([]string{addr}, database)
		if err == nil {
			err = errors.Join(visit(node{conn}), conn.Close())
		}
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return fmt.Errorf("on the ClickHouse node %s: %w", addr, err)
		}
	}
	return nil
}

// eachNodeThatAnswers visits the cluster's servers all at once, and passes over those
// that are down. A process can then start without them.
func (db *DB) eachNodeThatAnswers(ctx context.Context, visit func(node) error) error {
	var g errgroup.Group
	for _, addr := range db.cluster.addrs {
		g.Go(func() error {
			conn, err := db.dial([]string{addr}, "system")
			if err != nil {
				return err
			}
			defer conn.Close()
			if err := conn.Ping(ctx); err != nil {
				slog.Warn("starting without a ClickHouse node that does not answer", "node", addr, "error", err)
				return ctx.Err()
			}
			if err := visit(node{conn}); err != nil {
				return fmt.Errorf("on the ClickHouse node %s: %w", addr, err)
			}
			return nil
		})
	}
	return g.Wait()
}
