package importer

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// BenchmarkRead reads, converts and checks 10,000 rows.
func BenchmarkRead(b *testing.B) {
	const rows = 10_000
	for name, content := range map[string]string{
		"csv": "Id;UserId;DeviceId;Timestamp;Duration;Application;WindowTitle\n" +
			strings.Repeat("1e2feb89-414c-343c-1027-c4d1c386bbc4;ada@example.com;pc;13.03.2026 09:00:00;30,5;chrome.exe;A page\n", rows),
		"json": strings.Repeat(`{"id": "1e2feb89-414c-343c-1027-c4d1c386bbc4", "userId": "ada@example.com", "deviceId": "pc", `+
			`"timestamp": "2026-03-13T09:00:00Z", "duration": 30.5, "application": "chrome.exe", "windowTitle": "A page"}`+"\n", rows),
	} {
		b.Run(name, func(b *testing.B) {
			path := filepath.Join(b.TempDir(), name)
			if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
				b.Fatal(err)
			}
			b.ReportAllocs()
			for b.Loop() {
				results, err := Run(b.Context(), []string{path}, Options{DryRun: true, Zone: berlin, Progress: func(string) {}, Problem: func(string) {}})
				if err != nil || results[0].Events != rows {
					b.Fatal(results, err)
				}
			}
		})
	}
}
