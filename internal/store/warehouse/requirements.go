package warehouse

import (
	"context"
	"fmt"
	"slices"
)

// oldestVersion is the first ClickHouse with all that the schema and the reads use.
// The last of those to arrive was the text index, which needs no setting since then.
// Only tests change it.
var oldestVersion = [2]int{26, 2}

// checkServer refuses a ClickHouse that is too old, and reports whether it is ClickHouse Cloud.
func (n node) checkServer(ctx context.Context) (cloud bool, err error) {
	var version string
	var cloudMode uint64
	err = n.QueryRow(ctx, "SELECT version(), count() FROM system.settings WHERE name = 'cloud_mode' AND value = '1'").Scan(&version, &cloudMode)
	if err != nil {
		return false, fmt.Errorf("read its version: %w", err)
	}
	var found [2]int
	if _, err := fmt.Sscanf(version, "%d.%d", &found[0], &found[1]); err != nil {
		return false, fmt.Errorf("read its version %q: %w", version, err)
	}
	if slices.Compare(found[:], oldestVersion[:]) < 0 {
		return false, fmt.Errorf("its version is %s, and Sluice needs %d.%d or later; upgrade ClickHouse", version, oldestVersion[0], oldestVersion[1])
	}
	return cloudMode > 0, nil
}

// checkInternalReplication refuses a cluster whose Distributed tables would write to
// each replica themselves. The replicas also copy from one another, so every row
// would be stored several times.
func (n node) checkInternalReplication(ctx context.Context, clusterName string) error {
	var shards []uint32
	err := n.QueryRow(ctx, `
		SELECT arraySort(groupUniqArray(shard_num)) FROM system.clusters
		WHERE cluster = ? AND replica_num > 1 AND NOT internal_replication`, clusterName).Scan(&shards)
	if err != nil {
		return fmt.Errorf("read the cluster %q: %w", clusterName, err)
	}
	if len(shards) > 0 {
		return fmt.Errorf("shard %d of the cluster %q has replicas but not internal_replication, so each row would be stored several times; "+
			"add <internal_replication>true</internal_replication> to each <shard> in remote_servers, on every node", shards[0], clusterName)
	}
	return nil
}

// checkNodes checks the servers that the URL does not name, as far as they are up.
func (db *DB) checkNodes(ctx context.Context) error {
	return db.eachNodeThatAnswers(ctx, func(n node) error {
		if _, err := n.checkServer(ctx); err != nil {
			return err
		}
		return n.checkInternalReplication(ctx, db.cluster.name)
	})
}
