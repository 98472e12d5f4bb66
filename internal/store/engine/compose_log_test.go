package engine_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sluice/internal/store/engine"
)

// talkative makes the embedded ClickHouse log as a stock server does.
const talkative = `<clickhouse>
	<logger replace="replace"><level>trace</level><log>%s</log><async>0</async></logger>
	<text_log><database>system</database><table>text_log</table></text_log>
	<query_log><database>system</database><table>query_log</table></query_log>
	<error_log><database>system</database><table>error_log</table></error_log>
</clickhouse>`

func TestTheComposeFileKeepsStatementsOutOfClickHousesLogs(t *testing.T) {
	compose, err := os.ReadFile("../../../deploy/compose/compose.yaml")
	must(t, err)
	if !strings.Contains(string(compose), "./clickhouse.xml:/etc/clickhouse-server/config.d/") {
		t.Error("compose.yaml does not mount clickhouse.xml")
	}
	quiet, err := os.ReadFile("../../../deploy/compose/clickhouse.xml")
	must(t, err)

	// traces runs a statement that fails, and says where ClickHouse noted it.
	traces := func(config string) (places []string) {
		dir := t.TempDir()
		log := filepath.Join(dir, "server.log")
		put(t, filepath.Join(dir, "clickhouse", "config.d", "a.xml"), fmt.Sprintf(talkative, log))
		put(t, filepath.Join(dir, "clickhouse", "config.d", "b.xml"), config)
		db := open(t, start(t, engine.Config{DataDir: dir, ClickHouse: true}).ClickHouseURL)
		wantValue(t, db, "SELECT 'diary'", "diary")
		_, err := db.Exec("SELECT toUInt8('diary')")
		wantError(t, err, "diary")
		execute(t, db, "SYSTEM FLUSH LOGS")
		if value(db, "SELECT count() FROM system.tables WHERE name IN ('text_log', 'query_log', 'error_log')") != "0" {
			places = append(places, "tables")
		}
		if text, _ := os.ReadFile(log); strings.Contains(string(text), "diary") {
			places = append(places, "file")
		}
		return places
	}
	if got := traces("<clickhouse/>"); len(got) != 2 {
		t.Errorf("without our file, the statement is only in %q", got)
	}
	if got := traces(string(quiet)); len(got) > 0 {
		t.Errorf("the statement is in %q", got)
	}
}
