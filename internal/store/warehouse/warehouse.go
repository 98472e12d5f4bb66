// Package warehouse is Sluice's access to ClickHouse: its schema, the columnar
// writes of the pipeline, and reads that are bound to one organization.
//
// A write that has returned is on disk. One that failed may still have been
// made, so every write must be safe to repeat.
package warehouse

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/chpool"
	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

const (
	dialTimeout = 5 * time.Second
	// statementTimeout frees the pipeline from a connection that has stalled.
	statementTimeout = time.Minute
	// maintenanceTimeout is for a statement that goes through all that is stored.
	maintenanceTimeout = 6 * time.Hour

	// These bound the connections, and so the statements at once, of the two pools of a DB.
	rowConns     = 16
	idleRowConns = 8
	columnConns  = 6
)

// DB is a pool of connections to one ClickHouse database.
type DB struct {
	conn    driver.Conn  // clickhouse-go, which reads rows
	columns *chpool.Pool // ch-go, for the pipeline's blocks of columns
	options clickhouse.Options
	addr    string
	cluster cluster
}

// Open connects to a URL like clickhouse://user:password@host:9000/database. Of
// several hosts with commas between them, the first that answers is used. Open
// refuses a server that is too old, and does not touch the schema: see Migrate.
func Open(ctx context.Context, url string) (*DB, error) { return OpenCluster(ctx, url, "") }

// OpenCluster is Open for tables that are spread over the named cluster, if any.
func OpenCluster(ctx context.Context, url, clusterName string) (db *DB, err error) {
	o, err := clickhouse.ParseDSN(url)
	native := strings.HasPrefix(url, "clickhouse://") || strings.HasPrefix(url, "tcp://")
	if err != nil || !native {
		// The parser's error may quote the password.
		return nil, errors.New("the ClickHouse URL must look like clickhouse://user:password@host:9000/database")
	}
	o.DialTimeout = dialTimeout
	o.ReadTimeout = statementTimeout
	o.MaxOpenConns = rowConns
	o.MaxIdleConns = idleRowConns
	o.Auth.Database = cmp.Or(o.Auth.Database, "default")
	o.Settings["log_queries"] = 0 // a search's words are personal data, and erasure could not reach them
	db = &DB{options: *o, addr: strings.Join(o.Addr, ",")}
	db.cluster, err = db.findCluster(ctx, clusterName)
	if err != nil {
		return nil, err
	}
	if err := db.checkNodes(ctx); err != nil {
		return nil, err
	}
	maps.Copy(o.Settings, db.cluster.settings())
	db.conn, err = clickhouse.Open(o)
	if err != nil {
		return nil, fmt.Errorf("connect to ClickHouse at %s: %w", db.addr, err)
	}
	if err := db.Ping(ctx); err != nil {
		return nil, errors.Join(err, db.conn.Close())
	}
	db.columns, err = chpool.New(ctx, chpool.Options{ClientOptions: nativeOptions(o), MaxConns: columnConns})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("connect to ClickHouse at %s: %w", db.addr, err), db.conn.Close())
	}
	return db, nil
}

func nativeOptions(o *clickhouse.Options) ch.Options {
	native := ch.Options{
		Address: o.Addr[0], Database: o.Auth.Database, User: o.Auth.Username, Password: o.Auth.Password,
		Dialer: firstToAnswer{addrs: o.Addr, tls: o.TLS}, HandshakeTimeout: dialTimeout, Settings: slices.Clone(pipelineSettings),
	}
	for name, value := range o.Settings {
		native.Settings = append(native.Settings, ch.Setting{Key: name, Value: fmt.Sprint(value), Important: true})
	}
	if !strings.HasPrefix(o.Addr[0], "localhost:") && !strings.HasPrefix(o.Addr[0], "127.") {
		native.Compression = ch.CompressionLZ4
	}
	return native
}

var pipelineSettings = []ch.Setting{
	// An insert must be on disk when it returns, and never be dropped as a repeat.
	{Key: "async_insert", Value: "0", Important: true},
	{Key: "insert_deduplicate", Value: "0", Important: true},
	// One batch may hold years of history.
	{Key: "max_partitions_per_insert_block", Value: "0", Important: true},
	// Every partition key is part of its table's sorting key.
	{Key: "do_not_merge_across_partitions_select_final", Value: "1"},
	// Merging each block as it is inserted costs more than the rare copy it finds.
	{Key: "optimize_on_insert", Value: "0"},
}

// firstToAnswer gives ch-go, which knows one address, the failover that clickhouse-go has.
type firstToAnswer struct {
	addrs []string
	tls   *tls.Config
}

func (f firstToAnswer) DialContext(ctx context.Context, network, _ string) (conn net.Conn, err error) {
	plain := &net.Dialer{Timeout: dialTimeout}
	var dialer ch.Dialer = plain
	if f.tls != nil {
		dialer = &tls.Dialer{NetDialer: plain, Config: f.tls}
	}
	for _, addr := range f.addrs {
		conn, err = dialer.DialContext(ctx, network, addr)
		if err == nil {
			break
		}
	}
	return conn, err
}

// Ping reports whether ClickHouse answers.
func (db *DB) Ping(ctx context.Context) error {
	if err := db.conn.Ping(ctx); err != nil {
		return fmt.Errorf("cannot reach ClickHouse at %s: %w", db.addr, err)
	}
	return nil
}

// Close closes every connection.
func (db *DB) Close() error {
	db.columns.Close()
	return db.conn.Close()
}
