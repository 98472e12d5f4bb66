package warehouse

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/testbed"
)

func wantRefusal(t *testing.T, url, clusterName string, want ...string) {
	t.Helper()
	db, err := OpenCluster(t.Context(), url, clusterName)
	if err == nil {
		_ = db.Close()
		t.Fatalf("the cluster %q was accepted", clusterName)
	}
	t.Log(err)
	for _, text := range want {
		if !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want it to say %q", err, text)
		}
	}
}

func TestAClickHouseThatWouldGoWrongIsRefusedWithTheRemedy(t *testing.T) {
	folders := testbed.ShardFolders(t, t.TempDir())
	// The second node alone is set up as ClickHouse Cloud is, and is careless about "pair".
	file := filepath.Join(folders[1], "clickhouse", "config.d", "cluster.xml")
	clusters, err := os.ReadFile(file)
	testbed.Must(t, err)
	testbed.Must(t, os.WriteFile(file, []byte(strings.NewReplacer("pair>", "careless>", "careless>", "pair>").Replace(string(clusters))), 0o600))
	users := filepath.Join(folders[1], "clickhouse", "users.d")
	testbed.Must(t, os.Mkdir(users, 0o700))
	testbed.Must(t, os.WriteFile(filepath.Join(users, "cloud.xml"),
		[]byte("<clickhouse><profiles><default><cloud_mode>1</cloud_mode></default></profiles></clickhouse>"), 0o600))
	url := startClickHouse(t, folders[0])

	t.Run("Version", func(t *testing.T) {
		defer func(was [2]int) { oldestVersion = was }(oldestVersion)
		oldestVersion = [2]int{26, 100} // as text, it would come first
		wantRefusal(t, url, "", "its version is 26.", "needs 26.100 or later; upgrade")
	})
	t.Run("Replicas", func(t *testing.T) {
		wantRefusal(t, url, "careless", "shard 1", "<internal_replication>true")
		wantRefusal(t, url, "twins", "no Keeper")
	})
	t.Run("ButNotForANodeThatIsDown", func(t *testing.T) { openCluster(t, url, "pair") })

	second := startClickHouse(t, folders[1])
	t.Run("AnotherNodesConfiguration", func(t *testing.T) {
		wantRefusal(t, url, "pair", "node 127.0.0.1:"+filepath.Base(folders[1]), "<internal_replication>true")
	})
	t.Run("CloudIsReadConsistently", func(t *testing.T) {
		wantRefusal(t, second, "careless", "leave out --clickhouse-cluster")
		const setting = "SELECT toUInt64(getSetting('select_sequential_consistency')) AS n"
		for url, want := range map[string]uint64{url: 0, second: 1} {
			db := openCluster(t, url, "")
			wantCount(t, db, want, setting)
			var got proto.ColUInt64
			testbed.Must(t, db.Do(t.Context(), ch.Query{Body: setting, Result: proto.Results{{Name: "n", Data: &got}}}))
			if got[0] != want {
				t.Errorf("the pipeline reads with %d, want %d", got[0], want)
			}
		}
	})
}
