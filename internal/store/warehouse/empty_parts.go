package warehouse

import (
	"context"
	"fmt"
)

// A replica refuses to be read (error 289) unless it has a part that covers the last
// insert into each partition. When a deletion or a TTL empties that part, ClickHouse
// drops it but still asks for it, so that no replica can be read until the partition
// gets another insert. On replicas, empty parts are therefore kept.

// keepEmptyParts changes the setting in those of a node's tables that lack it.
// Replicas do not share settings, and any one of them could drop a part for all.
func (n node) keepEmptyParts(ctx context.Context, database string) error {
	var statements []string
	err := n.QueryRow(ctx, `
		SELECT groupArray(format('ALTER TABLE "{}"."{}" MODIFY SETTING remove_empty_parts = 0', database, name)) FROM system.tables
		WHERE database = ? AND engine LIKE '%MergeTree' AND engine_full NOT LIKE '%remove_empty_parts = 0%'`, database).Scan(&statements)
	if err == nil {
		err = n.execAll(ctx, statements)
	}
	if err != nil {
		return fmt.Errorf("have the tables keep their empty parts: %w", err)
	}
	return nil
}

// mergeEmptyParts leaves one part in each partition that has no rows. A partition
// that is still written to merges its empty parts as it does any others. Dropping
// the partition instead could lose a row that arrives at that moment.
func (n node) mergeEmptyParts(ctx context.Context, table string) error {
	var statements []string
	err := n.QueryRow(ctx, `
		SELECT groupArray(format('OPTIMIZE TABLE "{}" PARTITION ID ''{}'' FINAL', table, partition_id))
		FROM (SELECT table, partition_id FROM system.parts WHERE database = currentDatabase() AND table = ? AND active
		      GROUP BY table, partition_id HAVING sum(rows) = 0 AND count() > 1)`, table).Scan(&statements)
	if err != nil {
		return err
	}
	return n.execAll(ctx, statements)
}
