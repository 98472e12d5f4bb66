package warehouse

import (
	"context"
	"fmt"
	"strings"
)

// ColdVolume is the volume of a storage policy that old events move to.
const ColdVolume = "cold"

// Tiers says how raw events are kept as they age.
type Tiers struct {
	// Policy is a storage policy with a ColdVolume. Without one, nothing moves.
	Policy string
	// Events are compressed harder after HotDays, and move after ColdDays.
	HotDays, ColdDays int
}

// ttl is spelled as ClickHouse shows it.
func (t Tiers) ttl() string {
	ttl := fmt.Sprintf("TTL slice + toIntervalDay(%d) RECOMPRESS CODEC(ZSTD(9))", t.HotDays)
	if t.Policy != "" {
		ttl += fmt.Sprintf(", slice + toIntervalDay(%d) TO VOLUME '%s'", t.ColdDays, ColdVolume)
	}
	return ttl
}

// CheckTiers fails if the policy is unknown.
func (db *DB) CheckTiers(ctx context.Context, t Tiers) error {
	if t.Policy == "" {
		return nil
	}
	var volumes uint64
	const query = "SELECT count() FROM system.storage_policies WHERE policy_name = ? AND volume_name = ?"
	err := db.conn.QueryRow(ctx, query, t.Policy, ColdVolume).Scan(&volumes)
	if err == nil && volumes == 0 {
		err = fmt.Errorf("ClickHouse has no storage policy %q with a volume named %s", t.Policy, ColdVolume)
	}
	return err
}

// HasTiers reports whether the tiers are those in force.
func (db *DB) HasTiers(ctx context.Context, t Tiers) (all bool, err error) {
	all = true
	err = db.eachNode(ctx, func(n node) error {
		var engine string
		err := n.QueryRow(ctx, "SELECT engine_full FROM system.tables WHERE database = currentDatabase() AND name = 'events'").Scan(&engine)
		all = all && strings.Contains(engine, t.ttl()+" SETTINGS")
		return err
	})
	return all, err
}

// SetTiers puts them in force. ClickHouse then compresses and moves parts as they
// come of age, in the background.
func (db *DB) SetTiers(ctx context.Context, t Tiers) error {
	ctx, cancel := maintenance(ctx)
	defer cancel()
	// A new rule then only has each part's age worked out, and rewrites none at once.
	settings := "ALTER TABLE events MODIFY SETTING materialize_ttl_recalculate_only = 1"
	if t.Policy != "" {
		if !plainName.MatchString(t.Policy) {
			return fmt.Errorf("the storage policy %q may have only letters, digits, _ and - in its name", t.Policy)
		}
		settings += fmt.Sprintf(", storage_policy = '%s'", t.Policy)
	}
	// Replicas share the rule but not the settings, so all get the policy first.
	for _, sql := range []string{settings, "ALTER TABLE events MODIFY " + t.ttl()} {
		if err := db.eachNode(ctx, func(n node) error { return n.Exec(ctx, sql) }); err != nil {
			return fmt.Errorf("set the tiers of events: %w", err)
		}
	}
	return nil
}

// Tier is how much of the raw events is kept in one way, replicas included.
type Tier struct {
	// Name is hot, compressed or cold.
	Name  string `json:"name"`
	Rows  uint64 `json:"rows"`
	Bytes uint64 `json:"bytes"`
}

const tiersSQL = `
SELECT toUInt8(multiIf(disk_name IN (SELECT arrayJoin(disks) FROM system.storage_policies WHERE volume_name = '` + ColdVolume + `'), 2,
                       default_compression_codec = 'ZSTD(9)', 1, 0)) AS tier, sum(rows), sum(bytes_on_disk)
FROM system.parts
WHERE database = currentDatabase() AND table = 'events' AND active
GROUP BY tier`

// TierSizes lists the three tiers.
func (db *DB) TierSizes(ctx context.Context) ([]Tier, error) {
	tiers := []Tier{{Name: "hot"}, {Name: "compressed"}, {Name: "cold"}}
	err := db.eachNode(ctx, func(n node) error {
		rows, err := n.Query(ctx, tiersSQL)
		if err != nil {
			return err
		}
		defer rows.Close()
		for rows.Next() {
			var tier uint8
			var count, size uint64
			if err := rows.Scan(&tier, &count, &size); err != nil {
				return err
			}
			tiers[tier].Rows += count
			tiers[tier].Bytes += size
		}
		return rows.Err()
	})
	return tiers, err
}
