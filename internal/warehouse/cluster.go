package warehouse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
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
	// replicated says that the nodes have a Keeper, and replicas that a shard has several.
	replicated, replicas bool
}

var plainName = regexp.MustCompile(`^\w[\w-]*$`)

func (db *DB) findCluster(ctx context.Context, name string) (c cluster, err error) {
	if !plainName.MatchString(name) || !plainName.MatchString(db.options.Auth.Database) {
		return c, fmt.Errorf("the ClickHouse cluster %q and its database %q may have only letters, digits, _ and - in their names", name, db.options.Auth.Database)
	}
	conn, err := db.dial(db.options.Addr, "system")
	if err != nil {
		return c, err
	}
	defer conn.Close()
	var rows []struct {
		Replica uint32 `ch:"replica_num"`
		Weight  uint32 `ch:"shard_weight"`
		Host    string `ch:"host_name"`
		Port    uint16 `ch:"port"`
	}
	var keeper uint8
	err = conn.Select(ctx, &rows, "SELECT replica_num, shard_weight, host_name, port FROM clusters WHERE cluster = ? ORDER BY shard_num, replica_num", name)
	if err == nil {
		err = conn.QueryRow(ctx, "EXISTS TABLE system.zookeeper").Scan(&keeper)
	}
	if err != nil {
		return c, fmt.Errorf("cannot reach ClickHouse at %s: %w", db.addr, err)
	}
	c = cluster{name: name, replicated: keeper == 1}
	for _, r := range rows {
		c.addrs = append(c.addrs, net.JoinHostPort(r.Host, strconv.Itoa(int(r.Port))))
		if c.replicas = c.replicas || r.Replica > 1; r.Replica == 1 {
			c.weights = append(c.weights, strconv.Itoa(int(r.Weight)))
		}
	}
	switch {
	case len(rows) == 0:
		return c, fmt.Errorf("ClickHouse at %s knows no cluster %q; see remote_servers in its configuration", db.addr, name)
	case c.replicas && !c.replicated:
		return c, fmt.Errorf("the ClickHouse cluster %q has replicas but no Keeper, so they would drift apart", name)
	}
	return c, nil
}

// settings make a read see every write that has returned.
func (c cluster) settings() clickhouse.Settings {
	s := clickhouse.Settings{
		"distributed_foreground_insert": 1, // or it would only be queued
		"skip_unavailable_shards":       0,
		"distributed_product_mode":      "local",
		"optimize_skip_unused_shards":   1,
	}
	if c.replicas {
		// A write waits for a majority, and a replica that lacks one refuses to be read.
		s["insert_quorum"], s["insert_quorum_parallel"], s["select_sequential_consistency"] = "auto", 0, 1
		// Everyone prefers the same replica, which is therefore seldom behind.
		s["load_balancing"], s["prefer_localhost_replica"] = "in_order", 0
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
	o.Addr, o.Auth.Database = addrs, database
	// An ALTER waits for every replica, as one that is behind would refuse it in its turn.
	o.Settings = clickhouse.Settings{"log_queries": 0, "alter_sync": 2}
	return clickhouse.Open(&o)
}

// eachNode visits every server that holds rows, one after another.
func (db *DB) eachNode(ctx context.Context, visit func(node) error) error {
	if db.cluster.name == "" {
		return visit(node{db.conn})
	}
	return db.eachNodeIn(ctx, db.options.Auth.Database+shardSuffix, visit)
}

func (db *DB) eachNodeIn(ctx context.Context, database string, visit func(node) error) error {
	for _, addr := range db.cluster.addrs {
		conn, err := db.dial([]string{addr}, database)
		if err == nil {
			err = errors.Join(visit(node{conn}), conn.Close())
		}
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return fmt.Errorf("on the ClickHouse node %s: %w", addr, err)
		}
	}
	return nil
}
