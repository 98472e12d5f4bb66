package tests

import (
	"flag"
	"os"
	"path/filepath"
	"testing"
	"time"

	"sluice/internal/admin"
	"sluice/internal/testbed"
)

var storedEvents = flag.String("stored", "100M", "how many events BenchmarkErasureAndBackup stores")

// It prints the reports of two fleets: the first alone, the second beside an erasure.
func BenchmarkErasureAndBackup(b *testing.B) {
	server := testbed.Serve(b)
	run := func(args ...string) (took time.Duration, output string) {
		began := time.Now()
		r := testbed.Sluice(b, args...)
		if r.Code != 0 {
			b.Errorf("%v: %+v", args, r)
		}
		return time.Since(began), r.Stdout
	}
	fleet := func() {
		_, report := run("bench", "--url", server.URL, "--mode", "fleet", "--devices", "30000", "--reuse", "pool", "--duration", "60s")
		_, _ = os.Stdout.WriteString(report)
	}
	run("bench", "--url", server.URL, "--stored", *storedEvents, "--duration", "1s")

	d := openDatabases(b, server.Embedded(b))
	var email, member string
	var num uint32
	testbed.Must(b, d.postgres.QueryRow(b.Context(), `
		SELECT (SELECT email FROM members WHERE org = m.org AND account_id IS NOT NULL), id, num
		FROM members m WHERE account_id IS NULL ORDER BY org, num OFFSET 100 LIMIT 1`).Scan(&email, &member, &num))
	run("user", "reset-password", "--data", server.Data, "--email", email, "--password", testbed.Password)
	owner := server.As(server.Post(b, "/api/auth/login", `{"email": %q, "password": %q}`, email, testbed.Password).Want(b, 200).Field(b, "token"))
	theirs := func() (n uint64) {
		testbed.Must(b, d.clickhouse.QueryRow(b.Context(), "SELECT count() FROM events WHERE user = ?", num).Scan(&n))
		return n
	}
	b.ReportMetric(float64(d.count(b, "events")), "stored")
	b.ReportMetric(float64(theirs()), "erased")

	fleet()
	done := make(chan struct{})
	go func() {
		fleet()
		close(done)
	}()
	sent := server.Metric(b, "sluice_ingest_events_total")
	for server.Metric(b, "sluice_ingest_events_total") < sent+50_000 {
		time.Sleep(time.Second)
	}
	began := time.Now()
	path := owner.Post(b, "/api/users/"+member+"/erase", "").Want(b, 202).Header.Get("Location")
	for testbed.Decode[admin.Job](b, owner.Get(b, path).Want(b, 200)).FinishedAt == nil {
		time.Sleep(time.Second)
	}
	b.ReportMetric(time.Since(began).Seconds(), "s/erasure")
	<-done
	if theirs() > 0 {
		b.Error("the events are still there")
	}

	file := filepath.Join(b.TempDir(), "backup")
	took, _ := run("backup", "--data", server.Data, file)
	b.ReportMetric(took.Seconds(), "s/backup")
	info, err := os.Stat(file)
	testbed.Must(b, err)
	b.ReportMetric(float64(info.Size())/1e9, "GB/backup")
	server.Stop(b)
	took, _ = run("restore", "--data", file+".restored", file)
	b.ReportMetric(took.Seconds(), "s/restore")
}
