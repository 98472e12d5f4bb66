// Package tenant keeps organizations, their people, devices and credentials in
// Postgres, and caches what the hot path needs of them.
//
// A method that takes a Scope runs under row-level security as that organization,
// so even a query without a WHERE clause cannot reach another's rows. The others
// find out who is calling, or serve the installation. A call gives up after about
// three seconds. An error meant for the caller is a *refusal.Error; any other
// means that Postgres failed, and the call is worth repeating.
package tenant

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
	callTimeout = 3 * time.Second
	// choreTimeout is for a background job's transaction, which may touch all of a tenant's rows.
	choreTimeout    = 30 * time.Minute
	defaultPoolSize = 12
)

// Store is the Postgres database. It is safe for concurrent use.
type Store struct {
	pool *pgxpool.Pool
	// role is taken on by each transaction. It is the confined one, or where
	// there can be none, "none": the URL's own.
	role string
	// opened is the snapshot from which a Directory follows the change feed.
	opened string
}

// Open connects to Postgres and brings its schema up to date. An error is one
// line, and never holds the password.
func Open(ctx context.Context, url string) (*Store, error) {
	s, err := Connect(ctx, url)
	if err != nil {
		return nil, err
	}
	if err := s.Migrate(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Connect is Open without a look at the schema. It is for Dump and Load.
func Connect(ctx context.Context, url string) (*Store, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The parser's error quotes the URL, and may fail to mask a malformed one.
		return nil, errors.New("the Postgres URL is not valid; write it as postgres://USER:PASSWORD@HOST:5432/DATABASE")
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultPoolSize
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = callTimeout
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("set up the Postgres pool: %w", err)
	}
	s := &Store{pool: pool, role: "none"}
	if err := s.Ping(ctx); err != nil {
		s.Close()
		address := net.JoinHostPort(config.ConnConfig.Host, strconv.Itoa(int(config.ConnConfig.Port)))
		return nil, fmt.Errorf("cannot connect to Postgres at %s: %s", address, lastLine(err))
	}
	return s, nil
}

// lastLine picks one cause from pgx's list, which has a line for each attempt.
func lastLine(err error) string {
	text := err.Error()
	return strings.TrimSpace(text[strings.LastIndexByte(text, '\n')+1:])
}

// Ping reports whether Postgres answers.
func (s *Store) Ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return s.pool.Ping(ctx)
}

// Close closes the connections. It does not wait long for a stalled Postgres.
func (s *Store) Close() {
	closed := make(chan struct{})
	go func() {
		s.pool.Close()
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(callTimeout):
	}
}

// reach says whose rows a transaction sees. The zero value sees nobody's.
type reach struct {
	org uint32
	all bool
}

var allOrgs = reach{all: true}

func (s *Scope) reach() reach { return reach{org: s.Org.Num} }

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

// send runs the statements that queue adds as one transaction, in one round trip.
func (s *Store) send(ctx context.Context, r reach, queue func(*pgx.Batch)) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	var b pgx.Batch
	b.Queue(enterSQL, s.role, r.org, r.all)
	queue(&b)
	return overLimit(s.pool.SendBatch(ctx, &b).Close())
}

// transact runs a transaction whose later statements depend on earlier answers.
func (s *Store) transact(ctx context.Context, r reach, run func(context.Context, pgx.Tx) error) error {
	return s.transactWithin(ctx, callTimeout, r, run)
}

func (s *Store) transactWithin(ctx context.Context, timeout time.Duration, r reach, run func(context.Context, pgx.Tx) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return overLimit(pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, enterSQL, s.role, r.org, r.all); err != nil {
			return err
		}
		return run(ctx, tx)
	}))
}

// collect returns a callback for a queued query that stores its rows in *into.
func collect[T any](into *[]T, scan pgx.RowToFunc[T]) func(pgx.Rows) error {
	return func(rows pgx.Rows) (err error) {
		*into, err = pgx.CollectRows(rows, scan)
		return err
	}
}

// Advisory locks, each held to the end of a transaction.
const (
	lockSQL = `SELECT pg_advisory_xact_lock(x'536c7563'::integer, $1)`

	grantLock      = 1
	signingKeyLock = 2
	setupLock      = 3
	pruneLock      = 4
	migrateLock    = 5
)
