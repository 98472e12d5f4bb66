package tests

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// runImport wants an exit code and some texts.
func runImport(t *testing.T, to testbed.Client, content []byte, flags string, code int, texts ...string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "history")
	testbed.Must(t, os.WriteFile(path, content, 0o600))
	r := testbed.Sluice(t, append([]string{"import", "--url", to.URL, "--key", to.Bearer, path}, strings.Fields(flags)...)...)
	if r.Code != code || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(r.Stdout+r.Stderr, text) }) {
		t.Fatalf("got %+v, want exit code %d and %q", r, code, texts)
	}
}

func TestASheetOfSessionsCountsOnceAndNamesItsBadRows(t *testing.T) {
	t.Parallel()
	org, day := testbed.Shared(t).Register(t, "Asia/Tokyo"), time.Now().AddDate(0, -2, 0)
	day = time.Date(day.Year(), day.Month(), 5, 0, 0, 0, 0, time.UTC)
	sheet := []byte(strings.ReplaceAll(`Sessions;;;
Id;UserId;DeviceId;StartTime;EndTime;Duration;AIUsageTime
1;ada;pc;DAY 00:30;DAY 01:30;3600;90,5
2;bob;pc;DAY 23:00;;;
3;ada;pc;05.01.2001 09:00;05.01.2001 10:00;3600;0
4;ada;pc;DAY 02:00;DAY 01:00;;
`, "DAY", day.Format("02.01.2006")))
	const flags = "--timezone Asia/Tokyo --date-order day-first"
	runImport(t, org.Agent, sheet, "", 1, "line 3", "--timezone")
	runImport(t, org.Agent, sheet, "--timezone Asia/Tokyo", 1, "--date-order")
	runImport(t, org.Agent.As("wrong"), sheet, flags, 1, "401")
	runImport(t, org.Agent.As("wrong"), sheet, flags+" --dry-run", 1, "Would import 5 events")
	for range 2 {
		runImport(t, org.Agent, sheet, flags, 1, "history:5: timestamp puts the event at 2001", "history:6: endTime", "3 events", "2 rows")
	}
	late := []byte("timestamp,duration\n" + day.Format(time.RFC3339) + ",1\n")
	runImport(t, org.Agent, late, "", 1, "give --user")
	runImport(t, org.Agent, late, "--user ada", 0, "1 event")
	org.SettleDay(t, day.Format(time.DateOnly), ledger.Figures{
		TotalSessions: 2, TotalDuration: 3600 * second, TotalAIUsage: 90500, Active: second, Events: 4, ActiveUsers: 2, AIUsers: 1,
	})
}

func TestAnExportOfEventsImportsWholeInEachFormat(t *testing.T) {
	t.Parallel()
	server, at := testbed.Shared(t), time.Now().UTC().AddDate(0, 0, -3).Truncate(24*time.Hour)
	from, date := server.Register(t, "UTC"), at.Format(time.DateOnly)
	from.Agent.Post(t, batch, `{"userId": "ada@example.com", "deviceId": "pc", "sessionId": "1.5E+10", "events": [
		{"timestamp": %[1]d, "duration": 1.234, "domain": "claude.ai", "windowTitle": "=1+1, \"a\"\r\n日本"},
		{"timestamp": %[1]d, "type": "ai_usage", "id": "007", "application": "NULL", "windowTitle": "'quoted", "aiApplication": "-"},
		{"timestamp": %[1]d, "type": "session_start"}, {"timestamp": %[2]d, "type": "session_end", "duration": 60, "aiUsageTime": 7},
		{"timestamp": %[2]d, "type": "ai_request", "model": "m", "inputTokens": 9, "cachedInputTokens": 2, "costUsd": 0.000000123},
		{"timestamp": %[2]d, "type": "ai_request", "model": "m", "outputTokens": 5, "userId": "bob@example.com"}]}`,
		at.UnixMilli()+1, at.UnixMilli()+60_001).Want(t, 202, `"accepted":6,`)
	want := ledger.Figures{
		TotalSessions: 1, TotalDuration: 60 * second, Active: 1234, TotalAIUsage: 7 * second, AIRequests: 2,
		InputTokens: 9, CachedInputTokens: 2, OutputTokens: 5, Cost: 123, Events: 6, ActiveUsers: 2, AIUsers: 2,
	}
	events := func(org *testbed.Org) map[string]map[string]string {
		org.SettleDay(t, date, want)
		byID := map[string]map[string]string{}
		for _, row := range fetchExport(t, org.Admin, startExport(t, org.Admin, "events", "json", exportDays(date, date))) {
			delete(row, "userId")
			delete(row, "projectId")
			byID[row["id"]] = row
		}
		return byID
	}
	original := events(from)
	for _, format := range []string{"csv", "json", "parquet"} {
		x := awaitExport(t, from.Admin, startExport(t, from.Admin, "events", format, exportDays(date, date)), "completed")
		file, other := from.Admin.Get(t, x.FileURL).Want(t, 200).Body, server.Register(t, "UTC")
		runImport(t, from.Agent, file, "", 0, "6 events")
		runImport(t, other.Agent, file, "", 0, "6 events")
		if got := events(other); !maps.EqualFunc(got, original, maps.Equal) {
			t.Errorf("%s: got %v, want %v", format, got, original)
		}
	}
	from.SettleDay(t, date, want)
}
