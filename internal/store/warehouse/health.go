package warehouse

import (
	"context"
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// As vectors without labels, these show only in a process that has set them.
var (
	summaryLag = promauto.NewGaugeVec(prometheus.GaugeOpts{
		Name: "sluice_summary_lag_seconds", Help: "How long the oldest stored change has waited for the aggregator."}, nil)
	diskFree = promauto.NewGaugeVec(prometheus.GaugeOpts{
		Name: "sluice_clickhouse_disk_free_ratio",
		Help: "The free part of the fullest disk of the ClickHouse server that this process is connected to."}, nil)
)

const healthSQL = `
SELECT toUnixTimestamp64Micro(min(at)),
       (SELECT coalesce(minOrNull(free_space / total_space), 1) FROM system.disks WHERE NOT is_remote AND total_space > 0)
FROM changes FINAL WHERE done = 0`

// Health is Ping for every shard, and refreshes the metrics.
func (db *DB) Health(ctx context.Context) error {
	var oldest int64
	var free float64
	if err := db.conn.QueryRow(ctx, healthSQL).Scan(&oldest, &free); err != nil {
		return fmt.Errorf("cannot read from ClickHouse at %s: %w", db.addr, err)
	}
	var lag time.Duration
	if oldest > 0 {
		lag = max(0, time.Since(time.UnixMicro(oldest)))
	}
	summaryLag.WithLabelValues().Set(lag.Seconds())
	diskFree.WithLabelValues().Set(free)
	return nil
}
