package warehouse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
)

// The limits of one read, so that a heavy report cannot stall the pipeline.
const (
	readSeconds = 10
	readBytes   = 512 << 20
)

// maxQueryBytes has room for a scope of a million users. ClickHouse's default,
// which also applies to a table's filter, ends at about 35,000.
const maxQueryBytes = 16 << 20

// ErrReadTooHeavy means that a read passed its limit of time or memory.
var ErrReadTooHeavy = fmt.Errorf("the read needs more than %d seconds or %d MiB", readSeconds, readBytes>>20)

// Scope is the rows that a read may see. The zero Scope sees none.
type Scope struct {
	Org uint32
	// Project is 0 for all of the organization's projects.
	Project uint32
	// Users are the only people seen, unless Everyone is set.
	Users    []uint32
	Everyone bool
}

// InScope is the condition that every read puts in its WHERE. Read binds its
// parameters.
const InScope = `(org = {org:UInt32}
	AND ({project:UInt32} = 0 OR project = {project:UInt32})
	AND ({everyone:Bool} OR user IN {users:Array(UInt32)}))`

// Params holds the values of a statement's {name:Type} parameters, as text.
type Params map[string]string

// Row is one row of a result. It is valid until the function given it returns.
type Row interface {
	Scan(dest ...any) error
}

// Every table is in one of these lists; a test fails for one that is not.
var (
	scopedTables = []string{"daily", "events", "hour_sums", "sessions", "slice_sums", "texts", "user_days"}
	// These have no user: see tableFilters.
	rollupTables = []string{"day_versions", "rollups"}
	hiddenTables = []string{
		"changes", "fences", "schema_versions", "texts_of_events",
		"calls", "readings", "tool_sessions", "sessions_of_calls", "sessions_of_readings",
	}
)

// Read runs a SELECT on behalf of a caller, and hands each row to each. The
// server applies the scope to every table too, so a statement that forgets
// InScope still sees nobody else's rows.
func (db *DB) Read(ctx context.Context, scope Scope, sql string, params Params, each func(Row) error) error {
	return db.read(ctx, scope.tableFilters(), sql, scope.bind(params), each)
}

// TotalsDimension is the dimension of the rows of rollups that name no tool, site or person.
const TotalsDimension = 0

// ReadAcross is Read for the operator's report on all organizations. It sees
// daily, day_versions and the rollups of totals, and no other table. The
// statement must select no more than totals.
func (db *DB) ReadAcross(ctx context.Context, sql string, params Params, each func(Row) error) error {
	filters := map[string]string{"daily": "1", "day_versions": "1", "rollups": fmt.Sprintf("dimension = %d", TotalsDimension)}
	return db.read(ctx, filterSetting(filters), sql, clickhouse.Parameters(params), each)
}

func (db *DB) read(ctx context.Context, filters, sql string, bound clickhouse.Parameters, each func(Row) error) error {
	// The driver replaces max_execution_time when it sees a deadline, so it is
	// shown none. The timer frees a connection that has stalled.
	read, cancel := context.WithCancel(context.Background())
	defer cancel()
	unlink := context.AfterFunc(ctx, cancel)
	defer unlink()
	stalled := time.AfterFunc((readSeconds+5)*time.Second, cancel)
	defer stalled.Stop()

	settings := clickhouse.WithSettings(clickhouse.Settings{
		"additional_table_filters": filters,
		"max_query_size":           maxQueryBytes,
		// This also stops a SETTINGS clause from lifting the filters.
		"readonly":           1,
		"max_execution_time": readSeconds,
		"max_memory_usage":   readBytes,
		"do_not_merge_across_partitions_select_final": 1,
	})
	rows, err := db.conn.Query(clickhouse.Context(read, settings, clickhouse.WithParameters(bound)), sql)
	if err != nil {
		return readError(err)
	}
	for rows.Next() {
		if err := each(rows); err != nil {
			return errors.Join(err, rows.Close())
		}
	}
	return readError(errors.Join(rows.Err(), rows.Close()))
}

func readError(err error) error {
	if err == nil {
		return nil
	}
	const timeoutExceeded, memoryLimitExceeded = 159, 241
	if e, ok := errors.AsType[*clickhouse.Exception](err); ok {
		// The server's own memory limit has the same code, and is worth a retry.
		ownMemory := e.Code == memoryLimitExceeded && !strings.Contains(e.Message, "(total)")
		if e.Code == timeoutExceeded || ownMemory {
			return ErrReadTooHeavy
		}
	}
	return fmt.Errorf("read from ClickHouse: %w", err)
}

// bind adds the parameters of InScope to a copy of params.
func (s Scope) bind(params Params) clickhouse.Parameters {
	bound := clickhouse.Parameters{}
	maps.Copy(bound, params)
	bound["org"] = strconv.FormatUint(uint64(s.Org), 10)
	bound["project"] = strconv.FormatUint(uint64(s.Project), 10)
	bound["everyone"] = strconv.FormatBool(s.Everyone)
	bound["users"] = List(s.Users)
	return bound
}

// tableFilters is SQL made of numbers alone: a setting cannot take parameters.
func (s Scope) tableFilters() string {
	filter := fmt.Sprintf("org = %d", s.Org)
	filters := map[string]string{"day_versions": filter}
	if s.Project != 0 {
		filter += fmt.Sprintf(" AND project = %d", s.Project)
	}
	if s.Everyone { // a rollup mixes everyone's figures
		filters["rollups"] = filter
	} else {
		filter += " AND user IN " + List(s.Users)
	}
	for _, table := range scopedTables {
		filters[table] = filter
	}
	return filterSetting(filters)
}

// filterSetting hides every table that has no filter.
func filterSetting(filters map[string]string) string {
	var pairs []string
	for _, table := range slices.Concat(scopedTables, rollupTables, hiddenTables) {
		pairs = append(pairs, fmt.Sprintf("'%s':'%s'", table, cmp.Or(filters[table], "0")))
	}
	return "{" + strings.Join(pairs, ",") + "}"
}
