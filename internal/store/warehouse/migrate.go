package warehouse

import (
	"context"
	"fmt"
	"io/fs"

	"sluice/schemas"
)

// These replace {settings} in a migration.
const (
	tableSettings = "" +
		// By default ClickHouse syncs neither an insert nor a merge.
		"fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1, " +
		// Column statistics slow every merge, and a stream of string sizes costs 1.6 bytes an event.
		"auto_statistics_types = '', string_serialization_version = 'single_stream'"
	// An erasure waits for replaced parts to be deleted. They are kept by default in
	// case their successors were not synced, and ours are.
	promptCleanup = "old_parts_lifetime = 1, cleanup_delay_period = 1, max_cleanup_delay_period = 1, cleanup_delay_period_random_add = 0"
	// On replicas each look for old parts asks the Keeper. Without a window, no insert is taken for a repeat.
	replicaSettings = "old_parts_lifetime = 30, max_cleanup_delay_period = 40, replicated_deduplication_window = 0"
)

// Each node has its own, in the URL's database.
const createVersions = "CREATE TABLE IF NOT EXISTS `%s`.schema_versions" + `
(version UInt32, layout String, applied_at DateTime('UTC') DEFAULT now())
ENGINE = ReplacingMergeTree ORDER BY version
SETTINGS ` + tableSettings

// The pattern is constant and valid, so there is no error.
var migrations, _ = fs.Glob(schemas.ClickHouse, "clickhouse/*.sql")

// Migrate brings the schema up to this binary's version, and refuses a newer
// one. ClickHouse has no lock to take, so processes that start together each
// run the statements, all of which are safe to repeat. placement.go says which
// statements a migration may have.
func (db *DB) Migrate(ctx context.Context) error {
	if err := db.MigrateTo(ctx, len(migrations)); err != nil || !db.cluster.replicas {
		return err
	}
	// This is no migration, as a shard can gain its second replica at any time.
	return db.eachNodeThatAnswers(ctx, func(n node) error { return n.keepEmptyParts(ctx, db.options.Auth.Database+shardSuffix) })
}

// MigrateTo stops at a version.
func (db *DB) MigrateTo(ctx context.Context, version int) error {
	// A cluster that is up to date need not have all its nodes running.
	stored, err := db.SchemaVersion(ctx)
	if err != nil || stored >= version {
		return err
	}
	if version > len(migrations) {
		return errNewerSchema(version)
	}
	database := db.options.Auth.Database
	err = db.eachNodeIn(ctx, "system", func(n node) error {
		if err := n.Exec(ctx, "CREATE DATABASE IF NOT EXISTS `"+database+"`"); err != nil {
			return err
		}
		return n.Exec(ctx, "CREATE DATABASE IF NOT EXISTS `"+database+shardSuffix+"`")
	})
	if err != nil {
		return fmt.Errorf("create the databases: %w", err)
	}
	for i, file := range migrations[:version] {
		text, err := schemas.ClickHouse.ReadFile(file)
		if err != nil {
			return err
		}
		if err := db.apply(ctx, string(text), i+1); err != nil {
			return fmt.Errorf("apply %s: %w", file, err)
		}
	}
	return nil
}

// SchemaVersion is 0 for an empty database. It refuses a schema that this DB cannot use.
func (db *DB) SchemaVersion(ctx context.Context) (int, error) {
	return db.versionOn(ctx, node{db.conn})
}

func (db *DB) versionOn(ctx context.Context, n node) (int, error) {
	if err := n.Exec(ctx, fmt.Sprintf(createVersions, db.options.Auth.Database)); err != nil {
		return 0, fmt.Errorf("create ClickHouse's schema_versions: %w", err)
	}
	var stored uint32
	var layout string
	err := n.QueryRow(ctx, "SELECT max(version), max(layout) FROM `"+db.options.Auth.Database+"`.schema_versions").Scan(&stored, &layout)
	switch {
	case err != nil:
		return 0, fmt.Errorf("read ClickHouse's schema version: %w", err)
	case int(stored) > len(migrations):
		return 0, errNewerSchema(int(stored))
	case stored > 0 && layout != db.cluster.layout():
		return 0, fmt.Errorf("ClickHouse's tables were made for %s, not for %s; give the --clickhouse-cluster that they were made on, with the same shards",
			layout, db.cluster.layout())
	}
	return int(stored), nil
}

func errNewerSchema(version int) error {
	return fmt.Errorf("the ClickHouse schema is at version %d, newer than this binary's %d; run a newer Sluice", version, len(migrations))
}

// apply runs one migration on every node that has not recorded it. Each step is
// finished everywhere before the next begins: no Distributed table offers a column
// that a shard lacks, and a migration that was cut short is not recorded.
func (db *DB) apply(ctx context.Context, migration string, version int) error {
	database := db.options.Auth.Database
	plan, err := db.cluster.plan(migration, database)
	if err != nil {
		return err
	}
	record := fmt.Sprintf("INSERT INTO `%s`.schema_versions (version, layout) SELECT %d, '%s' SETTINGS async_insert = 0",
		database, version, db.cluster.layout())
	ctx, cancel := maintenance(ctx) // a mutation may rewrite a whole table
	defer cancel()
	for _, step := range [][]string{plan.local, plan.distributed, {record}} {
		err := db.eachNode(ctx, func(n node) error {
			stored, err := db.versionOn(ctx, n)
			if err != nil || stored >= version {
				return err
			}
			return n.execAll(ctx, step)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (n node) execAll(ctx context.Context, statements []string) error {
	for _, statement := range statements {
		if err := n.Exec(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}
