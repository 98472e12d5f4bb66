package warehouse

import (
	"testing"

	"sluice/internal/testbed"
)

// The embedded ClickHouse cannot replicate, so two shards are treated as replicas.
// What a replica needs is a part that covers the last insert into each partition.
func TestReplicasKeepOneEmptyPartWhereADeletionLeavesNoRow(t *testing.T) {
	if testing.Short() {
		t.Skip("starts replicas")
	}
	ctx, urls := t.Context(), startShards(t)
	db, first := openCluster(t, urls[0], "pair"), openCluster(t, urls[0], "")
	nodes := []*DB{first, openCluster(t, urls[1], "")}
	const dropping = "SELECT count() FROM system.tables WHERE database = 'sluice_shard' AND engine LIKE '%MergeTree' AND engine_full NOT LIKE '%remove_empty_parts = 0%'"
	testbed.Must(t, db.Migrate(ctx))
	if n, err := first.Count(ctx, dropping); n == 0 {
		t.Fatalf("tables without replicas keep their empty parts too (%v)", err)
	}

	db.cluster.replicas = true
	testbed.Must(t, db.Migrate(ctx))
	for _, n := range nodes {
		wantCount(t, n, 0, dropping)
	}

	// As if this node had been down at the start.
	testbed.Must(t, first.Maintain(ctx, "ALTER TABLE sluice_shard.events RESET SETTING remove_empty_parts"))
	for _, day := range []string{"2026-01-01", "2026-01-02", "2026-01-03", "2026-02-01"} {
		testbed.Must(t, db.Maintain(ctx, "INSERT INTO events (org, slice) VALUES (1, '"+day+"'), (2, '"+day+"')"))
	}
	// The second deletion goes through the empty parts of the first.
	for _, condition := range []string{"slice < '2026-02-01'", "org = 1"} {
		_, err := db.Purge(ctx, "events", condition, func(float64) {})
		testbed.Must(t, err)
		testbed.Must(t, db.AwaitOldParts(ctx))
	}
	wantCount(t, db, 1, "SELECT count() FROM events")
	for _, n := range nodes {
		wantCount(t, n, 0, dropping)
		const january = " FROM system.parts WHERE database = 'sluice_shard' AND table = 'events' AND partition_id = '202601'"
		wantCount(t, n, 1, "SELECT count()"+january)
		wantCount(t, n, 3, "SELECT toUInt64(sum(max_block_number - min_block_number + 1))"+january)
	}
}
