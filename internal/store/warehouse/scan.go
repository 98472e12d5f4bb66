package warehouse

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
)

// The limits of one scan. A sort or a grouping goes to disk past spillBytes.
const (
	scanTimeout = 15 * time.Minute
	scanBytes   = 384 << 20
	spillBytes  = 96 << 20
)

// ErrScanTooHeavy means that a scan passed its limit of time or memory.
var ErrScanTooHeavy = fmt.Errorf("a part of it needs more than %.0f minutes or %d MiB", scanTimeout.Minutes(), scanBytes>>20)

// Scan is Read for background work with a large result. It may take minutes,
// but on one thread and in little memory, and ClickHouse sends rows no faster
// than each takes them.
func (db *DB) Scan(ctx context.Context, scope Scope, sql string, params Params, each func(Row) error) error {
	// The driver makes the deadline its read timeout and max_execution_time. The
	// timer frees a connection that has stalled long before that.
	scan, cancel := context.WithTimeout(ctx, scanTimeout)
	defer cancel()
	stalled := time.AfterFunc(statementTimeout, cancel)
	defer stalled.Stop()
	alive := clickhouse.WithProgress(func(*clickhouse.Progress) { stalled.Reset(statementTimeout) })

	settings := clickhouse.WithSettings(clickhouse.Settings{
		"additional_table_filters":           scope.tableFilters(),
		"max_query_size":                     maxQueryBytes,
		"readonly":                           1,
		"max_threads":                        1,
		"max_block_size":                     8192,
		"max_memory_usage":                   scanBytes,
		"max_bytes_before_external_sort":     spillBytes,
		"max_bytes_before_external_group_by": spillBytes,
		// Or a sort would also wait to fill half of the server's free memory.
		"max_bytes_ratio_before_external_sort": 0,
		// A sort that starts from the table's order cannot go to disk.
		"optimize_read_in_order":                      0,
		"do_not_merge_across_partitions_select_final": 1,
	})
	rows, err := db.conn.Query(clickhouse.Context(scan, alive, settings, clickhouse.WithParameters(scope.bind(params))), sql)
	if err != nil {
		return scanError(scan, err)
	}
	for rows.Next() {
		if err := each(rows); err != nil {
			cancel() // or Close would read the rest
			_ = rows.Close()
			return err
		}
	}
	return scanError(scan, errors.Join(rows.Err(), rows.Close()))
}

func scanError(scan context.Context, err error) error {
	err = readError(err)
	timedOut := err != nil && errors.Is(scan.Err(), context.DeadlineExceeded)
	if timedOut || errors.Is(err, ErrReadTooHeavy) {
		return ErrScanTooHeavy
	}
	return err
}
