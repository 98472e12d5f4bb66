package warehouse

import (
	"fmt"
	"strings"
	"testing"

	"sluice/schemas"
)

// The embedded ClickHouse cannot replicate, but it has the parser.
func TestReplicatedSchemaParsesAndReplicatesEveryTable(t *testing.T) {
	db := openTestDB(t)
	c := cluster{name: "main", replicated: true, replicas: true}
	var all string
	for _, file := range migrations {
		text, err := schemas.ClickHouse.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		plan, err := c.plan(string(text), "sluice")
		if err != nil {
			t.Fatal(err)
		}
		for _, statement := range plan.local {
			var parsed string
			if err := db.conn.QueryRow(t.Context(), "SELECT formatQuerySingleLine(unhex(?))", fmt.Sprintf("%x", statement)).Scan(&parsed); err != nil {
				t.Fatal(err)
			}
			all += parsed
			if strings.HasPrefix(parsed, "CREATE TABLE") != strings.Contains(parsed, "ENGINE = Replicated") {
				t.Errorf("got %s", parsed)
			}
		}
	}
	if want := "ReplicatedReplacingMergeTree('/clickhouse/tables/{shard}/sluice/events', '{replica}', version, deleted)"; !strings.Contains(all, want) {
		t.Errorf("no table is a %s", want)
	}
	// An unknown setting would be refused only by a real cluster.
	for name := range c.settings() {
		if n, err := db.Count(t.Context(), "SELECT count() FROM system.settings WHERE NOT is_obsolete AND name = '"+name+"'"); n != 1 {
			t.Errorf("ClickHouse has no setting %s (%v)", name, err)
		}
	}
	if err := db.Maintain(t.Context(), "CREATE TABLE probe (n UInt8) ENGINE = MergeTree ORDER BY n SETTINGS "+replicaSettings); err != nil {
		t.Error(err)
	}
}
