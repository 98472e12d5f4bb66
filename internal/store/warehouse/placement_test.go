package warehouse

import (
	"strconv"
	"strings"
	"testing"

	"sluice/internal/store/engine"
	"sluice/internal/testbed"
)

// startShards starts the ClickHouses of testbed.ShardFolders, and returns their URLs.
func startShards(t *testing.T) (urls []string) {
	for _, data := range testbed.ShardFolders(t, t.TempDir()) {
		urls = append(urls, startClickHouse(t, data))
	}
	return urls
}

func startClickHouse(t *testing.T, data string) (url string) {
	engines, err := engine.Start(t.Context(), engine.Config{DataDir: data, ClickHouse: true})
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, engines.Stop()) })
	return engines.ClickHouseURL
}

func openCluster(t *testing.T, url, name string) *DB {
	db, err := OpenCluster(t.Context(), url, name)
	testbed.Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func wantCount(t *testing.T, db *DB, want uint64, sql string) {
	t.Helper()
	got, err := db.Count(t.Context(), sql)
	if err != nil || got != want {
		t.Errorf("%s gave %d (%v), want %d", sql, got, err, want)
	}
}

const everyKindOfStatement = `
-- A comment may end as a statement does;
ALTER TABLE events
    ADD COLUMN IF NOT EXISTS extra UInt64 DEFAULT greatest(1, 2) CODEC(T64, LZ4) AFTER priced,
    ADD INDEX IF NOT EXISTS by_extra extra TYPE minmax GRANULARITY 1, ADD COLUMN IF NOT EXISTS draft UInt8;
ALTER TABLE events MATERIALIZE INDEX IF EXISTS by_extra;
ALTER TABLE events UPDATE extra = 7, draft = 1 WHERE org = 1;
ALTER TABLE events MODIFY COLUMN IF EXISTS draft UInt16;
ALTER TABLE events DROP COLUMN IF EXISTS draft;
ALTER TABLE events MODIFY SETTING merge_selector_base = 15, min_parts_to_merge_at_once = 11;
ALTER TABLE fences MODIFY TTL at + INTERVAL 9 DAY DELETE WHERE org = 0;
ALTER TABLE day_versions ADD COLUMN IF NOT EXISTS kind UInt8, MODIFY ORDER BY (org, day, kind);
ALTER TABLE sessions RENAME COLUMN IF EXISTS device TO machine;
DROP VIEW IF EXISTS sessions_of_readings;
DROP TABLE IF EXISTS readings;
ALTER TABLE latecomer ADD COLUMN IF NOT EXISTS note String;
`

func TestAMigrationThatAltersReachesEveryTableOfEveryShardAlsoAfterAnInterruption(t *testing.T) {
	if testing.Short() {
		t.Skip("migrates shards several times")
	}
	ctx, urls := t.Context(), startShards(t)
	nodes := []*DB{openCluster(t, urls[0], "pair"), openCluster(t, urls[1], "pair")}
	db, next := nodes[0], len(migrations)+1
	testbed.Must(t, db.Migrate(ctx))
	testbed.Must(t, db.Maintain(ctx, "INSERT INTO events (org, user) VALUES (1, 1), (2, 1)"))
	createLatecomer := func(on *DB) {
		testbed.Must(t, on.Maintain(ctx, "CREATE TABLE sluice_shard.latecomer (org UInt32) ENGINE = MergeTree ORDER BY org"))
		testbed.Must(t, on.Maintain(ctx, on.cluster.createDistributed("sluice", "latecomer")))
	}

	// The last statement fails on the second shard, when the first has run them all.
	createLatecomer(nodes[0])
	if err := db.apply(ctx, everyKindOfStatement, next); err == nil || !strings.Contains(err.Error(), "latecomer") {
		t.Fatalf("got %v, want an error about the missing table", err)
	}
	for _, n := range nodes {
		wantCount(t, n, uint64(len(migrations)), "SELECT toUInt64(max(version)) FROM schema_versions")
		wantCount(t, n, 0, "SELECT count() FROM system.columns WHERE database = 'sluice' AND name = 'extra'")
	}
	createLatecomer(nodes[1])
	// And once more, as if it had been cut short just before it was recorded.
	for range 2 {
		for _, n := range nodes {
			testbed.Must(t, n.Maintain(ctx, "DELETE FROM schema_versions WHERE version = "+strconv.Itoa(next)))
		}
		testbed.Must(t, db.apply(ctx, everyKindOfStatement, next))
	}

	testbed.Must(t, db.Maintain(ctx, "INSERT INTO events (org, user, extra) VALUES (1, 2, 100), (2, 2, 1000)"))
	for _, n := range nodes {
		wantCount(t, n, 7+2+100+1000, "SELECT sum(extra) FROM events")
		wantCount(t, n, uint64(next), "SELECT toUInt64(max(version)) FROM schema_versions")
		wantCount(t, n, 0, `
			SELECT count() FROM (
				SELECT 1 FROM system.columns
				WHERE database IN ('sluice', 'sluice_shard') AND table != 'schema_versions'
				  AND table NOT IN (SELECT name FROM system.tables WHERE engine = 'MaterializedView')
				GROUP BY table, name, type, position, default_expression HAVING count() != 2)`)
		wantCount(t, n, 0, "SELECT count() FROM system.tables WHERE name IN ('readings', 'sessions_of_readings')")
		wantCount(t, n, 2, `
			SELECT count() FROM system.tables WHERE database = 'sluice_shard'
			AND (create_table_query LIKE '%INDEX by_extra%merge_selector_base = 15%' OR engine_full LIKE '%toIntervalDay(9)%')`)
	}
}

func TestAStatementThatCannotBePlacedOrRepeatedIsRefused(t *testing.T) {
	for _, statement := range []string{
		"RENAME TABLE events TO old_events",
		"INSERT INTO fences (nonce) VALUES (1)",
		"CREATE TABLE notes (org UInt32)\nENGINE = MergeTree\nORDER BY org SETTINGS {settings}",
		"CREATE TABLE IF NOT EXISTS notes (org UInt32) ENGINE = Memory",
		"ALTER TABLE events ADD COLUMN extra UInt8",
		"ALTER TABLE events DROP PARTITION 202601",
		"ALTER TABLE events MODIFY SETTING merge_selector_base = 15, add column extra UInt8",
		"ALTER TABLE events ON CLUSTER pair ADD COLUMN IF NOT EXISTS extra UInt8",
	} {
		for _, c := range []cluster{{}, {name: "pair"}} {
			if _, err := c.plan(statement+";\n", "sluice"); err == nil {
				t.Errorf("the cluster %q took %s", c.name, statement)
			}
		}
	}
}
