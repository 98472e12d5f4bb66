// Package pg is the connection to Postgres: its pool, migrations, backups and leases.
//
// Every transaction states its Reach, and row-level security hides all other rows from
// it. A call gives up after about three seconds. An error is worth a retry, unless it
// is a refusal. The SQL of each subject lives in that subject's package.
package pg

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// CallTimeout lets a request that meets a stalled Postgres still be answered with a 503.
	CallTimeout = 3 * time.Second
	// longTimeout is for a background job's transaction, which may touch all of a tenant's rows.
	longTimeout = 30 * time.Minute
	// defaultPoolSize lets eight processes share the 100 connections that Postgres allows by default.
	defaultPoolSize = 12
)

// DB is the Postgres database. It is safe for concurrent use.
type DB struct {
	pool *pgxpool.Pool
	// role is taken on by each transaction. It is the confined one, or where
	// there can be none, "none": the URL's own.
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

// Connect is Open without a look at the schema. It is for Dump and Load.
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

// OpenedAt is Postgres's snapshot from just after Migrate, from which to follow the change feed.
func (db *DB) OpenedAt() string { return db.opened }

// Reach says whose rows a transaction sees. The zero value sees nobody's.
type Reach struct {
	Org uint32
	All bool
}

// AllOrgs reaches across tenants.
var AllOrgs = Reach{All: true}

// OneOrg reaches the rows of the organization with that number.
func OneOrg(num uint32) Reach { return Reach{Org: num} }

// enterSQL opens every transaction; each setting ends with it. Plans are cached,
// as planning under row-level security costs more than most statements. Sequential
// scans are off because a plan made while a table was tiny would scan it once for
// each row of a bulk insert.
const enterSQL = `
	SELECT set_config('role', $1, true),
	       set_config('sluice.org', $2::bigint::text, true),
	       set_config('sluice.all_orgs', CASE WHEN $3 THEN 'on' ELSE 'off' END, true),
	       set_config('enable_seqscan', 'off', true),
	       set_config('plan_cache_mode', 'force_generic_plan', true),
	       set_config('jit', 'off', true),
	       set_config('idle_in_transaction_session_timeout', '10s', true)`

// Send runs the statements that queue adds as one transaction, in one round trip.
func (db *DB) Send(ctx context.Context, r Reach, queue func(*pgx.Batch)) error {
	ctx, cancel := context.WithTimeout(ctx, CallTimeout)
	defer cancel()
	var b pgx.Batch
	b.Queue(enterSQL, db.role, r.Org, r.All)
	queue(&b)
	return overLimit(db.pool.SendBatch(ctx, &b).Close())
}

// Transact runs a transaction whose later statements depend on earlier answers.
func (db *DB) Transact(ctx context.Context, r Reach, run func(context.Context, pgx.Tx) error) error {
	return db.transactWithin(ctx, CallTimeout, r, run)
}

// TransactLong is Transact for a background job, with half an hour to finish.
func (db *DB) TransactLong(ctx context.Context, r Reach, run func(context.Context, pgx.Tx) error) error {
	return db.transactWithin(ctx, longTimeout, r, run)
}

func (db *DB) transactWithin(ctx context.Context, timeout time.Duration, r Reach, run func(context.Context, pgx.Tx) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return overLimit(pgx.BeginFunc(ctx, db.pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, enterSQL, db.role, r.Org, r.All); err != nil {
			return err
		}
		return run(ctx, tx)
	}))
}

// Advisory locks, each held to the end of a transaction.
const (
	LockSQL = `SELECT pg_advisory_xact_lock(x'536c7563'::integer, $1)`

	grantLock      = 1
	SigningKeyLock = 2
	SetupLock      = 3
	PruneLock      = 4
	migrateLock    = 5
)

// AsOwner runs a transaction across tenants, as the URL's own role and for as long as it takes.
func (db *DB) AsOwner(ctx context.Context, options pgx.TxOptions, run func(pgx.Tx) error) error {
	return pgx.BeginTxFunc(ctx, db.pool, options, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SET LOCAL sluice.all_orgs = 'on'; SET LOCAL timezone = 'UTC'; SET LOCAL datestyle = 'ISO'`); err != nil {
			return err
		}
		return run(tx)
	})
}
