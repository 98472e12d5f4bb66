// Package pg is the connection to Postgres: its pool, transactions, migrations, backups
// and leases. The SQL of each subject lives in that subject's package.
//
// Every transaction states its Reach, which is one organization or all of them, and
// row-level security hides every other row from it. A call gives up after CallTimeout,
// unless it is for a background job. An error is worth a retry, unless it is a refusal.
package pg

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// CallTimeout is short, so that a request that meets a stalled Postgres is still answered.
	CallTimeout = 3 * time.Second
	// longTimeout is for a background job's transaction, which may touch all of a tenant's rows.
	longTimeout = 30 * time.Minute
	// defaultPoolSize lets eight processes share the 100 connections that Postgres allows by default.
	defaultPoolSize = 12
)

// DB is the Postgres database. It is safe for concurrent use.
type DB struct {
	pool *pgxpool.Pool
	// role is the Postgres role that each transaction switches to: the one that confine
	// sets up. If that could not be made it is "none", which keeps the URL's own role.
	role string
	// opened is what OpenedAt returns.
	opened string
}

// Open connects to Postgres and brings its schema up to date. An error is one
// line, and never holds the password.
func Open(ctx context.Context, url string) (*DB, error) {
	db, err := Connect(ctx, url)
	if err != nil {
		return nil, err
	}
	if err := db.Migrate(ctx); err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

// Connect is like Open, but leaves the schema alone. It is for Dump and Load.
func Connect(ctx context.Context, url string) (*DB, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The parser's error quotes the URL, and may fail to mask a malformed one.
		return nil, errors.New("the Postgres URL is not valid; write it as postgres://USER:PASSWORD@HOST:5432/DATABASE")
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultPoolSize
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = CallTimeout
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("set up the Postgres pool: %w", err)
	}
	db := &DB{pool: pool, role: "none"}
	if err := db.Ping(ctx); err != nil {
		db.Close()
		address := net.JoinHostPort(config.ConnConfig.Host, strconv.Itoa(int(config.ConnConfig.Port)))
		return nil, fmt.Errorf("cannot connect to Postgres at %s: %s", address, lastLine(err))
	}
	return db, nil
}

// lastLine picks one cause from pgx's list, which has a line for each attempt.
func lastLine(err error) string {
	text := err.Error()
	return strings.TrimSpace(text[strings.LastIndexByte(text, '\n')+1:])
}

// Ping reports whether Postgres answers.
func (db *DB) Ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, CallTimeout)
	defer cancel()
	return db.pool.Ping(ctx)
}

// Close closes the connections. It does not wait long for a stalled Postgres.
func (db *DB) Close() {
	closed := make(chan struct{})
	go func() {
		db.pool.Close()
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(CallTimeout):
	}
}

// OpenedAt is Postgres's snapshot from just after Migrate. The directory starts to follow
// changes from there.
func (db *DB) OpenedAt() string { return db.opened }
