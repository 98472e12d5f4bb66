package warehouse

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"
	"github.com/ClickHouse/clickhouse-go/v2"

	"sluice/internal/lib/pace"
)

// pollInterval is how often a wait asks ClickHouse whether it is over.
const pollInterval = 100 * time.Millisecond

// Do runs one of the pipeline's statements, which span organizations. Reads on
// behalf of a caller go through a scope instead.
func (db *DB) Do(ctx context.Context, q ch.Query) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	if slog.Default().Enabled(ctx, slog.LevelDebug) {
		var cpu time.Duration
		q.OnProfileEvents = func(_ context.Context, events []ch.ProfileEvent) error {
			for _, e := range events {
				if e.ThreadID == 0 && (e.Name == "UserTimeMicroseconds" || e.Name == "SystemTimeMicroseconds") {
					cpu += time.Duration(e.Value) * time.Microsecond
				}
			}
			return nil
		}
		defer func(began time.Time) {
			slog.Debug("ClickHouse", "statement", strings.Join(strings.Fields(q.Body), " "), "took", time.Since(began), "cpu", cpu)
		}(time.Now())
	}
	err := db.columns.Do(ctx, q)
	// Replicas take one insert into a table at a time, and refuse the others.
	for ch.IsErr(err, proto.ErrUnsatisfiedQuorumForPreviousWrite) && ctx.Err() == nil {
		_ = pace.Sleep(ctx, 10*time.Millisecond+rand.N(90*time.Millisecond)) // the next attempt fails if ctx has ended
		err = db.columns.Do(ctx, q)
	}
	return err
}

// Maintain runs a statement that may take hours, such as a merge or a deletion.
func (db *DB) Maintain(ctx context.Context, statement string) error {
	return db.columns.Do(ctx, ch.Query{Body: statement})
}

// maintenance is the context of a statement that may go through all that is
// stored, and name every organization.
func maintenance(ctx context.Context) (context.Context, context.CancelFunc) {
	settings := clickhouse.WithSettings(clickhouse.Settings{
		"max_query_size":                   maxQueryBytes,
		"max_ast_elements":                 1_000_000,
		"max_threads":                      1,
		"allow_nondeterministic_mutations": 1,
		// Wait for every replica. One that is behind would keep erased rows, or refuse the next ALTER.
		"mutations_sync": 2,
		"alter_sync":     2,
	})
	return context.WithTimeout(clickhouse.Context(ctx, settings), maintenanceTimeout)
}

// Each runs one of the pipeline's statements, and scans each row into the targets before it calls each.
func (db *DB) Each(ctx context.Context, sql string, each func() error, into ...any) error {
	ctx, cancel := maintenance(ctx)
	defer cancel()
	rows, err := db.conn.Query(ctx, sql)
	if err != nil {
		return err
	}
	for rows.Next() && err == nil {
		err = rows.Scan(into...)
		if err == nil {
			err = each()
		}
	}
	if err != nil {
		cancel() // or Close would read the rest
	}
	return errors.Join(err, rows.Err(), rows.Close())
}

// Count runs one of the pipeline's statements that selects one UInt64.
func (db *DB) Count(ctx context.Context, sql string) (n uint64, err error) {
	err = db.Each(ctx, sql, func() error { return nil }, &n)
	return n, err
}

// awaitNone returns once a statement counts no rows.
func (db *DB) awaitNone(ctx context.Context, count string) error {
	return pace.Until(ctx, pollInterval, func() (bool, error) {
		n, err := db.Count(ctx, count)
		return n == 0, err
	})
}

// List spells numbers as an array.
func List[N uint8 | uint16 | uint32 | uint64](numbers []N) string {
	text := []byte{'['}
	for i, n := range numbers {
		if i > 0 {
			text = append(text, ',')
		}
		text = strconv.AppendUint(text, uint64(n), 10)
	}
	return string(append(text, ']'))
}
