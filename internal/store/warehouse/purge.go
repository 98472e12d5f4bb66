package warehouse

import (
	"context"
	"fmt"
	"time"

	"sluice/internal/lib/guard"
	"sluice/internal/lib/pace"
)

// Purge rewrites the parts of a table without the rows that meet a condition, and
// reports whether there were any. It tells progress from 0 to 1. The old parts stay
// on disk until AwaitOldParts returns. ClickHouse remembers the condition, so it
// must hold no personal text.
func (db *DB) Purge(ctx context.Context, table, condition string, progress func(float64)) (found bool, err error) {
	ctx, cancel := maintenance(ctx)
	defer cancel()
	// A replica may have been down when this process started.
	err = db.eachReplica(ctx, func(n node) error { return n.keepEmptyParts(ctx, db.options.Auth.Database+shardSuffix) })
	if err != nil {
		return false, err
	}
	err = db.eachNode(ctx, func(n node) error {
		// An attempt that was cut short may have left its mutation running.
		if err := n.awaitMutations(ctx, table, nil, progress); err != nil {
			return err
		}
		var rows uint64
		err := n.QueryRow(ctx, fmt.Sprintf("SELECT count() FROM (SELECT 1 FROM %s WHERE %s LIMIT 1)", table, condition)).Scan(&rows)
		if err != nil || rows == 0 {
			return err
		}
		found = true
		done := make(chan error, 1)
		mutate := func() error { return n.Exec(ctx, fmt.Sprintf("ALTER TABLE %s DELETE WHERE %s", table, condition)) }
		go func() { done <- guard.Run(mutate) }()
		return n.awaitMutations(ctx, table, done, progress)
	})
	if err == nil {
		err = db.eachReplica(ctx, func(n node) error { return n.mergeEmptyParts(ctx, table) })
	}
	if err != nil {
		return found, fmt.Errorf("delete from %s: %w", table, err)
	}
	return found, nil
}

// awaitMutations waits for done, or if that is nil, until the table has no mutation.
func (n node) awaitMutations(ctx context.Context, table string, done <-chan error, progress func(float64)) error {
	var most int64
	for {
		var parts int64
		var failure string
		err := n.QueryRow(ctx, `
			SELECT sum(greatest(parts_to_do, 1)), max(latest_fail_reason) FROM system.mutations
			WHERE database = currentDatabase() AND table = ? AND NOT is_done`, table).Scan(&parts, &failure)
		switch {
		case err != nil || (parts == 0 && done == nil):
			return err
		case failure != "":
			return fmt.Errorf("ClickHouse keeps trying a mutation that fails: %.300s", failure)
		}
		most = max(most, parts)
		if parts > 0 {
			progress(1 - float64(parts)/float64(most))
		}
		select {
		case err := <-done:
			return err
		case <-time.After(pollInterval):
		}
	}
}

// AwaitOldParts returns once the parts that have been replaced by now are deleted from the disk.
func (db *DB) AwaitOldParts(ctx context.Context) error {
	// Naming _state lists those that are being deleted too.
	const old = `
		SELECT groupArray(cityHash64(table, name)) FROM system.parts
		WHERE database = currentDatabase() AND _state NOT IN ('Active', 'PreActive')`
	ctx, cancel := maintenance(ctx)
	defer cancel()
	return db.eachNode(ctx, func(n node) error {
		var parts []uint64
		only := "" // after the first look, only the parts that it found
		return pace.Until(ctx, pollInterval, func() (bool, error) {
			err := n.QueryRow(ctx, old+only).Scan(&parts)
			only = " AND cityHash64(table, name) IN " + List(parts)
			return len(parts) == 0, err
		})
	})
}
